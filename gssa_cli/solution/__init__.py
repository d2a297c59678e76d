"""A solved model, and what can be computed from it."""
