"""Fetches Bitstamp's candles."""

import json

import polars as pl

from fdb.common.errors import FdbError
from fdb.common.times import SECOND, parse_duration, to_instant
from fdb.sources.client import Client, PriceRequest
from fdb.sources.feeds.bar_frames import bar_frame, bar_options
from fdb.sources.feeds.http import FeedClient, Reply
from fdb.sources.feeds.settings import Bitstamp

PAGE_BARS = 1000  # The service returns no more at once.
# These error codes in a reply mean that a later try may succeed.
TRANSIENT_CODES = (b"400.002", b"400.067", b"400.068")
FIELDS = ("open", "high", "low", "close", "volume")


class BitstampClient(Client):
    """A client of Bitstamp's endpoint for candles."""

    name = "Bitstamp"
    is_punctual = True

    def __init__(self, source: Bitstamp, http: FeedClient) -> None:
        self._source, self._http = source, http
        self._step = parse_duration(source.bar)
        self.options = bar_options(source)
        self.max_span = PAGE_BARS * self._step * SECOND

    def address(self, ticker: str) -> str:
        """Return the endpoint with the length of the bars and the start."""
        return f"{self._endpoint(ticker)}?step={self._step}#from={self._source.start}"

    def prices(self, request: PriceRequest) -> pl.DataFrame | None:
        """Fetch the candles that open in a span."""
        (ticker,), step = request.tickers, self._step
        # Rounding up gives the opens of the first candle in the span and of the first after it.
        first, stop = (
            -(-to_instant(moment) // (step * SECOND)) * step
            for moment in (request.start, request.end)
        )
        if first == stop:
            return None
        # The service counts `limit` bars back from `end`, and ignores any `start`.
        parameters = {"step": step, "limit": (stop - first) // step, "end": stop - step}
        reply = self._http.get(
            self._endpoint(ticker),
            {**parameters, "exclude_current_candle": "true"},
            lambda body: b"response_code" in body and any(code in body for code in TRANSIENT_CODES),
        )
        candles = self._parse(reply, ticker)
        opens = pl.col("time")
        # A flat bar without volume is an outage. Left out, its slot is flagged as filled.
        is_traded = (pl.col("volume") > 0) | (pl.col("high") > pl.col("low"))
        candles = candles.filter(first <= opens, opens < stop, is_traded)
        return bar_frame(candles.with_columns(pl.from_epoch(opens).dt.replace_time_zone("UTC")))

    def _endpoint(self, ticker: str) -> str:
        """Return the URL of a pair's candles."""
        return f"{self._source.url}/api/v2/ohlc/{self._source.pair_of(ticker).lower()}/"

    def _parse(self, reply: Reply, ticker: str) -> pl.DataFrame:
        """Parse a reply into candles, with their opens in seconds, or raise `FdbError`."""
        url = self._endpoint(ticker)
        if reply.status == 404:
            raise FdbError(f"{url}: Bitstamp has no pair {self._source.pair_of(ticker)!r}.")
        if reply.status != 200:
            raise FdbError(f"{url} answered {reply.status}: {reply.excerpt}")
        try:
            rows = [
                (int(candle["timestamp"]), *(float(candle[key]) for key in FIELDS))
                for candle in json.loads(reply.body)["data"]["ohlc"]
            ]
            schema = {"time": pl.Int64, **dict.fromkeys(FIELDS, pl.Float64)}
            return pl.DataFrame(rows, schema, orient="row")
        except (ValueError, KeyError, TypeError, OverflowError, pl.exceptions.PolarsError):
            raise FdbError(f"{url}: the reply is not a list of candles: {reply.excerpt}") from None
