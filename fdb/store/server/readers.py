"""Logins for BI tools, which can read the schema `bi` and nothing else."""

import re
import secrets
from dataclasses import dataclass

import psycopg
from psycopg.sql import SQL, Identifier, Literal
from sqlalchemy import URL

from fdb.common.errors import DatabaseError, InputError
from fdb.store.server.address import address_for_login
from fdb.store.server.bulk import driver
from fdb.store.server.database import Database
from fdb.store.server.locks import READER_MARK, SERVER_PID
from fdb.store.server.schema import LIMIT_READERS

GRANT_READING = """
    GRANT CONNECT ON DATABASE {database} TO {role};
    GRANT USAGE ON SCHEMA bi TO {role};
    GRANT SELECT ON ALL TABLES IN SCHEMA bi TO {role};
    ALTER DEFAULT PRIVILEGES IN SCHEMA bi GRANT SELECT ON TABLES TO {role}"""
CREATE_READER = """
    CREATE ROLE {role} LOGIN PASSWORD {password};
    COMMENT ON ROLE {role} IS {mark};
    ALTER ROLE {role} SET search_path = bi;
    ALTER ROLE {role} SET jit = off;
    ALTER ROLE {role} SET default_transaction_read_only = on"""
CHANGE_PASSWORD = "ALTER ROLE {role} PASSWORD {password}"
# With these words Neon refuses a hashed password, when the transaction commits.
HASH_REFUSAL = "only supports being given plaintext passwords"


@dataclass(frozen=True)
class Reader:
    """A reader's address with its new password, and whether that address is a pooler or proxy."""

    url: URL
    is_behind_pooler: bool


def add_reader(database: Database, name: str, *, new_password: bool) -> Reader | None:
    """Create a login that can only read the schema `bi`, or grant that to an existing login.

    Returns None if it existed and `new_password` is False. The password is hashed here, so that it
    cannot reach the server's log, unless the server refuses hashes.
    """
    if not re.fullmatch(r"[A-Za-z_][A-Za-z0-9_.-]{0,62}", name):
        raise InputError(f"{name!r} cannot be a login. Use letters, digits and _, as in bi_reader.")
    if name.startswith("pg_") or name in ("public", "none", "postgres"):
        raise InputError(f"PostgreSQL reserves the name {name}. Choose another.")
    try:
        return _set_up_reader(database, name, new_password=new_password, is_hashed=True)
    except DatabaseError as error:
        if HASH_REFUSAL not in str(error):
            raise
    return _set_up_reader(database, name, new_password=new_password, is_hashed=False)


def _set_up_reader(
    database: Database, name: str, *, new_password: bool, is_hashed: bool
) -> Reader | None:
    """Do the work of `add_reader` in one transaction, sending the password hashed or as it is."""
    password = secrets.token_hex(24)
    with database.transaction() as transaction:
        connection = driver(transaction)
        # A pooler may know the login and the database by other names than the server does.
        ((owner, database_name),) = connection.execute("SELECT session_user, current_database()")
        query = "SELECT shobj_description(oid, 'pg_authid') FROM pg_roles WHERE rolname = %s"
        role = connection.execute(query, [name]).fetchone()
        is_owner = name in (owner, connection.info.user)
        if is_owner or (role and new_password and role[0] != READER_MARK):
            raise InputError(f"The login {name} is not a reader that fdb made. Choose another.")
        verifier = connection.pgconn.encrypt_password(
            password.encode(), name.encode(), b"scram-sha-256"
        )
        values = {
            "role": Identifier(name),
            "database": Identifier(database_name),
            "password": Literal(verifier.decode() if is_hashed else password),
            "mark": Literal(READER_MARK),
        }
        try:
            if not role:
                connection.execute(SQL(CREATE_READER).format(**values))
            elif new_password:
                connection.execute(SQL(CHANGE_PASSWORD).format(**values))
        except psycopg.errors.InsufficientPrivilege:
            raise InputError(
                f"{owner} may not manage logins. Have an administrator run "
                f'CREATE ROLE "{name}" LOGIN CONNECTION LIMIT 20 with a password, and then repeat '
                "this command."
            ) from None
        connection.execute(SQL(GRANT_READING).format(**values))
        connection.execute(LIMIT_READERS.encode())
        if role and not new_password:
            return None
        return Reader(
            address_for_login(database.url, connection.info, name, password),
            is_behind_pooler=transaction.info[SERVER_PID] != connection.info.backend_pid,
        )
