"""Finds the subjects whose source has not yet delivered the last finished session."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import chain

from fdb.common import times
from fdb.common.errors import FdbError, TransientError
from fdb.jobs.results import SubjectResult
from fdb.jobs.series.sessions import UTC_MARGIN, build_days, end_of_prices
from fdb.market.calendars.sessions import Session
from fdb.market.curves.spec import CurveSpec
from fdb.settings.resolved import Settings
from fdb.settings.schema import MAX_INTRADAY_STEP_SECONDS
from fdb.settings.subjects import Portfolio, Series, Subject
from fdb.store.history.runs import Failure
from fdb.store.portfolios.members import bar_lengths
from fdb.store.prices.days import list_price_days
from fdb.store.server.database import Database

# The last finished session is looked for this far back, which is longer than any market's holidays.
SESSION_LOOK_BACK = timedelta(days=31)


@dataclass(frozen=True)
class LatePrices(Failure):
    """A series or portfolio that lacks prices of `symbol` for the session on `day`.

    If `is_absent`, there is no price since that session opened, so the subject's forecast would be
    for a day that is over.
    """

    symbol: str = ""
    is_absent: bool = False


def find_late_prices(database: Database, settings: Settings, moment: int) -> list[LatePrices]:
    """Find the series and portfolios that lack prices for the last session closed at `moment`.

    Only instruments with a source and `stale_days` are awaited. Yearly curves never wait, nor does
    a portfolio for a member without prices as fine as its step.
    """
    sourced = settings.sourced_instruments()
    awaited = {symbol for symbol, instrument in sourced.items() if instrument.stale_days}
    subjects = [*chain[Subject](*settings.subjects())]
    uses = [(subject.name, subject.curves) for subject in subjects if isinstance(subject, Series)]
    portfolios = [subject for subject in subjects if isinstance(subject, Portfolio)]
    members = [(portfolio.name, spec) for portfolio in portfolios for spec in portfolio.curve_specs]
    if members:
        with database.transaction() as connection:
            bars = bar_lengths(connection, awaited)
        uses += [
            (name, spec)
            for name, spec in members
            if bars.get(spec.instrument, [0])[0]
            <= min(spec.step_seconds, MAX_INTRADAY_STEP_SECONDS)
        ]
    all_late = []
    for name, spec in uses:
        if spec.instrument in awaited and not spec.is_yearly:
            try:
                session = _last_finished_session(spec, moment)
                if session and (late := _check_session(database, name, spec, session)):
                    all_late.append(late)
            except TransientError:
                raise
            except FdbError:  # The subject's own job reports its calendar, and stops no other.
                continue
    return all_late


def drop_series_without_prices(
    subjects: Sequence[Subject], late_prices: Sequence[LatePrices]
) -> list[Subject]:
    """Return the subjects, without the series that have no price of their last finished session."""
    absent = {late.subject for late in late_prices if late.is_absent}
    return [
        subject
        for subject in subjects
        if not (isinstance(subject, Series) and subject.name in absent)
    ]


def add_past_day_caveats(
    subjects: Sequence[Subject], results: Sequence[SubjectResult], explained: Collection[str] = ()
) -> None:
    """Add a caveat to each result of a series or portfolio whose forecast day is already over.

    Those named in `explained` have a note on their calendar, and newer prices would not help them.
    """
    specs = {subject.name: subject.curves for subject in subjects if isinstance(subject, Series)}
    specs |= {subject.name: subject.clock for subject in subjects if isinstance(subject, Portfolio)}
    for result in results:
        day, spec = result.origin, specs.get(result.name)
        has_forecast = result.forecasts.published or result.forecasts.unchanged
        if not (spec and has_forecast and isinstance(day, date)):
            continue
        if spec.sessions_from(day, 1)[0].close <= times.now():
            advice = "" if result.name in explained else " Load newer prices."
            result.forecasts.caveats.append(
                f"the forecast is for {day}, a {spec.period} that is already over.{advice}"
            )


def _last_finished_session(spec: CurveSpec, moment: int) -> Session | None:
    """Return the last session that had closed at `moment`, if there was one in the past month."""
    day = times.to_utc_date(moment)
    sessions = spec.sessions(day - SESSION_LOOK_BACK, day + UTC_MARGIN)
    return next((session for session in reversed(sessions) if session.close <= moment), None)


def _check_session(
    database: Database, name: str, spec: CurveSpec, session: Session
) -> LatePrices | None:
    """Describe what the stored prices lack of a finished session, or return None if nothing."""
    span = times.to_utc_date(session.open), times.to_utc_date(times.now()) + UTC_MARGIN
    with database.transaction() as connection:
        stored = list_price_days(connection, spec.instrument, span)
    days = [day for day in stored if day.n_prices and day.bar_seconds <= spec.step_seconds]
    until = end_of_prices(days) if days else session.open
    has_prices = any(session.open < (day.last_ts or 0) <= session.close for day in days)
    if has_prices and until >= session.close:
        return None
    # Trades seldom end just at the close. The curve tells a pause from prices that were cut off.
    states = {curve.day: curve.left_out for curve in build_days(database, spec, days, until)}
    state = states.get(session.day, "no prices")
    if state not in ("no prices", "unfinished"):
        return None
    delivered = "no prices for this day"
    if state == "unfinished":
        delivered = f"prices only until {times.format_instant(until)}"
    error = (
        f"the source of {spec.instrument} has given {delivered}. Check the source and the "
        "instrument's calendar, or set stale_days = 0 if it is not expected to be on time."
    )
    is_absent = until <= session.open
    return LatePrices(name, error, day=session.day, symbol=spec.instrument, is_absent=is_absent)
