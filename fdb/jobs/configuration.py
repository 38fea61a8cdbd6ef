"""fdb.toml, with its patterns matched against the instruments that are stored."""

from functools import partial

from fdb.settings import load
from fdb.store.prices.days import stored_symbols
from fdb.store.server.database import open_database


def _stored_symbols() -> list[str]:
    with open_database().transaction() as connection:
        return stored_symbols(connection)


load_settings = partial(load.load_settings, stored_symbols=_stored_symbols)
read_settings = partial(load.read_settings, stored_symbols=_stored_symbols)
