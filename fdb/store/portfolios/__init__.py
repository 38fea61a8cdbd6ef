"""Portfolios' members, outcomes and leaderboards."""
