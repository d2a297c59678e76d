"""The plain part of MATLAB, which is followed but never executed."""
