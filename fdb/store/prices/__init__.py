"""The tables of prices."""
