"""The data layer: the table of catch at age, and the readers that build it."""
