"""Runs the user's queries on the user's own database, which it only reads."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import datetime
from typing import Any

import polars as pl
from sqlalchemy import BindParameter, Engine, TextClause, bindparam, text
from sqlalchemy.exc import DataError, DBAPIError

from fdb.common import times
from fdb.common.errors import FdbError
from fdb.sources.action_frames import read_action_frame
from fdb.sources.client import Client, PriceRequest, ReferenceData, digest_settings
from fdb.sources.destination import Destination
from fdb.sources.feeds.settings import SQL_PARAMETER, Sql
from fdb.sources.feeds.sql_engines import create_read_only_engine
from fdb.sources.feeds.sql_rows import fetch_frame
from fdb.sources.files.column_names import role_name
from fdb.sources.retries import FeedError, RetryableError

# SQL Server takes 2,100 parameters, which is the fewest of the usual databases.
MAX_LISTED_SYMBOLS = 2000
# Actions are asked for this far ahead, since they are announced before they happen.
ACTIONS_AHEAD = 366 * times.DAY
# Drivers have no common codes, so these words of their messages decide what is tried again.
PASSING_FAULTS = re.compile(
    r"(?i)refused|time[d ]*out expired|timed out|reset by peer|closed the connection|gone away"
    r"|lost connection|can't connect|is locked|lock on file|too many (clients|connections)"
    r"|slots are reserved|starting up|shutting down|deadlock|conflict with recovery"
)
TYPE_FAULTS = re.compile(r"(?i)cannot compare|operator does not exist")
LOGIN_FAULTS = re.compile(r"(?i)password|authenticat|access denied|login failed")


class SqlClient(Client):
    """A client that binds a span and the symbols into the user's query."""

    # A column without a zone, or of text, is compared with :start in whatever zone it likes.
    margin = times.DAY

    def __init__(self, source: Sql, engine: Engine, destination: Destination) -> None:
        self._source, self._engine = source, engine
        self._rate_limit = destination.rate_limit
        self.name = f"the database in {source.url_env}" if source.url_env else str(source.url)
        self.options = source.reading_options()
        self._parameters = set(SQL_PARAMETER.findall(source.query))
        if "symbol" not in self._parameters:
            n_instruments = len(destination.calendars)
            self.max_tickers = (
                MAX_LISTED_SYMBOLS if "symbols" in self._parameters else n_instruments
            )
            self.is_unfiltered = True
            self.must_name_rows = n_instruments > 1 or source.ticker is not None
        if engine.dialect.name == "sqlite":
            self.advice_if_empty = " A column of seconds since 1970 needs unixepoch(:start)."
        self._all_actions: Mapping[str, Any] | None = None

    def address(self, ticker: str) -> str:
        """Return the database with the ticker, a digest of the query and options, and the start."""
        digest = digest_settings(self.options, self._source.query)
        return f"{self._source.service_name()}#{ticker}&query={digest}&from={self._source.start}"

    def prices(self, request: PriceRequest) -> pl.DataFrame:
        """Run the query for a span, and return the rows of the requested tickers."""
        query, tickers = self._source.query, request.tickers
        rows = self._run(query, tickers, request.start, request.end, request.max_rows)
        if "symbol" in self._parameters or (column := self._find_symbol_column(rows)) is None:
            return rows
        return rows.filter(pl.col(column).cast(pl.String).str.strip_chars().is_in([*tickers]))

    def reference_data(self, tickers: Sequence[str]) -> Mapping[str, ReferenceData]:
        """Run the query for actions, if there is one."""
        if (query := self._source.actions_query) is None:
            return {}
        start = self._source.start
        span = [*map(times.to_datetime, (times.day_start(start), times.now() + ACTIONS_AHEAD))]
        name, parameters = "the rows of actions_query", SQL_PARAMETER.findall(query)
        actions: dict[str, Any] = {}
        if "symbol" in parameters:
            for ticker in tickers:
                rows = self._run(query, [ticker], span[0], span[1])
                actions |= read_action_frame(rows, name, ticker)
        elif "symbols" in parameters:
            actions = read_action_frame(self._run(query, tickers, span[0], span[1]), name)
        else:
            if self._all_actions is None:
                self._all_actions = read_action_frame(self._run(query, (), span[0], span[1]), name)
            actions = dict(self._all_actions)
        return {ticker: ReferenceData(start, actions.get(ticker, ())) for ticker in tickers}

    def _find_symbol_column(self, rows: pl.DataFrame) -> str | None:
        """Return the name of the column that names each row's instrument, if there is one."""
        if chosen := re.search(r"symbol\s*=\s*([^,]+)", self.options.columns or ""):
            wanted = chosen[1].strip().lower()
            return next((name for name in rows.columns if name.lower() == wanted), None)
        return next((name for name in rows.columns if role_name(name) == "symbol"), None)

    def _run(
        self,
        query: str,
        tickers: Sequence[str],
        start: datetime,
        end: datetime,
        max_rows: int | None = None,
    ) -> pl.DataFrame:
        """Run a query in a transaction that is rolled back, and try again if the fault may pass."""
        values: dict[str, Any] = {"start": start, "end": end, "symbols": [*tickers]}
        if self._engine.dialect.name == "sqlite":  # It has no type for times.
            values |= {"start": f"{start:%Y-%m-%d %H:%M:%S}", "end": f"{end:%Y-%m-%d %H:%M:%S}"}
        values["symbol"] = next(iter(tickers), None)

        def request() -> pl.DataFrame:
            try:
                with self._engine.connect() as connection:
                    return fetch_frame(connection, query, lambda sql: _bind(sql, values), max_rows)
            except DBAPIError as error:
                raise self._explain(error) from None

        return self._rate_limit.call(self.name, self._source.retries, request)

    def _explain(self, error: DBAPIError) -> Exception:
        """Return the error to raise for one of the driver's, in the server's own words."""
        cause = " ".join(str(error.orig).split("\n")[0].split()).rstrip(".")
        is_connecting = error.statement is None
        if is_connecting and LOGIN_FAULTS.search(cause):
            return FeedError(f"{self.name} refused the login: {cause}. Check its address.")
        if error.connection_invalidated or PASSING_FAULTS.search(cause):
            return RetryableError(cause)
        if is_connecting:
            return FeedError(f"{self.name} cannot be opened: {cause}. Check its address.")
        # A value that cannot be converted may be of one instrument only.
        error_type = FdbError if isinstance(error, DataError) else FeedError
        advice = ""
        if TYPE_FAULTS.search(cause):
            advice = " Give a parameter its column's type, as in CAST(:start AS timestamp)."
        return error_type(f"{self.name} refused the query: {cause}.{advice}")


def _bind(query: str, values: Mapping[str, Any]) -> TextClause:
    """Return a query with its parameters. After IN, `:symbols` is a list, and else an array."""
    query, n_lists = re.subn(r"(?i)\bIN\s*(\(\s*:symbols\s*\)|:symbols\b)", "IN :symbols", query)
    parameters: list[BindParameter[Any]] = [
        bindparam(name, values[name], expanding=name == "symbols" and n_lists > 0)
        for name in set(SQL_PARAMETER.findall(query))
    ]
    return text(query).bindparams(*parameters)


@contextmanager
def open_sql_client(source: Sql, destination: Destination) -> Iterator[SqlClient]:
    """Yield a client for the source's database, and close its connections afterwards."""
    engine = create_read_only_engine(source, destination.folder)
    try:
        yield SqlClient(source, engine, destination)
    finally:
        engine.dispose()
