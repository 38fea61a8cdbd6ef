"""Models that forecast the copula of two or three instruments."""
