"""Rewriting a model into an equivalent one that is easier to solve."""
