"""Going through a file's statements as Dynare would, for the values that they leave."""
