"""Finds out whether a connection pooler, such as PgBouncer, gives each client a session of its own.

fdb keeps settings and prepared statements in its sessions, so it cannot share them. A pooler does
not tell clients its mode, but one that shares sessions can be seen to do so.
"""

import selectors
from collections.abc import Mapping
from contextlib import closing, suppress
from typing import Any

import psycopg
from psycopg.pq.abc import PGconn

SHARED_SESSIONS = (
    "this address is a connection pooler in transaction or statement mode, and fdb needs a session "
    "of its own. Point FDB_DATABASE_URL at PostgreSQL itself, or at a pool in session mode "
    "(pool_mode = session in PgBouncer)."
)
# Two servers behind one pooler may each have a process with the same id.
IDENTIFY_SESSION = (
    b"SELECT pg_backend_pid() || ' ' || date_part('epoch', pg_postmaster_start_time())"
)
# One round settles it in an idle pool. In a busy one, other clients can hide the sharing by chance.
N_ROUNDS = 3
# A full pool in session mode never answers the second client, so its waits are limited.
ANSWER_SECONDS = 0.5
CONNECT_SECONDS = 5


def shares_sessions(connection: psycopg.Connection[Any], parameters: Mapping[str, Any]) -> bool:
    """Return True if a connection moves between sessions, or a second client is given its session.

    Neither can happen in session mode. `connection` is in autocommit mode, and was opened with
    `parameters`. The test only reads, so it leaves nothing in the pool's sessions.
    """
    session = _identify(connection)
    # A pool that hands out its sessions in turn moves the connection at once. Any other gives the
    # second client the session that was freed last.
    if _identify(connection) != session:
        return True
    info = connection.info
    same_pooler = {"host": info.host, "hostaddr": info.hostaddr, "port": info.port}
    at_once = {"target_session_attrs": "any", "connect_timeout": CONNECT_SECONDS}
    second_parameters: dict[str, Any] = {**parameters, **same_pooler, **at_once}
    with (
        suppress(psycopg.OperationalError),  # A pooler that admits no more clients shows nothing.
        closing(psycopg.connect(**second_parameters)) as second,
    ):
        for _ in range(N_ROUNDS):
            second.pgconn.send_query(IDENTIFY_SESSION)
            second_session = _await_answer(second.pgconn)
            if _identify(connection) != session:
                return True
            # A pool that shares sessions serves its queue in order, so it has answered by now.
            second_session = second_session or _await_answer(second.pgconn)
            if second_session in (session, None):
                return second_session == session
    return False


def is_sign_of_sharing(message: str) -> bool:
    """Return True if a server's error shows that sessions are shared after all.

    That can escape `shares_sessions` if several poolers listen on one port, or one changes mode.
    """
    return 'prepared statement "_pg3_' in message or "statement pooling mode" in message


def _identify(connection: psycopg.Connection[Any]) -> str:
    """Return a text that identifies the session in which a connection's next statement runs."""
    ((session,),) = connection.execute(IDENTIFY_SESSION, prepare=False)
    return str(session)


def _await_answer(client: PGconn) -> str | None:
    """Return the one value that a client's pending query gives, or None if it is late or fails."""
    with selectors.DefaultSelector() as selector:
        selector.register(client.socket, selectors.EVENT_READ)
        while client.is_busy():
            if not selector.select(ANSWER_SECONDS):
                return None
            client.consume_input()
    values = [result.get_value(0, 0) for result in iter(client.get_result, None) if result.ntuples]
    return values[0].decode() if values and values[0] else None
