"""Runs and publications, and how what they stored is traced, verified and withdrawn."""
