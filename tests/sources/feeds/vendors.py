"""Every kind of source behind one interface, so that one test can put them through the same."""

import sqlite3
from contextlib import ExitStack, closing
from datetime import date, timedelta
from pathlib import Path

import duckdb
import httpx
import pandas as pd
import psycopg
from sqlalchemy import Pool, event

import fdb
from fdb.sources.registry import isolated_sources
from tests.support.stock_mocks import PRICES

BAR = timedelta(minutes=15)
START = date(2025, 6, 1)
QUERY = f"""
    SELECT time, {", ".join(PRICES)}, volume FROM bars
    WHERE name = :symbol AND time >= :start AND time < :end"""
ACTIONS_QUERY = "SELECT day, split FROM splits WHERE name = :symbol"
TOO_MANY_REQUESTS = (429, b"Too Many Requests")


class Vendor:
    """A source that serves one stock as ABC. `settings` is its table in fdb.toml.

    It is `delay` behind the market. `first_stored_pages` is how many pages a pull may store and
    still have one left.
    """

    delay = timedelta()
    has_actions = False
    first_stored_pages = 1

    def __init__(self, request, cleanup: ExitStack):
        self.request, self.cleanup = request, cleanup
        self.settings = self.set_up()

    def last_finished(self, now):
        """Return the latest time at which a bar may end and be stored."""
        return now - self.delay

    def shorten_pages(self):
        """Make the next pages short or empty. Gaps in the stock do that for most sources."""

    def is_limited(self):
        """Return True if the refusals that `limit_rate` prepared have not all been used."""
        return bool(self.refusals())


class Folder(Vendor):
    def set_up(self):
        Path("drop").mkdir()
        return {"files": "drop/*.csv", "bar": "15m"}

    def publish(self, stock):
        for day, bars in stock.bars.groupby(stock.bars.index.date):
            path, text = Path(f"drop/{day}.csv"), bars.to_csv()
            if not path.exists() or path.read_text() != text:
                path.write_text(text)

    def limit_rate(self):
        """A folder has no limit."""

    def refusals(self):
        return []


class Bitstamp(Vendor):
    def set_up(self):
        self.mock = self.request.getfixturevalue("exchange")
        feed = {"feed": "bitstamp", "pair": "btcusd", "bar": "15m", "url": self.mock.url}
        return feed | {"start": START, "recheck_days": 5, "page_days": 2}

    def publish(self, stock):
        self.mock.candles = {
            int(time.timestamp()): (close, volume, open, high, low)
            for time, open, high, low, close, volume in stock.bars.itertuples()
        }

    def limit_rate(self):
        self.mock.troubles = [TOO_MANY_REQUESTS] * 2

    def refusals(self):
        return self.mock.troubles


class Binance(Bitstamp):
    def set_up(self):
        self.mock = self.request.getfixturevalue("exchange")
        return {"feed": "binance", "bar": "15m", "url": self.mock.url, "start": START}

    def last_finished(self, now):
        return now.replace(hour=0, minute=0)  # A day's file comes on the next.

    def publish(self, stock):
        for day, bars in stock.bars.groupby(stock.bars.index.date):
            opens = bars.index.as_unit("ms").asi8
            klines = bars.assign(end=opens + 899_999, a=1, b=1, c=1, d=1, e=0).set_axis(opens)
            self.mock.publish(f"daily/klines/ABC/15m/ABC-15m-{day}", klines.to_csv(header=False))


class Alpaca(Bitstamp):
    delay = timedelta(minutes=16)
    has_actions = True

    def set_up(self):
        self.mock = self.request.getfixturevalue("alpaca")
        return {
            "feed": "alpaca",
            "bar": "15m",
            "url": self.mock.url,
            "start": START,
            "page_days": 2,
        }

    def publish(self, stock):
        self.mock.stocks["ABC"] = stock

    def shorten_pages(self):
        self.mock.page_sizes = [5, 3, 0, 0, 40, 1]


class Yahoo(Vendor):
    delay = timedelta(minutes=20)
    has_actions = True
    first_stored_pages = 0

    def set_up(self):
        self.mock = self.request.getfixturevalue("yahoo")
        return {"feed": "yahoo", "bar": "15m", "url": self.mock.url, "start": START}

    def publish(self, stock):
        self.mock.stocks["ABC"] = stock

    def limit_rate(self):
        self.mock.chart_troubles = [TOO_MANY_REQUESTS] * 4  # yfinance itself tries twice.

    def refusals(self):
        return self.mock.chart_troubles


