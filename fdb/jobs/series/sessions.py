"""Finds the stored days of prices from which each trading session's curve is built."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import date, timedelta
from itertools import pairwise

from fdb.common.times import NEVER, SECOND
from fdb.jobs.series.curve_builder import CurveTask, build_curves
from fdb.market.calendars.sessions import Session
from fdb.market.curves.spec import CurveSpec, DayCurve
from fdb.store.prices.chunks import PriceDay
from fdb.store.prices.days import price_days_of_curve
from fdb.store.server.database import Database

# A local day may begin or end in the UTC day next to it.
UTC_MARGIN = timedelta(days=1)
# The session before a moment is looked for this far back, which is judged to cover any holiday.
MAX_SESSION_GAP = timedelta(days=14)


def look_back(spec: CurveSpec) -> timedelta:
    """Return how far back to look for the previous session, from whose close a curve may start."""
    if spec.is_yearly:
        return timedelta(days=2 * 366)
    return MAX_SESSION_GAP if spec.is_continuous else timedelta(days=2)


def end_of_prices(price_days: Sequence[PriceDay]) -> int:
    """Return the instant at which the last price of these days ends, or -NEVER if there is none.

    As in `Observations`, a trade lasts a microsecond.
    """
    ends = (day.last_ts + (0 if day.bar_seconds else 1) for day in price_days if day.last_ts)
    return max(ends, default=-NEVER)


def session_tasks(
    spec: CurveSpec, price_days: Sequence[PriceDay], prices_until: int, since: date = date.min
) -> Iterator[CurveTask]:
    """Yield a task for each session from the first price, or from `since`, to the last price."""
    by_day = defaultdict(list)
    for price_day in price_days:
        by_day[price_day.day].append(price_day)
    traded_days = {price_day.day for price_day in price_days if price_day.n_prices}
    if not traded_days:
        return
    first = min(traded_days) - UTC_MARGIN
    has_started = since > first + look_back(spec)
    if has_started:
        first = since - look_back(spec)
    previous = None
    for session in spec.sessions(first, max(traded_days) + UTC_MARGIN):
        has_started = has_started or any(day in traded_days for day in session.utc_days())
        if has_started and session.day >= since and session.open < prices_until:
            # The day before gives the opening price: its last, or a bar that ends just at the open.
            start = previous.open if previous else session.open - 1
            needed_days = Session(session.day, ((start, session.close),)).utc_days()
            sources = [source for day in needed_days for source in by_day.get(day, ())]
            # A bar is stored under the UTC day of its end, which for the last may be the next day.
            sources += [
                source
                for source in by_day.get(needed_days[-1] + UTC_MARGIN, ())
                if source.first_ts and source.first_ts - source.bar_seconds * SECOND < session.close
            ]
            last_day = spec.next_period_start(session.day) - UTC_MARGIN
            session_spec = spec.with_curve_actions((previous or session).day, last_day)
            yield CurveTask(session_spec, session, previous, sources, prices_until)
        previous = session if spec.is_continuous else None


def build_days(
    database: Database, spec: CurveSpec, price_days: Sequence[PriceDay], prices_until: int
) -> Iterator[DayCurve]:
    """Build the curves of some of an instrument's stored days, without publishing them."""
    tasks = [*session_tasks(spec, price_days, prices_until)]
    return (curve for curve, _ in build_curves(database, tasks))


def rebuild_curve_as_of(
    database: Database, spec: CurveSpec, curve_id: int, day: date, moment: int
) -> DayCurve:
    """Build a stored curve again, from only those of its prices that were known at `moment`."""
    with database.transaction() as connection:
        sources = price_days_of_curve(connection, curve_id)
    *earlier, session = spec.sessions(day - look_back(spec), day)
    previous = earlier[-1] if earlier and spec.is_continuous else None
    spec = spec.with_curve_actions((previous or session).day)
    if spec.fits_bars:
        # A bar that runs past a close was known at that close. Nothing else counts until the open.
        reopens = {close: reopen for (_, close), (reopen, _) in pairwise(session.spans)}
        moment = NEVER if moment == session.close else reopens.get(moment, moment)
    ((curve, _),) = build_curves(database, [CurveTask(spec, session, previous, sources, moment)])
    return curve
