"""Finds the database, and opens connections and transactions on it."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import psycopg
from sqlalchemy import URL, Connection
from sqlalchemy.exc import DBAPIError

from fdb.common.errors import DatabaseError, FdbError, InputError, TransientError
from fdb.store.server.address import describe_address, parse_address
from fdb.store.server.bulk import driver
from fdb.store.server.cancellation import cancellable
from fdb.store.server.embedded import DEMO_DATABASE, MAIN_DATABASE, EmbeddedServer
from fdb.store.server.engine import create_pool, to_json
from fdb.store.server.locks import DEFAULT_LOCK_SECONDS, LockMonitor
from fdb.store.server.poolers import SHARED_SESSIONS, is_sign_of_sharing
from fdb.store.server.schema import ensure_schema

__all__ = ["Connection", "Database", "SchemaError", "find_database", "open_database", "to_json"]

# SQLSTATE prefixes: a connection failure, a rolled-back conflict, too many clients, and a shutdown.
TRANSIENT_SQLSTATES = ("08", "40", "53300", "57P")
# What to do about the errors, of PostgreSQL and of PgBouncer, whose own words do not say.
WAYS_OUT = {
    "permission denied for schema fdb": "This command needs the owner's login, not a reader's.",
    "query_wait_timeout": (
        "The pooler had no session free, and a job needs several at once. Raise its pool_size, "
        "or point FDB_DATABASE_URL at PostgreSQL itself."
    ),
}


class SchemaError(DatabaseError):
    """A statement named a table or a column that the database does not have."""


class Database:
    """A pool of connections to a database with fdb's schema.

    It is pickled as its address, so another process reconnects. `lock_seconds` is the longest that
    a statement waits for a lock.
    """

    def __init__(
        self, url: URL, is_embedded: bool = False, lock_seconds: float = DEFAULT_LOCK_SECONDS
    ) -> None:
        self.url, self.is_embedded, self.lock_seconds = url, is_embedded, lock_seconds
        self.engine = create_pool(url, lock_seconds)
        self._lock_monitor = LockMonitor(self.engine, lock_seconds)

    def __reduce__(self) -> tuple[Any, ...]:
        return _cached_database, (self.url, self.is_embedded, self.lock_seconds)

    def __repr__(self) -> str:
        return describe_address(self.url)

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        """Open a transaction that commits when the block ends, or rolls back if it raises."""
        with self._connect() as connection, connection.begin():
            self._lock_monitor.limit(connection)
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """Open a read-only transaction that sees one state of the database throughout."""
        with self._connect() as connection, connection.begin():
            connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            yield connection

    @contextmanager
    def session(self) -> Iterator[Connection]:
        """Open a connection that commits each statement, and close it when the block ends."""
        with self._connect() as connection:
            try:
                yield connection.execution_options(isolation_level="AUTOCOMMIT")
            finally:
                connection.invalidate()

    @contextmanager
    def _connect(self) -> Iterator[Connection]:
        """Take a cancellable connection from the pool, monitoring waits and translating errors."""
        with (
            self._translate_errors(),
            self.engine.connect() as connection,
            self._lock_monitor.watch(connection),
            cancellable(driver(connection)),
        ):
            yield connection

    @contextmanager
    def _translate_errors(self) -> Iterator[None]:
        """Raise the driver's errors as fdb's, with a one-line message."""
        try:
            yield
        except (DBAPIError, psycopg.Error) as error:
            cause = error.orig if isinstance(error, DBAPIError) else error
            # Later lines repeat the statement and its data.
            first_line = str(cause).strip().partition("\n")[0]
            if is_sign_of_sharing(first_line):
                raise InputError(f"Database {self!r}: {SHARED_SESSIONS}") from error
            if first_line in WAYS_OUT:
                first_line += f". {WAYS_OUT[first_line]}"
            raise _error_type(cause)(f"Database {self!r}: {first_line}") from error


def _error_type(error: object) -> type[FdbError]:
    """Return the type of fdb's error for one of the driver's."""
    if isinstance(error, psycopg.errors.UndefinedTable | psycopg.errors.UndefinedColumn):
        return SchemaError
    # A lost connection has no SQLSTATE.
    is_transient = isinstance(error, psycopg.OperationalError) and (
        not error.sqlstate or error.sqlstate.startswith(TRANSIENT_SQLSTATES)
    )
    return TransientError if is_transient else DatabaseError


def open_database(*, is_demo: bool = False, lock_seconds: float | None = None) -> Database:
    """Return the database that `find_database` finds, after creating or upgrading its schema."""
    database = find_database(is_demo=is_demo, lock_seconds=lock_seconds)
    with database.transaction() as connection:
        ensure_schema(connection)
    return database


def find_database(*, is_demo: bool = False, lock_seconds: float | None = None) -> Database:
    """Return the database at FDB_DATABASE_URL, or else the embedded one, leaving its schema alone.

    The embedded server is started if need be. With `is_demo`, the result is always the embedded
    server's demo database.
    """
    timeout = lock_seconds or DEFAULT_LOCK_SECONDS
    if not is_demo and (address := os.environ.get("FDB_DATABASE_URL")):
        return _cached_database(parse_address(address), False, timeout)
    url = EmbeddedServer().url(DEMO_DATABASE if is_demo else MAIN_DATABASE)
    return _cached_database(url, True, timeout)


_databases: dict[tuple[URL, bool, float], Database] = {}
_databases_lock = threading.Lock()


def _cached_database(url: URL, is_embedded: bool, lock_seconds: float) -> Database:
    """Return this process's one Database for these arguments, so that its pool is shared."""
    key = (url, is_embedded, lock_seconds)
    with _databases_lock:
        if key not in _databases:
            _databases[key] = Database(*key)
        return _databases[key]
