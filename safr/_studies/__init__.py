"""The studies layer: simulated fisheries, and experiments on them."""
