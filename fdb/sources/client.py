"""The client of a source that is asked for spans of time, which `paging` drives."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from fdb.market.actions import Action
from fdb.sources.files.options import ReadOptions

# A page aims at this many rows, and a client that can stop early does so beyond the larger number.
# Both are judgements, which trade the number of requests against memory.
PAGE_ROWS = 400_000
MAX_PAGE_ROWS = 1_500_000


class PageTooLargeError(Exception):
    """A client's request to be asked for a shorter span, since this one has too many rows."""


@dataclass(frozen=True)
class PriceRequest:
    """A request for the prices of some tickers from `start` up to, but not including, `end`.

    `pinned` is what `Client.pin` returned at their first pull. `max_rows` is None if the span
    cannot be made shorter.
    """

    tickers: Sequence[str]
    start: datetime
    end: datetime
    pinned: Mapping[str, Any]
    max_rows: int | None = MAX_PAGE_ROWS


@dataclass(frozen=True)
class ReferenceData:
    """What a source says of one instrument, apart from its prices.

    `actions` are all that it knows of from the day `since`. Each of `notes` is about an event on a
    day, which the user may have to declare.
    """

    since: date
    actions: Sequence[Action]
    currency: str | None = None
    notes: Sequence[tuple[date, str]] = ()


class Client(ABC):
    """One pull's connection to a source. Its attributes say how it may be asked.

    Times are in microseconds.
    """

    # Messages call the source by this name.
    name: str
    # These options read its frames.
    options: ReadOptions
    max_tickers = 1
    max_span: int | None = None
    # It has no prices from before this instant.
    earliest: int | None = None
    delay = 0
    # Its idea of a span's ends may be off by this much, as when it takes them for local times.
    margin = 0
    # Its frames may have any instrument, so only rows under a ticker's own name are that ticker's.
    is_unfiltered = False
    # Rows that name no instrument are then refused.
    must_name_rows = False
    # This is added to the message that it has no prices of a ticker.
    advice_if_empty = ""
    # It may give only the first rows of a span, without saying so.
    may_truncate = False
    # A span that it has long left empty will stay so.
    is_punctual = False
    # A stored bar has not changed if its prices are within this ratio, and its volume this amount.
    price_tolerance = 0.0
    size_tolerance = 0.0

    @abstractmethod
    def address(self, ticker: str) -> str:
        """Return the name of a ticker's loads. With another address, all is fetched afresh."""

    @abstractmethod
    def prices(self, request: PriceRequest) -> Any:
        """Return a frame of the requested prices, or None if there are none.

        A frame for several tickers has a column that names them.
        """

    def reference_data(self, tickers: Sequence[str]) -> Mapping[str, ReferenceData]:
        """Return the actions and the currency of those tickers for which the source has any."""
        return {}

    def pin(self) -> Mapping[str, Any]:
        """Return any values that must stay as they are at an instrument's first pull."""
        return {}


def digest_settings(options: ReadOptions, *others: str) -> str:
    """Return a short digest of the settings that decide what prices a source's rows become."""
    meaningful = options.model_dump_json(
        exclude={"skip_bad_rows", "replace"}, exclude_defaults=True
    )
    return hashlib.sha256("\n".join([meaningful, *others]).encode()).hexdigest()[:12]