class Plugin(Vendor):
    has_actions = True

    def set_up(self):
        vendor, self._refusals, self._max_rows = self, [], None
        self.request.getfixturevalue("short_pauses")

        class Mine(fdb.Source):
            def prices(self, symbol, start, end):
                if vendor._refusals:
                    vendor._refusals.pop().raise_for_status()
                bars = vendor.stock.bars
                return bars[(start <= bars.index) & (bars.index < end)].iloc[: vendor._max_rows]

            def actions(self, symbol):
                return pd.DataFrame(vendor.stock.splits.items(), columns=["day", "split"])

        self.cleanup.enter_context(isolated_sources())
        fdb.register_source("mine", Mine)
        return {"feed": "mine", "start": START, "page_days": 2}

    def publish(self, stock):
        self.stock = stock

    def shorten_pages(self):
        self._max_rows = 150

    def limit_rate(self):
        self._refusals = [httpx.Response(429, request=httpx.Request("GET", "http://localhost"))] * 2

    def refusals(self):
        return self._refusals


class Sqlite(Vendor):
    has_actions = True
    time_type, price_type, error_type = "text", "real", sqlite3.OperationalError

    def set_up(self):
        self._refusals = []
        event.listen(Pool, "connect", self._refuse)
        self.cleanup.callback(event.remove, Pool, "connect", self._refuse)
        self.request.getfixturevalue("short_pauses")
        self.request.getfixturevalue("monkeypatch").setenv("PRICES_URL", self.create())
        columns = ", ".join(f"{name} {self.price_type}" for name in PRICES)
        self.execute(f"CREATE TABLE bars (name text, time {self.time_type}, {columns}, volume int)")
        self.execute("CREATE TABLE splits (name text, day date, split float8)")
        queries = {"query": QUERY, "actions_query": ACTIONS_QUERY}
        return {"feed": "sql", "url_env": "PRICES_URL", **queries, "start": START, "page_days": 2}

    def create(self):
        """Return the address of a new database."""
        return "sqlite:///prices.db"

    def connect(self):
        return sqlite3.connect("prices.db", isolation_level=None)

    def execute(self, statement):
        with closing(self.connect()) as connection:
            connection.execute(statement)

    def insert(self, table, rows):
        """Add rows to a table. Times are written in ISO 8601, with a T."""
        texts = (
            ", ".join(f"'{cell.isoformat() if isinstance(cell, date) else cell}'" for cell in row)
            for row in rows
        )
        if values := ", ".join(f"({text})" for text in texts):
            self.execute(f"INSERT INTO {table} VALUES {values}")

    def publish(self, stock, name="ABC"):
        for table, rows in ("bars", stock.bars.itertuples()), ("splits", stock.splits.items()):
            self.execute(f"DELETE FROM {table} WHERE name = '{name}'")
            self.insert(table, [(name, *row) for row in rows])

    def limit_rate(self):
        self._refusals = ["too many connections"] * 2

    def refusals(self):
        return self._refusals

    def _refuse(self, connection, _record):
        own_name = self.request.getfixturevalue("database").url.database
        is_own = isinstance(connection, psycopg.Connection) and connection.info.dbname == own_name
        if self._refusals and not is_own:
            connection.close()
            raise self.error_type(self._refusals.pop())


class Duckdb(Sqlite):
    time_type, error_type = "timestamptz", duckdb.IOException

    def create(self):
        return "duckdb:///prices.duckdb"

    def connect(self):
        return duckdb.connect("prices.duckdb")


class Postgres(Sqlite):
    time_type, price_type, error_type = "timestamptz", "numeric", psycopg.OperationalError

    def create(self):
        url = self.request.getfixturevalue("new_database")(self.cleanup)
        self.url = url.set(drivername="postgresql").render_as_string(hide_password=False)
        self.execute(f"ALTER DATABASE {url.database} SET timezone = 'Asia/Tokyo'")
        return self.url

    def connect(self):
        return psycopg.connect(self.url, autocommit=True)


SQL_VENDORS = (Postgres, Sqlite, Duckdb)
VENDORS = (Folder, Binance, Bitstamp, Alpaca, Yahoo, Plugin, *SQL_VENDORS)
