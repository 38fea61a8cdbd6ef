"""Reads fdb.toml, and matches its patterns against the instruments that are stored."""

from pathlib import Path

from fdb.settings import load
from fdb.settings.resolved import Settings
from fdb.store.prices.days import current_symbols
from fdb.store.server.database import open_database


def load_settings(path: Path) -> Settings:
    """Read a settings file, run its plugins, and check the names of its models."""
    return load.load_settings(path, _read_stored_symbols)


def read_settings(path: Path) -> Settings:
    """Read a settings file without running its plugins, which suits work that fits no model."""
    return load.read_settings(path, _read_stored_symbols)


def _read_stored_symbols() -> list[str]:
    """Read the current symbols of all instruments in the database."""
    with open_database().transaction() as connection:
        return current_symbols(connection)
