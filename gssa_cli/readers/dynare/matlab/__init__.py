"""Following a file's statements in order, with the plain arithmetic of MATLAB among them. Nothing is run."""
