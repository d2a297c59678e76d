"""The solution that users hold, and its file."""
