"""`fdb audit verify` exits with 1 only if history was changed."""

import pytest

from fdb.store.server.database import open_database
from tests.conftest import address


def test_a_database_that_cannot_be_reached_is_not_called_tampered(fdb, database, monkeypatch):
    monkeypatch.setenv("FDB_DATABASE_URL", address(database.url.set(database="no_such_database")))
    assert "History could not be checked" in fdb("audit", "verify", status=2).err


def test_a_readers_login_cannot_check_history(fdb, reader_name, monkeypatch):
    monkeypatch.setenv("FDB_DATABASE_URL", fdb("db", "reader", reader_name).out.strip())
    assert "needs the owner's login" in fdb("audit", "verify", status=2).err
    open_database().engine.dispose()  # The owner may not end a reader's connections.


def test_an_unforeseen_error_is_not_called_tampering(fdb, monkeypatch):
    def run_out_of_memory(*_):
        raise MemoryError

    monkeypatch.setattr("fdb.store.history.hash_chain.verify", run_out_of_memory)
    monkeypatch.setattr("fdb.cli.audit.describe_error", repr)  # The fixture forbids its hint.
    assert "MemoryError" in fdb("audit", "verify", status=2).err


@pytest.mark.parametrize("change", ["fdb.bands RENAME TO gone", "fdb.seals RENAME seal TO gone"])
def test_a_missing_table_or_column_is_tampering(fdb, sql, change):
    sql(f"ALTER TABLE {change}")
    assert "does not exist" in fdb("audit", "verify", status=1).out
