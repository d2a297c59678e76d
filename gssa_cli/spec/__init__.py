"""Specs: their keys and defaults, and the cells that a sweep spans."""
