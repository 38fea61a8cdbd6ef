"""Losses and comparison tests."""
