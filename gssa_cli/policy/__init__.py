"""What a policy is, and each kind of policy."""
