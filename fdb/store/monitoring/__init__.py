"""Stores alerts in an outbox, and reads the events that raise them."""
