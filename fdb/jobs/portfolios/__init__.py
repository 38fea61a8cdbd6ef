"""Portfolios: their members' daily returns, and their risk."""
