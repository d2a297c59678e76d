"""Running cells, on this machine or a cluster, and storing their results."""
