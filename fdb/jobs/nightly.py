"""One series' share of the nightly job."""

from dataclasses import dataclass, field
from datetime import date

from fdb import times
from fdb.jobs.curves import update_curves
from fdb.jobs.forecast import ForecastResult, forecast_days, next_day
from fdb.jobs.runs import contained
from fdb.jobs.score import score_forecasts
from fdb.settings.load import Series
from fdb.store.runs import Failure, Run


@dataclass
class SeriesResult:
    name: str
    day: date | None = None
    n_curves: int = 0
    n_scored: int = 0
    forecasts: ForecastResult = field(default_factory=ForecastResult)
    failures: list[Failure] = field(default_factory=list)


def run_series(run: Run, series: Series, day: date | None) -> SeriesResult:
    """Curves, then forecasts for `day` or the next day, then scores. Never raises."""
    result, spec = SeriesResult(series.name), series.curves
    with contained(result.failures, series.name), run.database.lock(f"series {series.name}"):
        curves = update_curves(run, series)
        result.n_curves = curves.n_changed
        with contained(result.failures, series.name):
            result.day = (
                spec.sessions_from(day, 1)[0].day if day else next_day(spec, curves, times.now())
            )
            result.forecasts = forecast_days(run, series, curves, [result.day], "published")
            result.failures += result.forecasts.failures
        result.n_scored = score_forecasts(run, series, curves.series_id)
    return result
