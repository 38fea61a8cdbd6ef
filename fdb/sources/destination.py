"""What a source sees of the database while it is being pulled."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any, Protocol

from fdb.market.calendars.calendar import Calendar
from fdb.sources.client import ReferenceData
from fdb.sources.files.inputs import PriceFile
from fdb.sources.pages import Page
from fdb.sources.retries import RateLimit


class EarlierLoad(Protocol):
    """What a source needs to know about a load in the database."""

    @property
    def sha256(self) -> str:
        """Return the digest of what was loaded."""

    @property
    def reading(self) -> Mapping[str, Any]:
        """Return how it was read, and any state that its pull left for the next."""


class StoredDay(Protocol):
    """What a source needs to know about a day of prices in the database."""

    @property
    def n_prices(self) -> int:
        """Return the number of prices stored for the day."""

    @property
    def last_ts(self) -> int | None:
        """Return the time of the day's last price in microseconds, or None if it has none."""


@dataclass(frozen=True)
class LoadedFiles:
    """The symbols that got a load from some files, and the reader's notes on the first file."""

    symbols: Collection[str]
    notes: Sequence[str]
    has_unfinished_bars: bool


class Destination(Protocol):
    """One pull of instruments that share a source. Each method that writes is one transaction.

    `calendars` has the instruments by symbol, and relative paths start from `folder`. With
    `is_recheck`, nothing that was loaded before is assumed to be unchanged. `is_quick` marks a poll
    for late prices, which need not look far back. An address names a file or a feed in `bi.loads`.
    """

    calendars: Mapping[str, Calendar]
    folder: Path
    is_recheck: bool
    is_quick: bool
    rate_limit: RateLimit

    def all_loads(self, symbol: str) -> Mapping[str, EarlierLoad]:
        """Return an instrument's last load from each address."""

    def last_loads(self, addresses: Mapping[str, str]) -> Mapping[str, EarlierLoad]:
        """Return each symbol's last load from the address that is given for it, if it has one."""

    def retracted_digests(self) -> Mapping[str, Collection[str]]:
        """Return the symbols for which a file's load was retracted, by the file's digest."""

    def stored_days(
        self, symbol: str, bar_seconds: int, first: date, last: date
    ) -> Mapping[date, StoredDay]:
        """Return an instrument's stored days of one bar length, from `first` through `last`."""

    def load_files(self, files: Sequence[PriceFile]) -> LoadedFiles:
        """Load files, or none of them if one is refused."""

    def load_page(self, page: Page) -> None:
        """Store what a page changes, for each of its instruments that has not failed."""

    def record(
        self, symbol: str, address: str, state: Mapping[str, Any], sha256: str | None = None
    ) -> None:
        """Leave state for later pulls, as a load without prices."""

    def store_reference_data(self, by_symbol: Mapping[str, ReferenceData]) -> None:
        """Store a new version of each action and currency that has changed."""

    def note(self, symbol: str, text: str) -> None:
        """Tell the user something about an instrument."""

    def fail(self, symbols: Iterable[str], error: Exception) -> None:
        """Record that these instruments could not be pulled, or not in full."""

    def isolate(self, symbols: Iterable[str]) -> AbstractContextManager[None]:
        """Record a block's error as these symbols' failure, unless the whole source has failed."""
