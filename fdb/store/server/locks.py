"""Takes named locks, and finds out which connection a waiting job is blocked by."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

import psycopg
from psycopg.sql import SQL, Identifier
from sqlalchemy import Connection, Engine, text
from sqlalchemy.exc import DBAPIError, OperationalError

from fdb.common.errors import LockError
from fdb.store.server.bulk import driver

DEFAULT_LOCK_SECONDS = 300.0
MAX_POLL_SECONDS = 5.0
# The comment by which fdb recognises the roles that it created for BI tools.
READER_MARK = "A reader made by fdb."
# The key in `Connection.info` of the id of the connection's process, as the server knows it.
SERVER_PID = "server_pid"
# This finds each of fdb's waiting connections, with the one at the head of its queue. It reads no
# query text, because that could hold a password.
WAITS = f"""
    WITH RECURSIVE queue (waiter, holder) AS (
        SELECT pid, unnest(pg_blocking_pids(pid)) FROM pg_stat_activity
        WHERE wait_event_type = 'Lock' AND datname = current_database() AND usename = session_user
        UNION SELECT waiter, unnest(pg_blocking_pids(holder)) FROM queue
    )
    SELECT DISTINCT ON (waiter) waiter, w.application_name,
           extract(epoch FROM now() - l.waitstart)::float8, l.locktype = 'relation',
           holder, h.usename, h.application_name,
           shobj_description(h.usesysid, 'pg_authid') = '{READER_MARK}',
           (SELECT min(virtualtransaction) FROM pg_locks WHERE pid = holder)
    FROM queue JOIN pg_stat_activity w ON w.pid = waiter JOIN pg_stat_activity h ON h.pid = holder
    JOIN pg_locks l ON l.pid = waiter AND NOT l.granted
    WHERE cardinality(pg_blocking_pids(holder)) = 0 ORDER BY waiter, holder"""


@dataclass(frozen=True)
class LockWait:
    """A connection that is waiting for a lock, and the connection that ultimately blocks it."""

    pid: int
    program: str
    seconds: float | None
    is_for_table: bool
    holder_pid: int
    holder_login: str | None
    holder_program: str
    is_held_by_reader: bool | None
    holder_transaction: str | None

    @property
    def holder(self) -> str:
        """Return a description of the blocking connection for a message."""
        program = self.holder_program or "an unnamed program"
        return f"{program} (login {self.holder_login}, server process {self.holder_pid})"


def read_waits(connection: Connection) -> list[LockWait]:
    """Return the lock waits of all connections that use this login and this database."""
    return [LockWait(*row) for row in connection.execute(text(WAITS))]


def take_lock(connection: Connection, *names: str) -> None:
    """Wait until these named locks are free, and hold them until this transaction ends."""
    # Every job takes its locks in the same order, so that two jobs cannot deadlock.
    values = {"names": sorted(set(names))}
    # Another transaction's insert of the same key waits for this one, even after the delete.
    for statement in (
        "INSERT INTO fdb.named_locks SELECT unnest(CAST(:names AS text[]))",
        "DELETE FROM fdb.named_locks WHERE name = ANY (CAST(:names AS text[]))",
    ):
        connection.execute(text(statement), values)


def is_lock_free(connection: Connection, name: str) -> bool:
    """Return True if a named lock can be taken at once. The lock is not kept."""
    with suppress(OperationalError), connection.begin_nested() as attempt:
        connection.exec_driver_sql("SET LOCAL lock_timeout = '10ms'")
        take_lock(connection, name)
        attempt.rollback()
        return True
    return False


class LockMonitor:
    """A background poller that notes who blocks this process's connections while they wait.

    Once a wait has timed out, the server can no longer say who held the lock. A reader's login can
    block only an upgrade, and is disconnected if it does.
    """

    def __init__(self, engine: Engine, lock_seconds: float) -> None:
        self._engine, self._lock_seconds = engine, lock_seconds
        self._poll_seconds = min(lock_seconds / 3, MAX_POLL_SECONDS)
        self._opened_at: dict[int, float] = {}
        self._waits: dict[int, LockWait] = {}
        self._timed_out_wait: LockWait | None = None
        self._mutex = threading.Lock()
        self._is_polling = False
        self._is_idle = threading.Event()
        self._is_idle.set()

    @contextmanager
    def watch(self, connection: Connection) -> Iterator[None]:
        """Monitor a connection during the block, and turn a lock timeout into a LockError."""
        pid = connection.info[SERVER_PID]
        with self._mutex:
            self._opened_at[pid] = time.monotonic()
            if not self._is_polling:
                self._is_polling = True
                threading.Thread(target=self._poll, daemon=True).start()
        try:
            yield
        except (DBAPIError, psycopg.Error) as error:
            if isinstance(getattr(error, "orig", error), psycopg.errors.LockNotAvailable):
                raise self._timeout_error(pid) from error
            raise
        finally:
            with self._mutex:
                del self._opened_at[pid]
                is_last = not self._opened_at
            if is_last:  # Without this wait, a poll's connection could outlive the pool.
                self._is_idle.wait(MAX_POLL_SECONDS)
            self._waits.pop(pid, None)

    def limit(self, connection: Connection) -> None:
        """Shorten this transaction's lock timeout while a table lock that timed out is still held.

        Otherwise every other subject would wait just as long, in vain, for the same table.
        """
        if wait := self._timed_out_wait:
            query = """SELECT set_config('lock_timeout', '100ms', true) FROM pg_locks
                       WHERE virtualtransaction = :holder LIMIT 1"""
            if not connection.scalar(text(query), {"holder": wait.holder_transaction}):
                self._timed_out_wait = None

    def _timeout_error(self, pid: int) -> LockError:
        """Return an error that names who blocked a connection, and remember a wait for a table."""
        wait = self._waits.get(pid) or self._timed_out_wait
        if wait and wait.is_for_table:
            self._timed_out_wait = wait
        return LockError(
            f"gave up after {self._lock_seconds:g} s of waiting for a lock that is held by "
            f"{wait.holder if wait else 'another connection'}. End that, or raise lock_seconds."
        )

    def _poll(self) -> None:
        """Record the watched connections' lock waits at intervals, until none is left open."""
        while True:
            time.sleep(self._poll_seconds)
            with self._mutex:
                self._is_polling = bool(self._opened_at)
                if not self._is_polling:
                    return
                if min(self._opened_at.values()) >= time.monotonic() - self._poll_seconds / 2:
                    continue
                self._is_idle.clear()
            try:
                with suppress(DBAPIError, psycopg.Error), self._engine.connect() as connection:
                    connection.execution_options(isolation_level="AUTOCOMMIT")
                    for wait in read_waits(connection):
                        if wait.pid in self._opened_at:
                            self._waits[wait.pid] = wait
                            _disconnect_reader(connection, wait)
            finally:
                self._is_idle.set()


def _disconnect_reader(connection: Connection, wait: LockWait) -> None:
    """End the blocking connection if it belongs to a reader's login that fdb made."""
    if wait.is_held_by_reader and wait.holder_login:
        # A grant to the keyword CURRENT_USER crashes some of Supabase's servers.
        owner = connection.scalar(text("SELECT current_user"))
        grant = SQL("GRANT {} TO {}").format(Identifier(wait.holder_login), Identifier(owner))
        driver(connection).execute(grant)
        driver(connection).execute("SELECT pg_terminate_backend(%s)", [wait.holder_pid])
