"""Prices: reading them, their calendars, and turning them into curves."""
