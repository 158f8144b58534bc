"""The model layer: arrays in, arrays out. The leading axis counts tables fitted at once."""
