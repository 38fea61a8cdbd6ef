"""Fetches bars as traded, with splits and dividends, from Alpaca's market data service."""

import json
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import date, timedelta
from typing import Any

import polars as pl

from fdb.common import times
from fdb.common.errors import FdbError
from fdb.market.actions import Action
from fdb.sources.action_frames import check_amount, combine_actions
from fdb.sources.client import Client, PageTooLargeError, PriceRequest, ReferenceData
from fdb.sources.feeds.bar_frames import bar_frame, bar_options
from fdb.sources.feeds.http import FeedClient, Reply
from fdb.sources.feeds.settings import Alpaca
from fdb.sources.retries import FeedError
from fdb.sources.secrets import read_secret

KEY_VARIABLES = {"APCA-API-KEY-ID": "APCA_API_KEY_ID", "APCA-API-SECRET-KEY": "APCA_API_SECRET_KEY"}
# The service returns no more rows at once.
MAX_BARS, MAX_ACTIONS = 10_000, 1000
# The free plan has the whole market only up to 15 minutes ago.
FREE_PLAN_DELAY_MINUTES = 16
# Actions are listed by the day on which they are processed, which may be long after the ex-date.
ACTIONS_AHEAD = timedelta(days=180)
CURRENCY = "USD"
FIELDS = {"t": "time", "o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}
# Other kinds of action may name the instrument in any of these fields, and their day in these.
SYMBOL_FIELDS = ("symbol", "source_symbol", "old_symbol", "acquiree_symbol")
DAY_FIELDS = ("ex_date", "effective_date", "process_date")


def read_key_headers() -> dict[str, str]:
    """Return the headers that carry the user's keys, which come from the environment."""
    headers = {}
    for header, variable in KEY_VARIABLES.items():
        key = read_secret(variable, "the value that Alpaca's dashboard shows under API keys")
        if not (key.isascii() and key.isprintable()):
            raise FeedError(f"{variable} has characters that no key has. Copy it again.")
        headers[header] = key
    return headers


class AlpacaClient(Client):
    """A client of Alpaca's endpoints for stock bars and corporate actions."""

    name = "Alpaca"
    # It is a judgement, which keeps the address of a request short.
    max_tickers = 200

    def __init__(self, source: Alpaca, http: FeedClient) -> None:
        self._source, self._http = source, http
        self._is_daily = source.bar == "1d"
        self.options = bar_options(source)
        self.delay = FREE_PLAN_DELAY_MINUTES * 60 * times.SECOND

    def address(self, ticker: str) -> str:
        """Return the endpoint with the ticker, the length of the bars and the start."""
        query = f"symbols={ticker}&timeframe={self._timeframe()}"
        return f"{self._source.url}/v2/stocks/bars?{query}#from={self._source.start}"

    def pin(self) -> Mapping[str, Any]:
        """Return the day whose company a ticker means, so that a reused one joins no other."""
        today = times.to_datetime(times.now()).astimezone(times.parse_zone("America/New_York"))
        return {"asof": str(today.date())}

    def prices(self, request: PriceRequest) -> pl.DataFrame | None:
        """Fetch the whole market's bars that open in a span, without any adjustment."""
        parameters = {
            "symbols": ",".join(request.tickers),
            "timeframe": self._timeframe(),
            "start": f"{request.start:%Y-%m-%dT%H:%M:%SZ}",
            # The service includes the end.
            "end": f"{request.end - timedelta(seconds=1):%Y-%m-%dT%H:%M:%SZ}",
            "adjustment": "raw",
            "feed": "sip",
            "limit": MAX_BARS,
            **request.pinned,
        }
        if request.end - request.start < timedelta(seconds=1):
            return None
        frames, n_rows = [], 0
        for bars in self._pages("/v2/stocks/bars", "bars", parameters):
            frames.append(self._parse_bars(bars))
            n_rows += len(frames[-1])
            if request.max_rows and n_rows > request.max_rows:
                raise PageTooLargeError
        return pl.concat(frames)

    def reference_data(self, tickers: Sequence[str]) -> Mapping[str, ReferenceData]:
        """Fetch all splits and dividends since the start, and note the other corporate actions."""
        start = self._source.start
        parameters: dict[str, str | int] = {
            "symbols": ",".join(tickers),
            "start": str(start),
            "end": str(max(times.to_utc_date(times.now()), start) + ACTIONS_AHEAD),
            "limit": MAX_ACTIONS,
        }
        actions, notes = defaultdict(list), defaultdict(list)
        for lists in self._pages("/v1/corporate-actions", "corporate_actions", parameters):
            try:
                for kind, rows in lists.items():
                    for row in rows or ():
                        ticker = next((row[key] for key in SYMBOL_FIELDS if key in row), None)
                        day = date.fromisoformat(next(filter(None, map(row.get, DAY_FIELDS))))
                        if action := _read_action(kind, row, day):
                            actions[ticker].append(action)
                        else:
                            notes[ticker].append((day, _describe_other_action(kind, row, day)))
            except (ValueError, KeyError, TypeError, ZeroDivisionError, StopIteration) as error:
                raise FdbError(f"Alpaca lists an action that cannot be read: {error!r}.") from None
        return {
            ticker: ReferenceData(start, combine_actions(actions[ticker]), CURRENCY, notes[ticker])
            for ticker in tickers
        }

    def _timeframe(self) -> str:
        """Return the length of the bars as the service writes it."""
        return "1Day" if self._is_daily else f"{self._source.bar.removesuffix('m')}Min"

    def _pages(
        self, path: str, key: str, parameters: Mapping[str, str | int]
    ) -> Iterator[Mapping[str, Any]]:
        """Yield the entry `key` of each page of a reply. A page may be short, or even empty."""
        url = self._source.url + path
        tokens: list[str] = []
        while True:
            token = {"page_token": tokens[-1]} if tokens else {}
            reply = self._http.get(url, {**parameters, **token})
            _require_success(url, reply)
            try:
                body = json.loads(reply.body)
                entries, next_token = dict(body[key] or {}), body.get("next_page_token")
            except (ValueError, KeyError, TypeError):
                raise FeedError(f"{url}: the reply has no {key}: {reply.excerpt}") from None
            yield entries
            if not next_token:
                return
            if next_token in tokens:
                raise FeedError(f"{url} gives the same page again and again.")
            tokens.append(next_token)

    def _parse_bars(self, bars: Mapping[str, Any]) -> pl.DataFrame:
        """Convert one page's lists of bars by ticker to a frame."""
        schema = {"symbol": pl.String, **dict.fromkeys(FIELDS.values(), pl.Float64)}
        try:
            rows = [
                (ticker, *(bar[key] for key in FIELDS))
                for ticker, ticker_bars in bars.items()
                for bar in ticker_bars
            ]
            frame = pl.DataFrame(rows, schema | {"time": pl.String}, orient="row")
            opens = pl.col("time").str.to_datetime("%+", time_zone="UTC", time_unit="us")
            if self._is_daily:  # It is stamped at New York's midnight.
                opens = opens.dt.convert_time_zone("America/New_York").dt.date()
            return bar_frame(frame.with_columns(opens))
        except (KeyError, TypeError, pl.exceptions.PolarsError):
            raise FdbError(f"Alpaca's reply is not a list of bars: {str(bars)[:200]}") from None


def _require_success(url: str, reply: Reply) -> None:
    """Raise an error that says what to do, unless the service has answered the request."""
    if reply.status == 200:
        return
    try:
        message = str(json.loads(reply.body)["message"])[:200]
    except (ValueError, KeyError, TypeError):
        message = reply.excerpt
    refusal = f"{url} answered {reply.status}: {message.rstrip('.')}."
    if "subscription" in message.lower():
        raise FeedError(
            f"{refusal} On the free plan, delay_minutes must be at least "
            f"{FREE_PLAN_DELAY_MINUTES}, and this machine's clock must be right."
        )
    if reply.status in (401, 403):
        raise FeedError(f"{refusal} Check {' and '.join(KEY_VARIABLES.values())}.")
    if reply.status in (400, 422):
        raise FdbError(f"{refusal} If Alpaca has another name for it, give that as ticker.")
    # A redirect is not followed, since it would take the keys to another host.
    raise FeedError(f"{url} answered {reply.status}. Check the source's url.")


def _read_action(kind: str, row: Mapping[str, Any], day: date) -> Action | None:
    """Return the split or dividend in a row of the list `kind`, or None if it is something else."""
    if kind in ("forward_splits", "reverse_splits"):
        return Action(day, split=check_amount("split", row["new_rate"] / row["old_rate"]))
    if kind == "stock_dividends":
        return Action(day, split=check_amount("split", 1.0 + row["rate"]))
    if kind == "cash_dividends" and (row.get("currency") or CURRENCY) == CURRENCY:
        return Action(day, dividend=check_amount("dividend", float(row["rate"])))
    return None


def _describe_other_action(kind: str, row: Mapping[str, Any], day: date) -> str:
    """Return a note on a corporate action that fdb cannot apply by itself."""
    noun = kind.removesuffix("s").replace("_", " ")
    if kind == "cash_dividends":
        noun = f"dividend of {row['rate']} {row['currency']}"
    return (
        f"Alpaca lists a {noun} on {day}, which is not applied. If it changed the price, declare "
        "it in the file of actions."
    )
