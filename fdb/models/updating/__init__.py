"""Models that forecast the rest of a day from its first slots."""
