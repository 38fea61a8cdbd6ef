"""`Source`, the one interface through which prices are pulled."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date, datetime
from typing import TYPE_CHECKING, Any, ClassVar, Self

from pydantic import Field, model_validator

from fdb.sources.files.options import ReadOptions

if TYPE_CHECKING:  # These load the file readers, which settings do not need.
    from fdb.sources.client import Client
    from fdb.sources.destination import Destination


class Source(ReadOptions):
    """The base class of a source of prices, such as a vendor's service.

    A subclass defines `prices`, and may define `actions`. Its annotated fields are its settings in
    fdb.toml, beside those below and the options of `ingest`. Register it with `register_source`.

    fdb chooses the spans to ask for, resumes, reads recent days again, holds back unfinished bars
    and records each load. It tries again after a `ConnectionError` or a `TimeoutError`, and after
    an error of httpx, requests or urllib with the status 408, 429 or 5xx.

    Attributes
    ----------
    start : date
        The first day to fetch.
    ticker : str, optional
        The source's name for the instrument, if that is not its symbol.
    recheck_days : int, default 5
        How many days before the last price each pull reads again, for late and corrected rows.
    page_days : int, optional
        The most days to ask for at once.
    delay_minutes : float, optional
        How far the source lags behind the market. A bar is finished that long after its end.
    retries : int, default 4
        How often to try again after a failure that may pass.
    replace : bool, default True
        Whether a reply supersedes the stored prices between its first and its last.

    See Also
    --------
    register_source : Make a source usable by name.

    Examples
    --------
    >>> import fdb
    >>> import pandas as pd
    >>> class Archive(fdb.Source):
    ...     folder: str
    ...
    ...     def prices(self, symbol, start, end):
    ...         bars = pd.read_csv(f"{self.folder}/{symbol}.csv", parse_dates=["time"])
    ...         return bars[(start <= bars.time) & (bars.time < end)]
    >>> Archive(folder="bars", start="2024-01-01").recheck_days
    5
    """

    feed: str = ""
    start: date
    ticker: str | None = Field(None, min_length=1)
    recheck_days: int = Field(5, ge=0, le=100_000)
    page_days: int | None = Field(None, ge=1, le=100_000)
    delay_minutes: float | None = Field(None, ge=0, le=100_000)
    retries: int = Field(4, ge=0, le=10)
    replace: bool = True

    # What follows `actions` is internal: only fdb's own sources override it.
    inapplicable_keys: ClassVar[frozenset[str]] = frozenset()
    # Instruments that have equal settings of such a source are pulled together.
    is_batched: ClassVar[bool] = False

    def prices(self, symbol: str, start: datetime, end: datetime) -> Any:
        """Return an instrument's ticks or bars in a span of time, as they traded.

        Parameters
        ----------
        symbol : str
            The setting `ticker`, or else the instrument's symbol.
        start, end : datetime
            The span, in UTC. It includes `start` and excludes `end`.

        Returns
        -------
        DataFrame or None
            Any frame that `ingest` takes, with prices that are not adjusted for later splits or
            dividends. It may be empty, or have only the first part of the span.
        """
        raise NotImplementedError

    def actions(self, symbol: str) -> Any:
        """Return all of an instrument's splits and dividends since `start`.

        Parameters
        ----------
        symbol : str
            The setting `ticker`, or else the instrument's symbol.

        Returns
        -------
        DataFrame or None
            The columns `day` (the ex-date), `split` (new shares for each old one) and `dividend`.
            The rows of one day are combined. By default a source has no actions.
        """
        return None

    @model_validator(mode="after")
    def _refuse_inapplicable_keys(self) -> Self:
        """Refuse a key that this source would pass over."""
        if keys := sorted(self.model_fields_set & self.inapplicable_keys):
            raise ValueError(f"{keys[0]} does not apply to {self.feed or 'a drop folder'}.")
        return self

    def pull_into(self, destination: "Destination") -> None:
        """Hand what is new to `destination`. By default, ask `open_client` for spans of time."""
        from fdb.sources.paging import pull_by_time

        with self.open_client(destination) as client:
            pull_by_time(self, client, destination)

    @contextmanager
    def open_client(self, destination: "Destination") -> Iterator["Client"]:
        """Yield the client for one pull. By default, it calls `prices` and `actions`."""
        from fdb.sources.plugin_client import PluginClient

        yield PluginClient(self, destination.rate_limit)

    def service_name(self) -> str:
        """Return the name of the service, whose rate limit all its instruments share."""
        return self.feed

    def reading_options(self) -> ReadOptions:
        """Return only the options of `fdb ingest`, which may be recorded with a load."""
        return ReadOptions(**{key: getattr(self, key) for key in ReadOptions.model_fields})
