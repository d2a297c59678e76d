"""The model language: parsing, evaluation, the steady state and the linear solution."""
