"""Statistics of a long simulation."""
