"""The selector: choosing the terms of a policy."""
