"""Mocks of Alpaca and Yahoo, which serve simulated stocks in those services' own ways."""

import json
from dataclasses import dataclass, field
from datetime import UTC, date, datetime, time, timedelta
from math import prod
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from fdb.common import times
from fdb.market.calendars.calendar import Calendar
from tests.support.exchange_mock import Service

NEW_YORK = ZoneInfo("America/New_York")
PRICES = ["open", "high", "low", "close"]


def simulate_bars(opens, seed=0, level=520.0):
    """Return simulated bars in whole cents, indexed by the times at which they open."""
    rng = np.random.default_rng(seed)
    closes = level * np.exp(rng.normal(0, 0.002, len(opens) + 1).cumsum())
    ends = np.array([closes[:-1], closes[1:]])
    prices = [ends[0], ends.max(0) + 0.03, ends.min(0) - 0.03, ends[1]]
    bars = pd.DataFrame(dict(zip(PRICES, np.round(prices, 2), strict=True)), index=opens)
    return bars.assign(volume=rng.integers(100, 10_000, len(opens))).rename_axis("time")


def session_opens(first, last, minutes):
    """Return the opens of the bars of that length in New York's sessions from `first` to `last`."""
    sessions = Calendar(calendar="XNYS").sessions(first, last)
    step = minutes * 60 * times.SECOND
    opens = [t for session in sessions for t in range(session.open, session.close, step)]
    return pd.to_datetime(opens, unit="us", utc=True)


@dataclass
class Stock:
    """A stock's bars as they traded, with its splits and dividends by ex-date."""

    bars: pd.DataFrame
    splits: dict[date, float] = field(default_factory=dict)
    dividends: dict[date, float] = field(default_factory=dict)

    def split(self, day, ratio):
        """Split the stock from a day in New York on, which changes the bars from then."""
        is_after = self.bars.index.tz_convert(NEW_YORK).date >= day
        self.bars.loc[is_after, PRICES] = (self.bars.loc[is_after, PRICES] / ratio).round(2)
        self.splits[day] = ratio

    def daily(self):
        """Return a bar for each day in New York, indexed by its midnight there."""
        days = self.bars.groupby(self.bars.index.tz_convert(NEW_YORK).normalize())
        rules = {"open": "first", "high": "max", "low": "min", "close": "last", "volume": "sum"}
        return days.agg(rules)


def json_reply(body, status=200):
    """Return a mock's answer with a JSON body."""
    return status, json.dumps(body).encode(), {"Content-Type": "application/json"}


class AlpacaMock(Service):
    """Alpaca's stock bars and corporate actions, on the free plan."""

    KEY_ID, SECRET_KEY = "PKTESTKEYID", "hunter2-not-for-any-log"

    def __init__(self):
        super().__init__()
        self.stocks = {}
        self.other_actions = {}  # more rows for each list of actions
        self.page_sizes = []  # the next pages are this short, whatever their limit

    def route(self, path, query):
        """Check the keys, and answer a request for bars or for actions."""
        keys = (self.headers["APCA-API-KEY-ID"], self.headers["APCA-API-SECRET-KEY"])
        if keys != (self.KEY_ID, self.SECRET_KEY):
            return json_reply({"message": "forbidden."}, 403)
        symbols = sorted(query["symbols"].split(","))
        for symbol in symbols:
            if not symbol.replace(".", "").isalpha():
                return json_reply({"message": f"invalid symbol: {symbol}"}, 400)
        stocks = {symbol: self.stocks[symbol] for symbol in symbols if symbol in self.stocks}
        if path == "/v2/stocks/bars":
            return self._bars(stocks, query)
        return self._actions(stocks, query) if path == "/v1/corporate-actions" else (404, b"")

    def _bars(self, stocks, query):
        """Answer with bars in order of symbol and time. Both ends of the span are included."""
        start, end = (datetime.fromisoformat(query[key]) for key in ("start", "end"))
        if end > times.to_datetime(times.now()) - timedelta(minutes=15):
            message = "subscription does not permit querying recent SIP data"
            return json_reply({"message": message}, 403)
        assert (query.get("adjustment", "raw"), query.get("feed", "sip")) == ("raw", "sip")
        rows = []
        for symbol, stock in stocks.items():
            bars = stock.daily() if query["timeframe"] == "1Day" else stock.bars
            bars = bars[(start <= bars.index) & (bars.index <= end)].tz_convert(UTC)
            for moment, *values in bars.itertuples():
                bar = dict(zip("ohlcv", values, strict=True)) | {"n": 7, "vw": values[3]}
                rows.append((symbol, {"t": f"{moment:%Y-%m-%dT%H:%M:%SZ}", **bar}))
        return self._page("bars", rows, query, 1000)

    def _actions(self, stocks, query):
        """Answer with the actions that are processed in the span, which for a dividend is late."""
        rows = []
        for symbol, stock in stocks.items():
            for day, ratio in stock.splits.items():
                rates = {"new_rate": max(ratio, 1), "old_rate": max(1 / ratio, 1)}
                kind = "forward_splits" if ratio > 1 else "reverse_splits"
                ids = {"cusip": "1", "old_cusip": "1", "new_cusip": "2"}
                rows.append((kind, self._action(symbol, day, 0) | rates | ids))
            for day, rate in stock.dividends.items():
                facts = {"rate": rate, "special": False, "foreign": False, "cusip": "1"}
                rows.append(("cash_dividends", self._action(symbol, day, 15) | facts))
        rows += [(kind, row) for kind, more in self.other_actions.items() for row in more]
        rows = [row for row in rows if query["start"] <= row[1]["process_date"] <= query["end"]]
        return self._page("corporate_actions", rows, query, 100)

    def _action(self, symbol, day, n_days_later):
        """Return the fields that every action has."""
        processed = str(day + timedelta(n_days_later))
        row_id = "00000000-0000-4000-8000-000000000000"
        return {"id": row_id, "symbol": symbol, "ex_date": str(day), "process_date": processed}

    def _page(self, name, rows, query, default_limit):
        """Answer with one page of (key, row) pairs, as lists by key."""
        first = int(query.get("page_token", 0))
        size = self.page_sizes.pop(0) if self.page_sizes else int(query.get("limit", default_limit))
        lists = {}
        for key, row in rows[first : first + size]:
            lists.setdefault(key, []).append(row)
        # Tokens differ even after an empty page.
        token = "0" * len(self.requests) + str(first + size) if first + size < len(rows) else None
        return json_reply({name: lists, "next_page_token": token})


