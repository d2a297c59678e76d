"""A built model: its variables and equations, its shocks, its steady state and its linear solution."""
