"""Each speed target, measured beside its baseline. `make bench` runs them."""
