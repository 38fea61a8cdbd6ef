"""Batch forecasts of intraday curves, versioned in PostgreSQL."""

__version__ = "0.1.0"
