"""The edge of the program: files as people write them become checked, typed values."""
