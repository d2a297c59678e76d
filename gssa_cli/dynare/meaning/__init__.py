"""From what a file has stated and set, to the equations of a model."""
