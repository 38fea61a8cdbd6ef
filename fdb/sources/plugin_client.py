"""The client for a user's `Source`, which calls its `prices` and `actions`."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

from fdb.common.errors import FdbError
from fdb.sources.action_frames import read_action_frame
from fdb.sources.base import Source
from fdb.sources.client import Client, PriceRequest, ReferenceData, digest_settings
from fdb.sources.files.frames import Frame
from fdb.sources.retries import RateLimit, raise_if_retryable


class PluginClient(Client):
    """A client that asks a user's source for one ticker at a time, and retries for it."""

    may_truncate = True

    def __init__(self, source: Source, rate_limit: RateLimit) -> None:
        self._source, self._rate_limit = source, rate_limit
        self.name, self.options = source.feed, source.reading_options()

    def address(self, ticker: str) -> str:
        """Return the name of a ticker's loads. It lacks the plugin's fields, which may be keys."""
        digest = digest_settings(self.options)
        return f"{self.name}:{ticker}#options={digest}&from={self._source.start}"

    def prices(self, request: PriceRequest) -> Any:
        """Return the frame that the source's `prices` gives."""
        (ticker,) = request.tickers
        return self._call(
            "prices", partial(self._source.prices, ticker, request.start, request.end)
        )

    def reference_data(self, tickers: Sequence[str]) -> Mapping[str, ReferenceData]:
        """Return the actions that the source's `actions` gives, if it has that method."""
        (ticker,) = tickers
        frame = self._call("actions", partial(self._source.actions, ticker))
        if frame is None:
            return {}
        actions = read_action_frame(frame, f"the actions of {self.name}", ticker)
        return {ticker: ReferenceData(self._source.start, actions.get(ticker, ()))}

    def _call(self, method: str, call: Callable[[], Any]) -> Any:
        """Call one of the source's methods, with retries, and check that it gives a frame."""

        def request() -> Any:
            try:
                return call()
            except Exception as error:
                raise_if_retryable(error)
                raise

        frame = self._rate_limit.call(self.name, self._source.retries, request)
        if not isinstance(frame, Frame | None):
            raise FdbError(
                f"{type(self._source).__name__}.{method} returned a {type(frame).__name__}. "
                "It must return a pandas or polars frame, or None."
            )
        return frame
