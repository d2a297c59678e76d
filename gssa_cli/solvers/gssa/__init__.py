"""The article's method: the algorithm as printed, and a faster way to the same fixed point."""
