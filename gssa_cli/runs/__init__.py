"""Running cells, on this machine or a cluster, and storing their results."""

start_method = "spawn"  # of worker processes. It is safe on every system, and whatever a user's program holds
