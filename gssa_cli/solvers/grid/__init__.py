"""The grid solver, for choices, horizons and portfolios. `split` and `rounds` are the places to begin
reading."""
