"""The search over parameters that `calibrate` and `optimize` share."""
