"""Opens sessions whose settings do not depend on the defaults of a server, database or role."""

import json
from functools import partial
from math import ceil
from typing import Any

import psycopg
from sqlalchemy import URL, Engine, create_engine, event
from sqlalchemy.pool import ConnectionPoolEntry

from fdb.common.errors import InputError
from fdb.store.server.address import connection_parameters, describe_address
from fdb.store.server.locks import SERVER_PID
from fdb.store.server.poolers import SHARED_SESSIONS, shares_sessions

to_json = partial(json.dumps, allow_nan=False, default=str)
# PgBouncer refuses most settings as startup parameters, so they are made afterwards.
SESSION_SETTINGS = """
    -- A backup, an upgrade or a load takes as long as its data need, and a job's transactions idle
    -- while it computes. Only lock_seconds limits a wait. PostgreSQL 17 added transaction_timeout.
    SET statement_timeout = 0; SET lock_timeout = {lock_milliseconds};
    SET idle_in_transaction_session_timeout = 0; SET idle_session_timeout = 0;
    SELECT set_config('transaction_timeout', '0', false)
    WHERE current_setting('transaction_timeout', true) IS NOT NULL;

    -- Values pass through text exactly, and in the forms that the driver reads.
    SET TimeZone = 'UTC'; SET DateStyle = ISO; SET IntervalStyle = postgres;
    SET extra_float_digits = 3; SET standard_conforming_strings = on; SET array_nulls = on;

    SET default_transaction_isolation = 'read committed'; SET jit = off;

    -- The server notices a job that was killed while it waited, or whose machine went away, and
    -- releases its locks. A server on Windows does not support the last setting.
    SET tcp_keepalives_idle = 60; SET tcp_keepalives_interval = 10;
    DO $$ BEGIN SET client_connection_check_interval = 500;
          EXCEPTION WHEN invalid_parameter_value THEN END $$"""
DEFAULT_PARAMETERS = {"connect_timeout": "15", "application_name": "fdb"}
# The server digests a row's text in the client's encoding, so all clients must have the same one.
FIXED_PARAMETERS = {"client_encoding": "UTF8"}


def create_pool(url: URL, lock_seconds: float) -> Engine:
    """Create a connection pool whose sessions use UTC and wait `lock_seconds` for a lock.

    Connecting raises InputError if the address is a pooler that shares sessions between clients.
    """
    # The engine is not given the address, so that it cannot log it or misread it.
    engine = create_engine(
        "postgresql+psycopg://",
        # Publication reads the latest state after it has waited for a lock.
        isolation_level="READ COMMITTED",
        json_serializer=to_json,
        pool_pre_ping=True,
        pool_size=8,
        max_overflow=-1,
    )
    parameters = DEFAULT_PARAMETERS | connection_parameters(url) | FIXED_PARAMETERS
    settings = SESSION_SETTINGS.format(lock_milliseconds=ceil(1000 * lock_seconds)).encode()
    is_pooler_checked = False

    @event.listens_for(engine, "do_connect")
    def connect(
        _dialect: object, entry: ConnectionPoolEntry, _arguments: object, options: dict[str, Any]
    ) -> psycopg.Connection[Any]:
        """Open a session and set it up. `options` has SQLAlchemy's adapters for the driver."""
        nonlocal is_pooler_checked
        connection = psycopg.connect(**(options | parameters), autocommit=True)
        try:
            # A pooler or proxy greets its clients with a process id of its own making.
            ((entry.info[SERVER_PID],),) = connection.execute("SELECT pg_backend_pid()")
            if entry.info[SERVER_PID] != connection.info.backend_pid and not is_pooler_checked:
                if shares_sessions(connection, parameters):
                    raise InputError(f"Database {describe_address(url)}: {SHARED_SESSIONS}")
                is_pooler_checked = True
            connection.execute(settings)
            connection.autocommit = False
        except BaseException:
            connection.close()
            raise
        return connection

    return engine
