"""Reads an instrument's daily closes, from daily bars or from finer prices."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date

from fdb.common import times
from fdb.common.errors import FdbError
from fdb.jobs.series.curves import require_prices
from fdb.jobs.series.sessions import MAX_SESSION_GAP, UTC_MARGIN, build_days, end_of_prices
from fdb.market.calendars.calendar import Calendar
from fdb.market.curves.spec import CurveSpec
from fdb.store.prices import chunks
from fdb.store.prices.chunks import PriceDay
from fdb.store.server.database import Connection, Database


@dataclass(frozen=True)
class CloseReader:
    """A reader of one instrument's daily closes, from its stored `price_days`, oldest first."""

    leg: CurveSpec
    price_days: Sequence[PriceDay]
    prices_until: int

    @classmethod
    def load(cls, connection: Connection, leg: CurveSpec) -> "CloseReader":
        """List an instrument's days of daily or finer prices. Raise FdbError if it has none."""
        stored = require_prices(connection, leg.instrument)
        usable = [day for day in stored if day.bar_seconds <= times.DAY_SECONDS]
        if not usable:
            raise FdbError(f"{leg.instrument} has only bars longer than a day. Load daily prices.")
        return cls(leg, usable, end_of_prices(usable))

    def sources(self, first: date, last: date) -> Sequence[PriceDay]:
        """Return the stored days of prices that the closes from `first` to `last` may come from."""
        start = bisect_left(self.price_days, first - UTC_MARGIN, key=lambda source: source.day)
        end = bisect_right(self.price_days, last + UTC_MARGIN, key=lambda source: source.day)
        return self.price_days[start:end]

    def has_intraday_bars(self, first: date, last: date) -> bool:
        """Return True if any close from `first` to `last` may come from bars shorter than a day."""
        lengths = {source.bar_seconds for source in self.sources(first, last)}
        return bool(lengths - {0, times.DAY_SECONDS})

    def require_calendar(self, first: date, last: date) -> None:
        """Raise if a close in the span needs trading hours from after the calendar's end.

        A daily bar needs none.
        """
        sources = self.sources(first, last)
        finer = [source.day for source in sources if source.bar_seconds < times.DAY_SECONDS]
        daily = [source.day for source in sources if source.bar_seconds == times.DAY_SECONDS]
        if finer and not (daily and daily[-1] >= finer[-1] - UTC_MARGIN):
            self.leg.calendar.require_coverage(min(finer[-1], last))

    def read(self, database: Database, first: date, last: date) -> dict[date, float]:
        """Read the close of each trading day from `first` to `last`, as it was traded.

        A daily bar is the official close. Other days get their last price in trading hours.
        """
        sources = self.sources(first, last)
        finer = [source for source in sources if source.bar_seconds < times.DAY_SECONDS]
        unadjusted = replace(self.leg, actions=())
        closes = {
            curve.day: float(curve.value[-1])
            for curve in build_days(database, unadjusted, finer, self.prices_until)
            if curve.left_out not in ("no prices", "unfinished")
        }
        daily = [source for source in sources if source.bar_seconds == times.DAY_SECONDS]
        with database.transaction() as connection:
            for bars in chunks.read_prices(connection, daily):
                for end, price in zip(bars["ts"].tolist(), bars["price"].tolist(), strict=True):
                    closes[_trading_day(self.leg.calendar, end)] = price
        return {day: close for day, close in closes.items() if first <= day <= last}


def _trading_day(calendar: Calendar, end: int) -> date:
    """Return the trading day of a daily bar that ends at the instant `end`.

    A bar read from a bare date ends at midnight UTC. Others follow their market's clock.
    """
    middle_day = times.to_utc_date(end - times.DAY // 2)
    if end % times.DAY == 0 or calendar.is_continuous:
        return middle_day
    local_day = times.to_datetime(end - 1).astimezone(calendar.zone()).date()
    if local_day > calendar.last_day:
        return local_day
    sessions = calendar.sessions(middle_day - MAX_SESSION_GAP, middle_day + UTC_MARGIN)
    return max((session.day for session in sessions if session.close <= end), default=middle_day)
