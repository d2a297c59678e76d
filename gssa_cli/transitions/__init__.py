"""What `gssa path` does: from a spec, or from a Dynare file's own blocks, to the series of a transition."""
