"""One series' or pair's share of the nightly job."""

from dataclasses import dataclass, field
from datetime import date

from fdb import times
from fdb.jobs.results import ForecastResult
from fdb.jobs.runs import contained
from fdb.jobs.series.curves import update_curves
from fdb.jobs.series.forecasts import forecast_days, missed_days, next_day
from fdb.jobs.series.scores import score_forecasts
from fdb.jobs.series.updates import prepare_updates
from fdb.market.periods import Period
from fdb.settings.subjects import Pair, Series
from fdb.store.history.runs import Failure, Run


@dataclass
class SeriesResult:
    name: str
    day: date | None = None
    cut: int = 0
    idle: str | None = None
    n_curves: int = 0
    n_missed: int = 0
    n_scored: int = 0
    forecasts: ForecastResult = field(default_factory=ForecastResult)
    failures: list[Failure] = field(default_factory=list)


@dataclass
class PairResult:
    name: str
    period: Period | None = None
    n_estimates: int = 0
    n_scored: int = 0
    left_out: dict[Period, str] = field(default_factory=dict)
    forecasts: ForecastResult = field(default_factory=ForecastResult)
    failures: list[Failure] = field(default_factory=list)


def run_series(run: Run, series: Series, day: date | None, catch_up: int = 0) -> SeriesResult:
    """Curves, then forecasts for `day` or the next day, then scores. Never raises.

    Up to `catch_up` days since the last forecast get theirs too, late.
    """
    result, spec = SeriesResult(series.name), series.curves
    with contained(result.failures, series.name), run.lock(f"series {series.name}"):
        curves = update_curves(run, series.name, series.curves)
        result.n_curves = curves.n_changed
        with contained(result.failures, series.name):
            result.day = (
                spec.sessions_from(day, 1)[0].day if day else next_day(spec, curves, times.now())
            )
            missed = missed_days(run, series, curves, result.day)[-catch_up:] if catch_up else []
            result.n_missed = len(missed)
            result.forecasts = forecast_days(
                run, series, curves, [*missed, result.day], "published"
            )
            result.failures += result.forecasts.failures
            if not any(
                failure.model is None and failure.day == result.day for failure in result.failures
            ):
                result.failures += prepare_updates(run, series, curves, result.day)
        result.n_scored = score_forecasts(
            run, series.name, curves.series_id, spec.transform, series.model_names
        )
    return result


def run_pair(run: Run, pair: Pair, day: date | None) -> PairResult:
    """Estimates, then forecasts from the period of `day` or the next, then scores. Never raises."""
    # These load much of SciPy, which a night of series alone can do without.
    from fdb.jobs.pairs.estimates import update_estimates
    from fdb.jobs.pairs.forecasts import forecast_periods, score_copulas

    result = PairResult(pair.name)
    with contained(result.failures, pair.name), run.lock(f"pair {pair.name}"):
        wanted = Period.holding(day, pair.spec.length) if day else None
        estimates = update_estimates(run, pair, before=wanted)
        for period in estimates.changed:
            estimate = estimates.periods[period]
            result.n_estimates += estimate.left_out is None
            if estimate.left_out and not estimate.is_provisional:
                result.left_out[period] = estimate.left_out
        result.period = wanted or estimates.next_period()
        result.forecasts = forecast_periods(run, pair, estimates, [result.period], "published")
        result.failures += result.forecasts.failures
        result.n_scored = score_copulas(run, pair, estimates.pair_id)
    return result
