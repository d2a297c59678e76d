"""Models with choices, horizons or agents, as terms that the grid solver and the population solver take."""
