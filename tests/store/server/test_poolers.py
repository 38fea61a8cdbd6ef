"""Tests through a real PgBouncer."""

import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import psycopg
import pytest
from sqlalchemy import make_url

from fdb.common.errors import DatabaseError, InputError, LockError, TransientError
from fdb.store.server.bulk import driver
from fdb.store.server.cancellation import cancel_statements
from fdb.store.server.database import Database, find_database, open_database
from fdb.store.server.locks import read_waits, take_lock
from tests.conftest import address
from tests.support.jobs import configure, load_bars
from tests.support.pgbouncer import serve_pgbouncer
from tests.support.servers import wait_for
from tests.support.simulated import hourly_closes

SESSION_STATE = """
    SELECT pg_backend_pid(), (SELECT count(*) FROM pg_prepared_statements),
           (SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND pid = pg_backend_pid()),
           ARRAY(SELECT name || setting FROM pg_settings WHERE name <> 'application_name')"""


def open_sessions(pooler, count):
    """Have a pool in transaction mode open this many sessions, and leave them idle."""
    with ExitStack() as stack:
        for _ in range(count):
            stack.enter_context(psycopg.connect(address(pooler.url))).execute("SELECT")


@pytest.mark.parametrize("mode", ["transaction", "statement"])
def test_a_pool_of_one_shared_session_is_refused_and_left_as_it_was(pgbouncer, fdb, mode):
    pooler = pgbouncer(pool_mode=mode, default_pool_size=1)
    with psycopg.connect(address(pooler.url), autocommit=True) as other_client:
        before = other_client.execute(SESSION_STATE).fetchall()
        for command in ("audit verify", "status", "db backup all.fdb", "db upgrade"):
            message = fdb(*command.split(), status=2).err
            assert "pool_mode = session" in message
            assert pooler.url.password not in message
        assert other_client.execute(SESSION_STATE).fetchall() == before


@pytest.mark.parametrize("is_round_robin", [0, 1])
def test_an_idle_pool_of_any_size_is_refused(pgbouncer, is_round_robin):
    pooler = pgbouncer(pool_mode="transaction", server_round_robin=is_round_robin)
    for n_sessions in (0, 2, 3):
        open_sessions(pooler, n_sessions)
        with pytest.raises(InputError, match="transaction or statement mode"):
            find_database().engine.connect()


@pytest.mark.parametrize("pool_size", [1, 3])
def test_a_busy_pool_is_refused(pgbouncer, pool_size):
    pooler = pgbouncer(pool_mode="transaction", default_pool_size=pool_size)
    is_done = threading.Event()

    def keep_busy():
        with psycopg.connect(address(pooler.url), autocommit=True) as client:
            while not is_done.is_set():
                client.execute("SELECT pg_sleep(0.005)", prepare=False)

    with ThreadPoolExecutor() as threads:
        clients = [threads.submit(keep_busy) for _ in range(3)]
        try:
            for _ in range(8):
                with pytest.raises(InputError, match="transaction or statement mode"):
                    find_database().engine.connect()
        finally:
            is_done.set()
    assert not any(client.exception() for client in clients)


@pytest.mark.parametrize("mode", ["transaction", "statement"])
def test_a_pooler_that_starts_to_share_sessions_later_is_named_as_the_cause(pgbouncer, mode):
    pooler = pgbouncer(pool_mode="session", default_pool_size=1)
    database = open_database()
    database.engine.dispose()
    pooler.command(f"SET pool_mode = '{mode}'")

    def prepare_a_statement():
        with database.transaction() as connection:
            connection.exec_driver_sql("SELECT 1")
            driver(connection).execute("SELECT", prepare=True)
        database.engine.dispose()

    with pytest.raises(InputError, match="pool_mode = session"):
        [prepare_a_statement() for _ in range(2)]


@pytest.mark.parametrize("limit", [{}, {"default_pool_size": 1}, {"max_client_conn": 1}])
def test_session_mode_is_accepted_even_with_no_room_for_a_second_client(pgbouncer, fdb, limit):
    pgbouncer(pool_mode="session", **limit)
    assert "History is intact" in fdb("audit", "verify").out


def test_a_pool_that_is_too_small_for_a_job_is_named_as_the_cause(pgbouncer):
    pgbouncer(pool_mode="session", default_pool_size=1, query_wait_timeout=1.5)
    with pytest.raises(TransientError, match="Raise its pool_size"):
        load_bars(open_database(), hourly_closes(2))


def test_a_direct_connection_is_not_probed(database, monkeypatch):
    monkeypatch.setattr("fdb.store.server.engine.shares_sessions", pytest.fail)
    database.engine.dispose()
    with database.transaction() as connection:
        assert connection.exec_driver_sql("SELECT 1").scalar() == 1


def test_a_night_and_its_backup_work_in_session_mode(pgbouncer, fdb, new_database, monkeypatch):
    pgbouncer(pool_mode="session")
    load_bars(open_database(), hourly_closes(40))
    configure(models=["naive"])
    fdb("run")
    verdict = fdb("audit", "verify").out
    fdb("db", "backup", "all.fdb")
    with ExitStack() as cleanup, serve_pgbouncer(new_database(cleanup)) as empty:
        monkeypatch.setenv("FDB_DATABASE_URL", address(empty.url))
        fdb("db", "restore", "all.fdb")
        assert fdb("audit", "verify").out == verdict
        assert "24" in fdb("sql", "SELECT count(*) FROM forecasts").out


def test_a_wait_in_session_mode_names_the_holder(pgbouncer):
    pgbouncer(pool_mode="session")
    database = open_database(lock_seconds=1)
    with database.transaction() as holder:
        take_lock(holder, "a lock")
        pid = holder.exec_driver_sql("SELECT pg_backend_pid()").scalar()
        with pytest.raises(LockError, match=f"process {pid}"), database.transaction() as waiter:
            take_lock(waiter, "a lock")


def test_a_wait_in_session_mode_can_be_cancelled(pgbouncer, database):
    pooled = Database(pgbouncer(pool_mode="session").url, lock_seconds=30)

    def wait_for_the_lock():
        with pooled.transaction() as waiter:
            take_lock(waiter, "a lock")

    def is_waiting():
        with database.transaction() as connection:
            return read_waits(connection)

    with ThreadPoolExecutor(1) as thread, database.transaction() as holder:
        take_lock(holder, "a lock")
        thread_id = thread.submit(threading.get_ident).result()
        waiting = thread.submit(wait_for_the_lock)
        wait_for(is_waiting)
        cancel_statements([thread_id])
        with pytest.raises(DatabaseError, match="due to user request"):
            waiting.result()


def test_a_reader_works_in_session_mode_and_gives_way_to_an_upgrade(reader_name, pgbouncer, fdb):
    pooler = pgbouncer(pool_mode="session")
    output = fdb("db", "reader", reader_name)
    assert f"auth_file, add {reader_name}" in output.err
    pooler.add_login(reader_name, make_url(output.out.strip()).password)
    with closing(psycopg.connect(output.out.strip())) as reader:
        assert reader.execute("SELECT count(*) FROM fits").fetchall() == [(0,)]
        with open_database(lock_seconds=2).transaction() as connection:
            connection.exec_driver_sql("ALTER TABLE fdb.fits ADD later text")
        with pytest.raises(psycopg.OperationalError):
            reader.execute("SELECT")
