"""Models of how large the day's moves will be."""
