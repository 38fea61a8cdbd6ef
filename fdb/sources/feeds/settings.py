"""fdb's own sources, as the settings that each takes in fdb.toml.

Their clients are slow to import, so each is imported only when it is pulled.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import TYPE_CHECKING, ClassVar, Literal, Self
from urllib.parse import urlsplit

from pydantic import Field, field_validator, model_validator

from fdb.common.errors import FdbError
from fdb.common.times import format_duration, parse_duration
from fdb.sources.base import Source
from fdb.sources.files.options import ReadOptions
from fdb.sources.secrets import has_secret

if TYPE_CHECKING:
    from fdb.sources.client import Client
    from fdb.sources.destination import Destination

# In a drop folder's glob, this stands for the instrument's symbol.
SYMBOL_FIELD = "{symbol}"
PAIR_PATTERN = r"^[A-Za-z0-9_]+$"
# A vendor's layout is known, so no option is needed to read it.
LAYOUT_KEYS = frozenset(ReadOptions.model_fields) - {"bar", "skip_bad_rows", "replace"}
# This finds a query's parameters as SQLAlchemy does.
SQL_PARAMETER = re.compile(r"(?<![:\w\\]):(\w+)(?![:\w])")


class DropFolder(Source):
    """A source of files that something else puts in place, which match the glob `files`."""

    files: str = Field(min_length=1)
    start: date = date.min
    replace: bool = False
    inapplicable_keys = frozenset(Source.model_fields.keys() - ReadOptions.model_fields.keys())

    def pull_into(self, destination: "Destination") -> None:
        """Load the files that are new or have changed."""
        from fdb.sources.feeds.folders import pull_own_files

        pull_own_files(self, destination)


class SharedFolder(DropFolder):
    """A drop folder of a group or a portfolio, whose files must say whose prices they have."""

    is_batched = True

    def pull_into(self, destination: "Destination") -> None:
        """Load the members' prices from the files that are new or have changed."""
        from fdb.sources.feeds.folders import pull_shared_files

        pull_shared_files(self, destination)


class Sql(Source):
    """A query on the user's own database, whose address is `url` or in the variable `url_env`."""

    url: str | None = None
    url_env: str | None = None
    query: str
    actions_query: str | None = None
    is_batched = True

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        """Refuse an address with a password, without repeating it."""
        if has_secret(url):
            raise ValueError(
                "it has a password. Put the address in an environment variable, and name that "
                'with url_env = "PRICES_URL".'
            )
        return url

    @field_validator("url_env")
    @classmethod
    def _check_variable(cls, name: str) -> str:
        """Refuse what is not a variable's name, without repeating it, as it may be the address."""
        if not name.isidentifier():
            raise ValueError('it is the name of an environment variable, such as "PRICES_URL".')
        return name

    @field_validator("query", "actions_query")
    @classmethod
    def _check_query(cls, query: str) -> str:
        """Return a query without a final semicolon, and refuse parameters that cannot be bound."""
        if cast := re.search(r"(?<![:\w]):(symbols?|start|end)::(\w+)", query):
            raise ValueError(f"write CAST(:{cast[1]} AS {cast[2]}) in place of {cast[0]}.")
        names = set(SQL_PARAMETER.findall(query))
        for name in names - {"symbol", "symbols", "start", "end"}:
            raise ValueError(
                f"there is no parameter :{name}, only :symbol, :symbols, :start and :end. For a "
                r"plain colon, write \:."
            )
        if {"symbol", "symbols"} <= names:
            raise ValueError("it may have :symbol or :symbols, but not both.")
        query = query.strip().rstrip(";")
        if re.search(r"(?i)\blimit\s+\d+\s*$|\brows\s+only\s*$|^select\s+top\b", query):
            raise ValueError("a limit would lose rows. Take it out, or set page_days instead.")
        return query

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Require one address, and a query that can be asked for a span of time."""
        if (self.url is None) == (self.url_env is None):
            raise ValueError(
                "give either url_env, the variable that holds the database's address, or url."
            )
        if not {"start", "end"} <= set(SQL_PARAMETER.findall(self.query)):
            raise ValueError("query needs a span, as in WHERE time >= :start AND time < :end.")
        return self

    @contextmanager
    def open_client(self, destination: "Destination") -> Iterator["Client"]:
        """Yield a client with a read-only connection to the database."""
        from fdb.sources.feeds.sql import open_sql_client

        with open_sql_client(self, destination) as client:
            yield client

    def service_name(self) -> str:
        """Return the variable's name, or else the address, which has no password."""
        return f"sql:{self.url_env or self.url}"


