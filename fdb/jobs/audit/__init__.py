"""Tracing, comparing and recomputing what past runs published."""
