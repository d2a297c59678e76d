"""Formulas: their syntax, their terms, their derivatives, and the graph that they become."""
