"""Using any policy: simulating it, taking expectations under it, and testing its accuracy."""
