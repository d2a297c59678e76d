"""Dynare's macro language, which is expanded before a file is parsed."""
