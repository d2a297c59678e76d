"""The algorithm: simulate, integrate, regress, repeat, then test."""
