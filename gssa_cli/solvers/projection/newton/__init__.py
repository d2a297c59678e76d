"""The optimizer: the coefficients that solve the projection, on fixed points and terms."""
