"""Models that forecast whole days."""
