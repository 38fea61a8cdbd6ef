"""Pairs: closes, estimated copulas and their forecasts."""
