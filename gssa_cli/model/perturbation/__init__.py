"""The model's Taylor expansion around its steady state."""
