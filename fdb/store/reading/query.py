"""Runs a user's SQL in a read-only transaction."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain
from typing import Any

import psycopg
from psycopg.types.string import TextLoader

from fdb.common.errors import InputError, suggest
from fdb.store.server.bulk import driver
from fdb.store.server.database import Database

# The SELECT fixes the transaction as read-only. It also brings back the limits that an
# administrator has set against runaway queries, which fdb lifts for its own work.
BEGIN_QUERY = """
    BEGIN READ ONLY; SET LOCAL search_path = bi, public;
    SELECT set_config(name, reset_val, true) FROM pg_settings
    WHERE name IN ('statement_timeout', 'transaction_timeout')"""


@dataclass(frozen=True)
class QueryResult:
    """The result of a query: its column names, a stream of its rows, and its columns' SQL types."""

    columns: list[str]
    rows: Iterator[tuple[Any, ...]]
    types: list[str]

    @property
    def unique_columns(self) -> list[str]:
        """Return the column names with repeats numbered, as in `id`, `id_2`."""
        names = []
        for position, column in enumerate(self.columns):
            n_earlier = self.columns[:position].count(column)
            names.append(f"{column}_{n_earlier + 1}" if n_earlier else column)
        return names


@contextmanager
def run_query(database: Database, query: str) -> Iterator[QueryResult]:
    """Run one read-only statement, and yield its result with the rows as a stream.

    Views in `bi` can be named without their schema. A faulty query raises InputError.
    """
    if not query.strip("; \n\t"):
        raise InputError('The query is empty. Try "select * from bi.runs".')
    with database.session() as session, driver(session).cursor() as cursor:
        cursor.adapters.register_loader("interval", TextLoader)  # "1 mon" is no number of days
        cursor.execute(BEGIN_QUERY)
        try:
            # Streaming allows only one statement.
            rows = cursor.stream(query.encode(errors="replace"))
            first_row = next(rows, None)
            if first_row is None:  # a stream without rows has no description
                cursor.execute(query.encode(errors="replace"), binary=True)
            description = cursor.description or ()
            columns = [column.name for column in description]
            types = [re.sub(r"\(.*\)", "", column.type_display) for column in description]
            try:
                yield QueryResult(
                    columns, chain([] if first_row is None else [first_row], rows), types
                )
            finally:
                rows.close()  # type: ignore[attr-defined]
        except psycopg.Error as error:
            if isinstance(error, psycopg.OperationalError):
                raise
            raise InputError(_error_message(database, error)) from None


def _error_message(database: Database, error: psycopg.Error) -> str:
    """Return a message for a failed query, which suggests a view if the name was unknown."""
    if isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
        return f"fdb sql is read-only: {error.diag.message_primary}."
    message = f"The query failed: {str(error).strip()}"
    missing = re.search(r'relation "(.+)" does not exist', message)
    if missing:
        with database.session() as session:
            views = driver(session).execute("SELECT viewname FROM pg_views WHERE schemaname = 'bi'")
            name = missing[1].rpartition(".")[2]
            message += "\n" + suggest(name, [view for (view,) in views])
    return message
