"""All that is computed from a solved model."""
