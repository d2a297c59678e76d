"""The file in which a solution is saved."""
