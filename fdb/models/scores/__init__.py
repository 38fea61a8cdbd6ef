"""Time-series models for component scores."""