class YahooMock(Service):
    """Yahoo's charts at /HOST/PATH. Prices are divided by all later splits, as 32-bit floats."""

    KEPT_DAYS = (("1m", 30), ("2m", 60), ("5m", 60), ("15m", 60), ("1h", 730))

    def __init__(self):
        super().__init__()
        self.stocks = {}
        self.meta = {}  # what differs from a US stock's, by symbol
        self.dividend_currency = None
        self.split_power = 1  # how many times a split is applied
        self.lists_splits = True
        self.chart_troubles = []  # the next answers to requests for charts

    def route(self, path, query):
        """Answer a request for a cookie, a crumb or a chart."""
        if path.endswith("/v1/test/getcrumb"):
            return 200, b"a-crumb"
        if "/v8/finance/chart/" not in path:
            return 404, b""
        if self.chart_troubles:
            return self.chart_troubles.pop(0)
        symbol, interval = path.rpartition("/")[2], query["interval"]
        if symbol not in self.stocks:
            return self._error(404, "Not Found", "No data found, symbol may be delisted")
        now = times.now() // times.SECOND
        start = int(query.get("period1", now - times.DAY_SECONDS))
        end = int(query.get("period2", now))
        is_too_long = interval == "1m" and min(end, now) - start > 8 * times.DAY_SECONDS
        if is_too_long or now - start > dict(self.KEPT_DAYS).get(interval, 1e9) * times.DAY_SECONDS:
            return self._error(422, "Unprocessable Entity", f"{interval} data not available")
        chart = self._chart(symbol, interval, start, end)
        return json_reply({"chart": {"result": [chart], "error": None}})

    def _error(self, status, code, description):
        """Return Yahoo's answer to a request that it refuses."""
        error = {"code": code, "description": description}
        return json_reply({"chart": {"result": None, "error": error}}, status)

    def _chart(self, symbol, interval, start, end):
        """Return the chart of a span. It lists only the span's events, but reflects all splits."""
        stock = self.stocks[symbol]
        bars = stock.bars
        if interval == "1d":
            bars = stock.daily()
            bars.index += pd.Timedelta("09:30:00")
        seconds = bars.index.as_unit("s").asi8
        bars = bars[(start <= seconds) & (seconds < end)]

        def factor(day):
            return prod(ratio for ex, ratio in stock.splits.items() if ex > day) ** self.split_power

        def events(amounts, describe):
            opens = {day: datetime.combine(day, time(9, 30), NEW_YORK) for day in amounts}
            stamps = {day: int(moment.timestamp()) for day, moment in opens.items()}
            return {
                str(stamp): {"date": stamp, **describe(day, amounts[day])}
                for day, stamp in stamps.items()
                if start <= stamp < end
            }

        factors = np.array([*map(factor, bars.index.tz_convert(NEW_YORK).date)])
        quote = {name: (bars[name] / factors).astype("float32").tolist() for name in PRICES}
        quote["volume"] = (bars.volume * factors).round().astype(int).tolist()
        currency = {"currency": self.dividend_currency} if self.dividend_currency else {}
        period = {"timezone": "EDT", "start": end, "end": end, "gmtoffset": -14400}
        meta = {
            "symbol": symbol,
            "currency": "USD",
            "instrumentType": "EQUITY",
            "exchangeTimezoneName": "America/New_York",
            "priceHint": 2,
            "validRanges": ["1d", "5d", "1mo", "max"],
            "currentTradingPeriod": dict.fromkeys(("pre", "regular", "post"), period),
        }
        chart = {"meta": meta | self.meta.get(symbol, {}), "indicators": {"quote": [{}]}}
        if len(bars):
            chart["timestamp"] = bars.index.as_unit("s").asi8.tolist()
            chart["indicators"] = {"quote": [quote], "adjclose": [{"adjclose": quote["close"]}]}
            chart["events"] = {
                "splits": events(
                    stock.splits if self.lists_splits else {},
                    lambda _, ratio: {"numerator": max(ratio, 1), "denominator": max(1 / ratio, 1)},
                ),
                "dividends": events(
                    stock.dividends,
                    lambda day, amount: {"amount": round(amount / factor(day), 6), **currency},
                ),
            }
        return chart
