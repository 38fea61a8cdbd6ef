"""Brings a database to the schema that this code expects."""

from sqlalchemy import Connection, text

from fdb.common.errors import InputError
from fdb.store.server.locks import READER_MARK

# The latest migration, which a test checks. It is written out to avoid importing Alembic.
HEAD = "0030"
MIN_SERVER_VERSION = 15
# Readers together get at most two fifths of the server's connections, and each at most 20.
LIMIT_READERS = f"""
    DO $$
    DECLARE name text; share integer;
    BEGIN
        FOR name, share IN
            SELECT rolname, current_setting('max_connections')::integer * 2 / 5 / count(*) OVER ()
            FROM pg_roles WHERE shobj_description(oid, 'pg_authid') = '{READER_MARK}'
        LOOP
            BEGIN
                IF (SELECT rolconnlimit NOT BETWEEN 0 AND greatest(share, 1)
                    FROM pg_roles WHERE rolname = name) THEN
                    EXECUTE format(
                        'ALTER ROLE %I CONNECTION LIMIT %s', name, least(greatest(share, 1), 20));
                END IF;
            EXCEPTION WHEN insufficient_privilege THEN  -- another installation's
            END;
        END LOOP;
    END $$"""


def ensure_schema(connection: Connection) -> str | None:
    """Create or upgrade the schema, and return the revision it was at, or None if it was empty."""
    if _is_reader(connection) or current_revision(connection) == HEAD:
        return HEAD
    lock_schema(connection)
    revision = current_revision(connection)
    migrate(connection, HEAD)
    return revision


def _is_reader(connection: Connection) -> bool:
    """Return True if this login can only read `bi`, and so cannot see or change the revision."""
    query = "SELECT NOT has_schema_privilege(oid, 'USAGE') FROM pg_namespace WHERE nspname = 'fdb'"
    return bool(connection.scalar(text(query)))


def lock_schema(connection: Connection) -> None:
    """Take the lock that serialises migrations, after checking that the server is new enough."""
    major = int(connection.scalar(text("SHOW server_version_num"))) // 10_000
    if major < MIN_SERVER_VERSION:
        raise InputError(
            f"The server is PostgreSQL {major}; fdb needs {MIN_SERVER_VERSION} or later."
        )
    if _is_set_up(connection):
        connection.execute(text("LOCK fdb.alembic_version IN EXCLUSIVE MODE"))
    else:  # Any login could take this lock, but an empty database has no readers yet.
        connection.execute(text("SELECT pg_advisory_xact_lock(hashtextextended('fdb schema', 0))"))


def refuse_newer(revision: str | None, owner: str) -> None:
    """Raise InputError if `revision` is newer than this fdb knows. `owner` says what is at it."""
    if revision is not None and revision > HEAD:
        raise InputError(
            f"{owner} is at schema {revision} and this fdb knows only up to {HEAD}. "
            "Upgrade fdb. Nothing was changed."
        )


def drop_schema(connection: Connection) -> None:
    """Drop fdb's schemas, `fdb` and `bi`, with everything in them."""
    connection.execute(text("DROP SCHEMA IF EXISTS bi, fdb CASCADE"))


def migrate(connection: Connection, revision: str) -> None:
    """Run the migrations up to `revision`. At HEAD, also apply the views and reader limits."""
    from alembic import command
    from alembic.config import Config

    from fdb.migrations import views

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "fdb.migrations:")
    connection.execute(text("CREATE SCHEMA IF NOT EXISTS fdb"))
    command.upgrade(config, revision)
    if revision == HEAD:
        for statement in (*views.statements(), LIMIT_READERS):
            connection.exec_driver_sql(statement, execution_options={"no_parameters": True})


def current_revision(connection: Connection) -> str | None:
    """Return the database's schema revision, or None if it is empty. Refuse one that is too new."""
    if not _is_set_up(connection):
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM fdb.alembic_version"))
    refuse_newer(revision, "The database")
    return revision


def _is_set_up(connection: Connection) -> bool:
    """Return True if the database has fdb's schema, at any revision."""
    query = "SELECT 1 FROM pg_tables WHERE (schemaname, tablename) = ('fdb', 'alembic_version')"
    return bool(connection.scalar(text(query)))
