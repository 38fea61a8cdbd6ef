"""Prefect flows: thin wrappers over jobs."""
