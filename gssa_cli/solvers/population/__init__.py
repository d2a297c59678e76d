"""Economies of many agents: the stationary equilibrium, transitions, and solutions with aggregate shocks."""
