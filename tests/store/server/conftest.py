"""Fixtures for the tests of connections."""

from contextlib import ExitStack

import pytest

from tests.conftest import address
from tests.support.pgbouncer import serve_pgbouncer


@pytest.fixture
def pgbouncer(database, monkeypatch):
    """Return a function that starts a PgBouncer before the database, and points fdb at it."""
    with ExitStack() as stack:

        def start(**settings):
            pooler = stack.enter_context(serve_pgbouncer(database.url, **settings))
            monkeypatch.setenv("FDB_DATABASE_URL", address(pooler.url))
            return pooler

        yield start
