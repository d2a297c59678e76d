"""Series by name."""

from gssa_cli.readers.data.table import read_columns

__all__ = ["read_columns"]
