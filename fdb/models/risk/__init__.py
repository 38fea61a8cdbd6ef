"""Models of tomorrow's risk, for a portfolio and each of its members."""
