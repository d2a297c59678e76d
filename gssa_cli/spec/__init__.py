"""The edge of the program: files and loose input become checked, typed values."""
