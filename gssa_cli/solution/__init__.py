"""The solution that users hold, its file, and all that is computed from it."""
