"""Alembic migrations: tables, triggers and views."""
