"""Impulse responses and event studies."""
