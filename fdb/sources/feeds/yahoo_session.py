"""Calls yfinance, which is an optional extra and keeps its settings for the whole process."""

import logging
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime
from typing import Any, NamedTuple, TypeVar

import pandas as pd

from fdb.common.errors import FdbError
from fdb.common.proxies import exempt_loopback
from fdb.sources.feeds.settings import Yahoo
from fdb.sources.retries import FeedError, RateLimit, RetryableError, raise_if_retryable

Result = TypeVar("Result")

# Calls take turns, since each changes yfinance's settings. That also keeps their rate low.
_turn = threading.Lock()


class TickerFacts(NamedTuple):
    """What Yahoo says of a ticker: its currency, and its kind, such as EQUITY or CURRENCY."""

    currency: str | None
    instrument_type: str | None


class YahooSession:
    """Makes yfinance's requests with fdb's retries, and words its errors for the user."""

    def __init__(self, source: Yahoo, rate_limit: RateLimit) -> None:
        try:
            import yfinance
        except ImportError:
            raise FeedError(
                'the yahoo feed needs yfinance. In fdb\'s folder, run: pip install ".[yahoo]". '
                "Yahoo's data is for personal use only."
            ) from None
        self._yfinance, self._source, self._rate_limit = yfinance, source, rate_limit

    def actions(self, symbol: str) -> tuple[pd.DataFrame, TickerFacts]:
        """Return all of a ticker's splits, dividends and capital gains by day, and its facts."""

        def fetch(ticker: Any) -> tuple[pd.DataFrame, TickerFacts]:
            # Unlike `history`, this keeps the currency of a dividend.
            events = ticker.get_actions(period="max")
            metadata = ticker.get_history_metadata()
            return events, TickerFacts(metadata.get("currency"), metadata.get("instrumentType"))

        return self._call(symbol, fetch)

    def history(
        self, symbol: str, bar: str, start: datetime, end: datetime | None
    ) -> pd.DataFrame | None:
        """Return a ticker's bars as Yahoo gives them, or None if it has none in the span."""

        def fetch(ticker: Any) -> pd.DataFrame | None:
            try:
                return ticker.history(
                    start=start,
                    end=end,
                    interval=bar,
                    auto_adjust=False,
                    actions=False,
                    repair=False,
                    timeout=self._source.timeout,
                )
            except self._yfinance.exceptions.YFPricesMissingError as error:
                reason = getattr(error, "yahoo_reason", None) or ""
                if reason and "doesn't exist" not in reason:
                    raise
                return None

        return self._call(symbol, fetch)

    def _call(self, symbol: str, fetch: Callable[[Any], Result]) -> Result:
        """Call `fetch` with a new `Ticker`, and try again after a failure that may pass."""
        errors = self._yfinance.exceptions

        def request() -> Result:
            try:
                with self._configured():
                    return fetch(self._yfinance.Ticker(symbol))
            except errors.YFRateLimitError:
                raise RetryableError("too many requests", is_rate_limit=True) from None
            except errors.YFTickerMissingError as error:
                raise _unknown_ticker(symbol, error.rationale) from None
            except (errors.YFDataException, ValueError) as error:  # An error page is not JSON.
                raise RetryableError(f"{type(error).__name__}: {error}".rstrip(". ")) from None
            except Exception as error:
                raise_if_retryable(error)
                if getattr(getattr(error, "response", None), "status_code", None) == 404:
                    raise _unknown_ticker(symbol, "status 404") from None
                raise

        return self._rate_limit.call("Yahoo", self._source.retries, request)

    @contextmanager
    def _configured(self) -> Iterator[None]:
        """Have yfinance raise its errors and use the source's `url`, and then put all back."""
        debug, logger = self._yfinance.config.debug, logging.getLogger("yfinance")
        with _turn:
            saved = debug.hide_exceptions, logger.disabled
            debug.hide_exceptions, logger.disabled = False, True
            # A reply that it has kept may be from before a split.
            self._yfinance.data.YfData.cache_get.cache_clear()
            try:
                with _redirected(self._source.url):
                    yield
            finally:
                debug.hide_exceptions, logger.disabled = saved


@contextmanager
def _redirected(url: str) -> Iterator[None]:
    """Send yfinance's requests for https://HOST/PATH to URL/HOST/PATH, if there is a `url`."""
    if not url:
        yield
        return
    from curl_cffi.requests import Session
    from yfinance.data import YfData

    class Mirror(Session):  # type: ignore[type-arg]
        """A session that asks only the mirror."""

        def request(self, method: Any, url: str, *arguments: Any, **options: Any) -> Any:
            """Make a request of the mirror, without following redirects away from it."""
            options["allow_redirects"] = False
            address = f"{mirror}/{url.partition('://')[2]}"
            return super().request(method, address, *arguments, **options)

    mirror = url
    exempt_loopback(url)
    YfData(session=Mirror())
    try:
        yield
    finally:
        YfData(session=Session(impersonate="chrome"))


def _unknown_ticker(symbol: str, reason: str) -> FdbError:
    """Return the error for a ticker of which Yahoo has nothing."""
    return FdbError(
        f"Yahoo has no prices of {symbol!r} ({reason}). Look up its name on finance.yahoo.com, and "
        'give that in the source, as in ticker = "VOD.L".'
    )
