"""The defaults of a server, a database or a role do not change what fdb does."""

import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from datetime import date, timedelta

import psycopg
import pytest

from fdb.common.errors import LockError
from fdb.store.server.database import find_database, open_database
from fdb.store.server.locks import take_lock
from tests.conftest import address
from tests.support.jobs import configure, load_bars
from tests.support.servers import wait_for
from tests.support.simulated import hourly_closes

TIMEOUT_SECONDS = 0.4
TIMEOUTS = (
    "statement_timeout",
    "lock_timeout",
    "idle_in_transaction_session_timeout",
    "idle_session_timeout",
    "transaction_timeout",
)
ODD_DEFAULTS = {
    "default_transaction_isolation": "serializable",
    "DateStyle": "German, DMY",
    "IntervalStyle": "iso_8601",
    "extra_float_digits": "-10",
    "standard_conforming_strings": "off",
    "array_nulls": "off",
    "bytea_output": "escape",
    "quote_all_identifiers": "on",
    "client_encoding": "LATIN1",
    "search_path": "nowhere",
}


@pytest.fixture
def timeouts(database, sql):
    """Give the database's new sessions a short default for each timeout that the server has."""
    for (name,) in sql("SELECT name FROM pg_settings WHERE name = ANY (%s)", [*TIMEOUTS]):
        sql(f"ALTER DATABASE {database.url.database} SET {name} = '{TIMEOUT_SECONDS}s'")
    database.engine.dispose()


def test_only_lock_seconds_ends_a_wait(timeouts):
    database = open_database(lock_seconds=1)
    with database.transaction() as holder:
        take_lock(holder, "a lock")
        started = time.monotonic()
        with pytest.raises(LockError, match="held by fdb"), database.transaction() as waiter:
            take_lock(waiter, "a lock")
        assert time.monotonic() - started >= 1
        pid = holder.exec_driver_sql("SELECT pg_backend_pid()").scalar()  # It idled meanwhile.
    time.sleep(2 * TIMEOUT_SECONDS)
    with database.transaction() as connection:
        query = f"SELECT count(*) FROM pg_stat_activity WHERE pid = {pid}"
        assert connection.exec_driver_sql(query).scalar() == 1


def test_a_backup_outlasts_the_timeouts(connect, request, fdb, sql):
    holder = connect()
    holder.execute("ALTER TABLE fdb.fits ADD later text")
    request.getfixturevalue("timeouts")
    waiting = """SELECT FROM pg_stat_activity WHERE datname = current_database()
                 AND wait_event_type = 'Lock' AND now() - query_start > %s"""
    with ThreadPoolExecutor() as threads:
        backup = threads.submit(fdb, "db", "backup", "all.fdb")
        wait_for(lambda: backup.done() or sql(waiting, timedelta(seconds=2 * TIMEOUT_SECONDS)))
        holder.rollback()
        assert "Wrote" in backup.result().out


def test_a_users_own_query_is_held_to_the_administrators_timeout(database, fdb, sql):
    sql(f"ALTER DATABASE {database.url.database} SET statement_timeout = '{TIMEOUT_SECONDS}s'")
    database.engine.dispose()
    assert "statement timeout" in fdb("sql", "SELECT pg_sleep(5)", status=1).err


@pytest.mark.thorough
def test_odd_defaults_change_no_result(new_database, fdb, monkeypatch):
    with ExitStack() as cleanup:
        url = new_database(cleanup)
        admin = cleanup.enter_context(psycopg.connect(address(url), autocommit=True))
        for name, value in ODD_DEFAULTS.items():
            admin.execute(f"ALTER DATABASE {url.database} SET {name} = '{value}'")
        monkeypatch.setenv("FDB_DATABASE_URL", f"{address(url)}?client_encoding=LATIN1")
        load_bars(open_database(), hourly_closes(40))
        configure(models=["naive"])
        fdb("run")
        fdb("audit", "withdraw", "s", "2024-02-10", "--reason", "Zürich \\ 東京")
        with find_database().session() as session:
            row = session.exec_driver_sql("""
                SELECT 0.1::float8 + 0.2, date '2024-03-04', interval '1 day', '{NULL}'::text[],
                       '\\n', current_setting('transaction_isolation')""").one()
        assert row == (0.1 + 0.2, date(2024, 3, 4), timedelta(1), [None], "\\n", "read committed")
        admin.execute(f"ALTER DATABASE {url.database} RESET ALL")
        monkeypatch.setenv("FDB_DATABASE_URL", address(url))
        fdb("audit", "verify")
        fdb("audit", "replay", 2)
