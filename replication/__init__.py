"""The papers' tables and figures, and their comparison with ours. Not part of the installed package."""
