"""From priors and a likelihood to the posterior. `sampling` lists the steps."""
