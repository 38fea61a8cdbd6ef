"""One series' share of an intraday update."""

from datetime import date, timedelta

from fdb import times
from fdb.errors import FdbError
from fdb.jobs.night import SeriesResult
from fdb.jobs.runs import contained
from fdb.jobs.series.curves import Curves, update_curves
from fdb.jobs.series.known import update_covariates
from fdb.jobs.series.updates import update_days
from fdb.settings.subjects import Series
from fdb.store.history.runs import Run
from fdb.store.prices.days import list_price_days
from fdb.store.series.curves import read_curves


def update_series(run: Run, series: Series, moment: int | None) -> SeriesResult:
    """Forecast the rest of the day in progress at `moment`, or else in the data. Never raises."""
    result = SeriesResult(series.name)
    with contained(result.failures, series.name), run.lock(f"series {series.name}"):
        curves = update_curves(run, series.name, series.curves)
        result.n_curves = curves.n_changed
        if moment is None:
            unfinished = [day for day, state in curves.days.items() if state == "unfinished"]
            result.day = max(unfinished, default=None)
            if result.day is None:
                _require_calendar(run, series)
        else:
            result.day = _day_at(series, moment)
        if result.day is None:
            result.idle = "the market is closed" if moment else "no day is under way in the prices"
            return result
        result.cut = _finished_slots(run, curves, result.day, moment or times.now())
        if not result.cut and moment is not None:
            raise FdbError(
                f"no slot of {result.day} had finished by {times.format_instant(moment)}, "
                "in the data."
            )
        if not result.cut:
            result.idle = "no slot has finished"
        else:
            covariates = update_covariates(run, series)
            origins = ([result.day], [result.cut])
            result.forecasts = update_days(run, series, curves, covariates, *origins, "published")
            result.failures += result.forecasts.failures
    return result


def _day_at(series: Series, moment: int) -> date | None:
    day = times.day_of(moment)
    sessions = series.curves.sessions(day - timedelta(days=14), day + timedelta(days=1))
    found = next((own.day for own in sessions if own.open <= moment < own.close), None)
    if found is None:
        series.curves.calendar.require_known(day)
    return found


def _require_calendar(run: Run, series: Series) -> None:
    """Prices after a calendar's end make no curve, which must not pass for a quiet market."""
    with run.database.transaction() as connection:
        stored = list_price_days(connection, series.curves.instrument)
    series.curves.calendar.require_known(max(own.day for own in stored if own.n_prices))


def _finished_slots(run: Run, curves: Curves, day: date, moment: int) -> int:
    with run.database.transaction() as connection:
        stored = read_curves(connection, curves.series_id, [day])
    return sum(int((curve.slot_ends <= moment).sum()) for curve in stored.values())
