"""Brings a database to the schema that this code expects."""

from sqlalchemy import Connection, text

from fdb.errors import InputError

# Written out so that the usual case needs no import of Alembic. A test keeps it true.
HEAD = "0013"
OLDEST_SERVER = 15


def ensure_schema(connection: Connection) -> str | None:
    """Set an empty database up, or upgrade an older one. Returns the revision that it was at."""
    if _is_reader(connection) or known_revision(connection) == HEAD:
        return HEAD
    lock_schema(connection)
    revision = known_revision(connection)
    migrate(connection, HEAD)
    return revision


def _is_reader(connection: Connection) -> bool:
    """A login for `bi` alone can neither see the revision nor change it."""
    query = "SELECT NOT has_schema_privilege(oid, 'USAGE') FROM pg_namespace WHERE nspname = 'fdb'"
    return bool(connection.scalar(text(query)))


def lock_schema(connection: Connection) -> None:
    major = int(connection.scalar(text("SHOW server_version_num"))) // 10_000
    if major < OLDEST_SERVER:
        raise InputError(f"The server is PostgreSQL {major}; fdb needs {OLDEST_SERVER} or later.")
    connection.execute(text("SELECT pg_advisory_xact_lock(hashtextextended('fdb schema', 0))"))


def refuse_newer(revision: str | None, what: str) -> None:
    if revision is not None and revision > HEAD:
        raise InputError(
            f"{what} is at schema {revision} and this fdb knows only up to {HEAD}. "
            "Upgrade fdb. Nothing was changed."
        )


def drop_schema(connection: Connection) -> None:
    connection.execute(text("DROP SCHEMA IF EXISTS bi, fdb CASCADE"))


def migrate(connection: Connection, revision: str) -> None:
    from alembic import command
    from alembic.config import Config

    from fdb.migrations import views

    config = Config(attributes={"connection": connection})
    config.set_main_option("script_location", "fdb.migrations:")
    connection.execute(text("CREATE SCHEMA IF NOT EXISTS fdb"))
    command.upgrade(config, revision)
    for statement in views.statements() if revision == HEAD else ():
        connection.exec_driver_sql(statement, execution_options={"no_parameters": True})


def known_revision(connection: Connection) -> str | None:
    exists = "SELECT 1 FROM pg_tables WHERE (schemaname, tablename) = ('fdb', 'alembic_version')"
    if not connection.scalar(text(exists)):
        return None
    revision: str | None = connection.scalar(text("SELECT version_num FROM fdb.alembic_version"))
    refuse_newer(revision, "The database")
    return revision
