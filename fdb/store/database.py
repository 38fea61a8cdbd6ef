"""Finding the database, connecting to it, and taking locks in it."""

import json
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import psycopg
from sqlalchemy import URL, Connection, Engine, create_engine, event, func, make_url, select
from sqlalchemy.exc import ArgumentError, DBAPIError

from fdb.errors import DatabaseError, InputError, TransientError
from fdb.store.embedded import DEMO_DATABASE, MAIN_DATABASE, EmbeddedServer
from fdb.store.schema import ensure_schema

__all__ = ["Connection", "Database", "find_database", "open_database"]

to_json = partial(json.dumps, allow_nan=False, default=str)


class Database:
    """A database with fdb's schema. Other processes receive it as an address and reconnect."""

    def __init__(self, url: URL, *, is_embedded: bool = False) -> None:
        self.url = url
        self.is_embedded = is_embedded
        self.engine = _create_engine(url)

    def __reduce__(self) -> tuple[Any, ...]:
        return _shared, (self.url, self.is_embedded)

    def __repr__(self) -> str:
        place = self.url.host or self.url.query.get("host") or "localhost"
        return f"{self.url.database} at {place}" + (f":{self.url.port}" if self.url.port else "")

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        with self._explained(), self.engine.begin() as connection:
            yield connection

    @contextmanager
    def snapshot(self) -> Iterator[Connection]:
        """A read-only transaction that sees one state throughout."""
        with self.transaction() as connection:
            connection.exec_driver_sql("SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY")
            yield connection

    @contextmanager
    def session(self) -> Iterator[Connection]:
        """A connection that commits each statement. Its locks end with the block."""
        with self._explained(), self.engine.connect() as connection:
            try:
                yield connection.execution_options(isolation_level="AUTOCOMMIT")
            finally:
                connection.invalidate()

    @contextmanager
    def lock(self, name: str) -> Iterator[None]:
        """Wait until no other process holds this name, and hold it across transactions."""
        with self.session() as connection:
            connection.execute(select(func.pg_advisory_lock(_lock_key(name))))
            yield

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except (DBAPIError, psycopg.Error) as error:
            cause = error.orig if isinstance(error, DBAPIError) else error
            # Later lines repeat the statement and its data.
            first_line = str(cause).strip().partition("\n")[0]
            if first_line == "permission denied for schema fdb":
                first_line += ". This command needs the owner's login, not a reader's."
            kind = TransientError if _is_transient(cause) else DatabaseError
            raise kind(f"Database {self!r}: {first_line}") from error


def _is_transient(error: object) -> bool:
    """A lost connection has no code. The others are a conflict, a restart or too many clients."""
    codes = ("08", "40", "53300", "55P03", "57P")
    return isinstance(error, psycopg.OperationalError) and (error.sqlstate or "08").startswith(
        codes
    )


def lock_until_commit(connection: Connection, name: str) -> None:
    connection.execute(select(func.pg_advisory_xact_lock(_lock_key(name))))


def open_database(*, is_demo: bool = False) -> Database:
    """The database, set up if it is empty and upgraded if it is older."""
    database = find_database(is_demo=is_demo)
    with database.transaction() as connection:
        ensure_schema(connection)
    return database


def find_database(*, is_demo: bool = False) -> Database:
    """The database that FDB_DATABASE_URL names or else the embedded one, as it is."""
    if not is_demo and (address := os.environ.get("FDB_DATABASE_URL")):
        return _shared(_parse_url(address), False)
    return _shared(EmbeddedServer().url(DEMO_DATABASE if is_demo else MAIN_DATABASE), True)


_databases: dict[tuple[URL, bool], Database] = {}
_databases_lock = threading.Lock()


def _shared(url: URL, is_embedded: bool) -> Database:
    """One pool of connections for each database in a process."""
    with _databases_lock:
        if (url, is_embedded) not in _databases:
            _databases[url, is_embedded] = Database(url, is_embedded=is_embedded)
        return _databases[url, is_embedded]


def _lock_key(name: str) -> Any:
    return func.hashtextextended(f"fdb {name}", 0)


def _parse_url(address: str) -> URL:
    try:
        url = make_url(address)
    except (ArgumentError, ValueError):
        url = None
    # An unescaped @ in a password would put the rest of it in the host, and so in messages.
    if (
        not url
        or url.get_backend_name() not in ("postgresql", "postgres")
        or "@" in (url.host or "")
    ):
        raise InputError(
            "FDB_DATABASE_URL is not a PostgreSQL address. Write it as "
            "postgresql://user:password@host:5432/database, with any @ in the password as %40."
        )
    return url.set(drivername="postgresql")


def _create_engine(url: URL) -> Engine:
    defaults = {"connect_timeout": "15", "application_name": "fdb", "client_encoding": "UTF8"}
    engine = create_engine(
        url.set(drivername="postgresql+psycopg", query={**defaults, **url.query}),
        # Publication reads the latest state after it has waited for a lock.
        isolation_level="READ COMMITTED",
        json_serializer=to_json,
        pool_pre_ping=True,
        pool_size=2,
        max_overflow=-1,
    )

    @event.listens_for(engine, "connect")
    def use_utc(connection: psycopg.Connection[Any], _: object) -> None:
        connection.execute("SET TimeZone = 'UTC'; SET DateStyle = ISO; SET jit = off")
        connection.commit()

    return engine
