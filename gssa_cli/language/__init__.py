"""The language of model files: its syntax, its names, and the graph that expressions become."""
