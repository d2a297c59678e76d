"""Judging any policy: its Euler errors, its policy error and its stability root."""