class Vendor(Source):
    """The settings that every vendor's service has. `timeout` is in seconds."""

    bar: str = "1h"
    url: str
    timeout: float = Field(30, gt=0)
    replace: bool = False
    inapplicable_keys = LAYOUT_KEYS
    offered_bars: ClassVar[tuple[str, ...]]

    @field_validator("url")
    @classmethod
    def _check_url(cls, url: str) -> str:
        """Return the URL without a final slash, and reject one that is not plain http or https."""
        parts = urlsplit(url)
        if parts.scheme not in ("http", "https") or not parts.hostname or "@" in url or parts.query:
            raise ValueError("it must be an http or https address, without a login or a query.")
        return url.rstrip("/")

    @field_validator("bar")
    @classmethod
    def _check_bar_is_offered(cls, bar: str) -> str:
        """Return a bar length in its normal spelling, and reject one that the vendor lacks."""
        bar = format_duration(parse_duration(bar))
        if bar not in cls.offered_bars:
            choices = ", ".join(cls.offered_bars)
            raise ValueError(f"the feed has no {bar} bars. Choose from {choices}.")
        return bar

    def service_name(self) -> str:
        """Return the service's address."""
        return self.url or self.feed


class CryptoExchange(Vendor):
    """An exchange whose name for an instrument is a `pair`, by default the symbol."""

    pair: str | None = Field(None, pattern=PAIR_PATTERN)

    def pair_of(self, ticker: str) -> str:
        """Return the pair's name, or raise `FdbError` if it cannot stand in an address."""
        pair = self.pair or ticker
        if not re.fullmatch(PAIR_PATTERN, pair):
            raise FdbError(f'{pair!r} is no pair of {self.feed}. Give one, as in pair = "btcusd".')
        return pair


class Bitstamp(CryptoExchange):
    """Bitstamp's candles."""

    url: str = "https://www.bitstamp.net"
    recheck_days: int = Field(0, ge=0, le=100_000)
    offered_bars = ("1m", "3m", "5m", "15m", "30m", "1h", "2h", "4h", "6h", "12h", "1d", "3d")

    @contextmanager
    def open_client(self, destination: "Destination") -> Iterator["Client"]:
        """Yield a client of the candles' endpoint."""
        from fdb.sources.feeds.bitstamp import BitstampClient
        from fdb.sources.feeds.http import connect

        with connect(self, destination.rate_limit) as http:
            yield BitstampClient(self, http)


class Binance(CryptoExchange):
    """Binance's dumps. The files of the last `recheck_days` days are checked at each pull."""

    market: Literal["spot", "futures/um", "futures/cm"] = "spot"
    data: Literal["klines", "trades", "aggTrades"] = "klines"
    recheck_days: int = Field(180, ge=0)
    url: str = "https://data.binance.vision"
    inapplicable_keys = LAYOUT_KEYS | {"page_days", "delay_minutes", "replace"}
    offered_bars = ("1s", *Bitstamp.offered_bars, "8h", "1w", "1mo")

    @model_validator(mode="after")
    def _bar_only_for_klines(self) -> Self:
        """Reject a bar length for a feed of trades."""
        if self.data != "klines" and "bar" in self.model_fields_set:
            raise ValueError(f"bar is for klines, and data is {self.data!r}.")
        return self

    @property
    def bar_seconds(self) -> int:
        """Return the length of the feed's bars in seconds, or 0 for trades."""
        return parse_duration(self.bar) if self.data == "klines" else 0

    def pull_into(self, destination: "Destination") -> None:
        """Download and load the dumps that are new or have been republished."""
        from fdb.sources.feeds.binance_pull import pull_dumps

        pull_dumps(self, destination)


class Alpaca(Vendor):
    """Alpaca's bars of US stocks, with the keys in APCA_API_KEY_ID and APCA_API_SECRET_KEY."""

    bar: str = "5m"
    url: str = "https://data.alpaca.markets"
    is_batched = True
    # Its hourly bars begin on the clock hour, so the first would have trades from before the open.
    offered_bars = ("1m", "2m", "3m", "5m", "10m", "15m", "30m", "1d")

    @contextmanager
    def open_client(self, destination: "Destination") -> Iterator["Client"]:
        """Yield a client whose requests carry the user's keys."""
        from fdb.sources.feeds.alpaca import AlpacaClient, read_key_headers
        from fdb.sources.feeds.http import connect

        with connect(self, destination.rate_limit, read_key_headers()) as http:
            yield AlpacaClient(self, http)


class Yahoo(Vendor):
    """Yahoo's bars, through yfinance. With a `url`, requests go to URL/HOST/PATH instead."""

    url: str = ""
    inapplicable_keys = LAYOUT_KEYS | {"page_days"}
    offered_bars = ("1m", "2m", "5m", "15m", "30m", "1h", "1d")

    @contextmanager
    def open_client(self, destination: "Destination") -> Iterator["Client"]:
        """Yield a client that undoes Yahoo's adjustment for splits."""
        from fdb.sources.feeds.yahoo import YahooClient

        yield YahooClient(self, destination.rate_limit)
