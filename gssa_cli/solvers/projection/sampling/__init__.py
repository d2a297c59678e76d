"""The sampler: simulating a policy, and choosing the points on which the next one is fitted."""
