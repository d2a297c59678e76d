"""Leaving a system with as few states and controls as it needs."""
