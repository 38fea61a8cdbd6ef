"""Fetches Yahoo's bars through yfinance, and restores the prices at which they traded.

Yahoo divides every price and dividend by all later splits, and multiplies volumes by them.
"""

from collections.abc import Iterator, Mapping, Sequence
from datetime import date, datetime, timedelta
from math import log

import numpy as np
import pandas as pd
import polars as pl

from fdb.common import times
from fdb.common.arrays import Floats
from fdb.common.errors import FdbError
from fdb.market.actions import Action
from fdb.sources.action_frames import combine_actions
from fdb.sources.client import Client, PriceRequest, ReferenceData
from fdb.sources.feeds.bar_frames import bar_frame, bar_options
from fdb.sources.feeds.settings import Yahoo
from fdb.sources.feeds.yahoo_session import YahooSession
from fdb.sources.retries import RateLimit

# Yahoo keeps bars of each length for so many days, and gives at most 8 days of minutes at once.
KEPT_DAYS = {"1m": 30, "2m": 60, "5m": 60, "15m": 60, "30m": 60, "1h": 730}
MINUTES_SPAN = timedelta(days=7)
# It shows most exchanges outside the US 15 or 20 minutes late.
EXCHANGE_DELAY_MINUTES = 20
UNDELAYED_TYPES = ("CRYPTOCURRENCY", "CURRENCY")
# Its prices are 32-bit floats, which are off by up to this ratio. Dividends have 6 decimals.
FLOAT32_ERROR = 6.5e-8
DIVIDEND_ERROR = 5.1e-7
# A smaller split cannot be told from an ordinary move, and so is not checked against the prices.
MIN_CHECKED_SPLIT = 1.45
PRICE_COLUMNS = ("Open", "High", "Low", "Close")


