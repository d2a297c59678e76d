"""Experiments on a solved economy: impulse responses, event studies and welfare."""
