"""The path after an announced change: under perfect foresight in `stacked`, and under risk in `backward`."""
