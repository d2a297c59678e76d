"""Finding the parameters at which a model's moments meet their targets: the simulated method of moments."""
