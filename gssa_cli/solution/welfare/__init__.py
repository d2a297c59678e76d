"""Expected lifetime utility, and its worth in consumption."""