class YahooClient(Client):
    """A client for one ticker. It reads the splits first, since they are needed for the prices."""

    name = "Yahoo"
    price_tolerance = 1e-6

    def __init__(self, source: Yahoo, rate_limit: RateLimit) -> None:
        self._source, self._session = source, YahooSession(source, rate_limit)
        self._splits: dict[date, float] = {}
        self.options = bar_options(source)
        if source.bar in KEPT_DAYS:
            self.earliest = times.day_start(first_kept_day(source.bar))

    def address(self, ticker: str) -> str:
        """Return the ticker with the length of the bars and the start."""
        return f"yahoo:{ticker}?interval={self._source.bar}#from={self._source.start}"

    def reference_data(self, tickers: Sequence[str]) -> Mapping[str, ReferenceData]:
        """Fetch the currency, and all splits and dividends, the latter as they were paid."""
        (ticker,) = tickers
        events, facts = self._session.actions(ticker)
        if facts.instrument_type == "CURRENCY" and self._source.bar == "1d":
            raise FdbError(
                "Yahoo's daily closes of currencies are really the day's opens, and so a day late. "
                'Set bar = "1h".'
            )
        if facts.instrument_type not in UNDELAYED_TYPES:
            self.delay = EXCHANGE_DELAY_MINUTES * 60 * times.SECOND
        rows = [(moment.date(), row) for moment, row in events.iterrows()]
        self._splits = {day: row["Stock Splits"] for day, row in rows if row.get("Stock Splits")}
        actions, notes = [], []
        for day, row in rows:
            paid = row.get("Dividends", 0.0) + row.get("Capital Gains", 0.0)
            factor = self._later_splits(np.array([day], "datetime64[D]"))
            dividend = float(shortest_decimals(paid * factor, DIVIDEND_ERROR * factor)[0])
            if (currency := row.get("Dividends FX")) and currency != facts.currency:
                note = (
                    f"Yahoo gives the dividend on {day} as {dividend:g} {currency}, and prices in "
                    f"{facts.currency}, so it is not applied. Declare it in the file of actions."
                )
                notes.append((day, note))
                dividend = 0.0
            actions.append(Action(day, float(self._splits.get(day, 1)), dividend))
        start = self._source.start
        return {ticker: ReferenceData(start, combine_actions(actions), facts.currency, notes)}

    def prices(self, request: PriceRequest) -> pl.DataFrame | None:
        """Fetch the bars from the request's start through today, and undo the later splits."""
        (ticker,) = request.tickers
        parts = [*self._histories(ticker, request.start)]
        if not parts:
            return None
        bars = pd.concat(parts)
        # A row may have only a dividend, and the last may be the latest trade rather than a bar.
        bars = bars[bars["Close"].notna() & (bars.index.second == 0)]
        bars = bars[~bars.index.duplicated()]
        days = bars.index.tz_localize(None).to_numpy().astype("datetime64[D]")
        self._check_splits(days, bars["Close"].to_numpy())
        factors = self._later_splits(days)
        # After a reverse split, a volume is known only to the nearest of the new shares.
        self.size_tolerance = float(np.ceil(1 / factors.min(initial=1))) * bool(self._splits)
        columns = {"volume": np.round(bars["Volume"].to_numpy(float) / factors)}
        for name in PRICE_COLUMNS:
            restored = bars[name].to_numpy(float) * factors
            columns[name.lower()] = shortest_decimals(restored, FLOAT32_ERROR * restored)
        opens = pl.Series(days)
        if self._source.bar != "1d":
            in_utc = bars.index.tz_convert(None).to_numpy().astype("datetime64[us]")
            opens = pl.Series(in_utc).dt.replace_time_zone("UTC")
        return bar_frame(pl.DataFrame({"time": opens, **columns}, nan_to_null=True))

    def _histories(self, ticker: str, start: datetime) -> Iterator[pd.DataFrame]:
        """Yield the replies that have any bars from `start` through today."""
        bar, now = self._source.bar, times.to_datetime(times.now())
        if bar == "1d":  # East of UTC, a day's bar is stamped on the day before.
            start -= timedelta(days=1)
        while start < now:
            end = start + MINUTES_SPAN if bar == "1m" else now
            bars = self._session.history(ticker, bar, start, end if end < now else None)
            if bars is not None and len(bars):
                yield bars
            start = end

    def _later_splits(self, days: np.ndarray) -> Floats:
        """Return, for each day, the product of the splits whose ex-date is after it."""
        factors = np.ones(len(days))
        for day, split in self._splits.items():
            factors[days < np.datetime64(day)] *= split
        return factors

    def _check_splits(self, days: np.ndarray, closes: Floats) -> None:
        """Refuse prices that Yahoo has not adjusted for a split that it lists, or has twice.

        Prices that it has adjusted once do not jump on the ex-date.
        """
        for day, split in self._splits.items():
            position = int(days.searchsorted(np.datetime64(day)))
            if 0 < position < len(days) and abs(log(split)) >= log(MIN_CHECKED_SPLIT):
                ratio = closes[position - 1] / closes[position]
                if ratio > 0 and abs(log(ratio)) > 0.75 * abs(log(split)):
                    raise FdbError(
                        f"Yahoo lists a split of {split:g} on {day}, but its prices before that "
                        f"day are {ratio:.3g} times those after it, so it has not applied the "
                        "split just once. No price was stored. Try again in a few days, or set "
                        f"start = {day}."
                    )


def first_kept_day(bar: str) -> date:
    """Return the first whole UTC day for which Yahoo still has intraday bars of this length."""
    return times.to_utc_date(times.now()) - timedelta(days=KEPT_DAYS[bar] - 2)


def shortest_decimals(values: Floats, errors: Floats) -> Floats:
    """Return the number with the fewest decimals that is within its error of each value.

    That recovers a price such as 522.13 from 522.130005, whichever splits it has been through.
    """
    shortest = values.copy()
    for decimals in range(12, -1, -1):
        rounded = np.round(values, decimals)
        shortest = np.where(np.abs(rounded - values) <= errors, rounded, shortest)
    return shortest
