"""Opens the user's own database so that nothing can be written to it, where the database allows."""

import sqlite3
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Engine, create_engine, event, make_url
from sqlalchemy.exc import ArgumentError, NoSuchModuleError

from fdb.sources.feeds.settings import Sql
from fdb.sources.retries import FeedError
from fdb.sources.secrets import read_secret

CONNECT_SECONDS = 30
EXAMPLE_URL = "postgresql://user@host/prices"
READ_ONLY_STATEMENTS = {
    "sqlite": "PRAGMA query_only = ON",
    **dict.fromkeys(("mysql", "mariadb"), "SET SESSION TRANSACTION READ ONLY"),
}
# These are the packages that provide a dialect or a driver, where the name is another.
PACKAGES = {
    "duckdb": "duckdb-engine",
    "clickhousedb": "clickhouse-connect",
    "snowflake": "snowflake-sqlalchemy",
    "bigquery": "sqlalchemy-bigquery",
    "MySQLdb": "mysqlclient",
    "psycopg2": "psycopg2-binary",
}


def create_read_only_engine(source: Sql, folder: Path) -> Engine:
    """Return an engine for the source's database. The path of a file starts from `folder`."""
    url = _read_url(source)
    backend = url.get_backend_name()
    options: dict[str, Any] = {}
    if backend in ("sqlite", "duckdb") and url.database and ":" not in url.database[2:]:
        path = (folder / Path(url.database).expanduser()).absolute()
        if not path.is_file():
            raise FeedError(f"there is no database at {path}. Check the source's address.")
        url = url.set(database=str(path))
        if backend == "sqlite":
            options["creator"] = lambda: sqlite3.connect(
                f"{path.as_uri()}?mode=ro", uri=True, check_same_thread=False
            )
        else:
            options["connect_args"] = {"read_only": True}
    if url.drivername in ("postgresql+psycopg", "postgresql+psycopg2"):
        options["execution_options"] = {"postgresql_readonly": True}
        url = url.update_query_dict({"connect_timeout": str(CONNECT_SECONDS), **url.query})
    if url.drivername == "postgresql+psycopg":  # A pooler may not keep prepared statements.
        options["connect_args"] = {"prepare_threshold": None}
    try:
        engine = create_engine(url, hide_parameters=True, **options)
    except (NoSuchModuleError, ImportError) as error:
        missing = getattr(error, "name", None) or backend
        package = PACKAGES.get(missing, missing if isinstance(error, ImportError) else "")
        advice = f"Run: pip install {package}" if package else "Install its SQLAlchemy dialect"
        raise FeedError(f"the driver for {url.drivername} is not installed. {advice}") from None
    if read_only := READ_ONLY_STATEMENTS.get(backend):
        event.listen(engine, "connect", lambda driver, _: driver.cursor().execute(read_only))
    return engine


def _read_url(source: Sql) -> URL:
    """Return the source's address. An error never repeats it, since it may have a password."""
    meaning = f"the database's address, such as {EXAMPLE_URL}"
    address = source.url or read_secret(str(source.url_env), meaning)
    place = source.url_env or "the source's url"
    try:
        url = make_url(address)
    except (ArgumentError, ValueError):
        url = None
    # What follows an @ in a password is taken for the host, and would be quoted in errors.
    if url is None or (url.password and "@" in f"{url.host}{url.database}"):
        raise FeedError(f"{place} is not {meaning}. In a password, write @ as %40.")
    # Which driver a bare name means depends on the version of SQLAlchemy.
    is_bare = url.drivername in ("postgresql", "postgres")
    return url.set(drivername="postgresql+psycopg") if is_bare else url
