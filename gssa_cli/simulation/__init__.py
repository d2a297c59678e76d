"""Using any policy: simulating the model under it, and taking expectations."""
