"""The steps of a walk-forward backtest."""

from bisect import bisect_left
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from fdb.errors import FdbError, InputError
from fdb.evaluation.leaderboard import Standing, rank_models
from fdb.jobs.results import ForecastResult
from fdb.jobs.series.curves import Curves, update_curves
from fdb.jobs.series.forecasts import forecast_days
from fdb.jobs.series.inputs import require_history
from fdb.jobs.series.known import update_covariates
from fdb.jobs.series.updates import update_days
from fdb.market.curves import SCOREABLE
from fdb.settings.subjects import Series
from fdb.store.history.runs import Run
from fdb.store.series import scores


@dataclass(frozen=True)
class Plan:
    """The origins to forecast from, and how many more in the span had too little history."""

    curves: Curves
    days: Sequence[date]
    n_too_early: int
    cuts: Sequence[int]
    covariates: Mapping[str, Curves]
    period: str


def plan_backtest(run: Run, series: Series, first: date, last: date, cuts: Sequence[int]) -> Plan:
    """Origins are the days of the span that can be scored."""
    curves = update_curves(run, series.name, series.curves)
    usable = [day for day, left_out in curves.days.items() if left_out is None]
    scoreable = [day for day, left_out in curves.days.items() if left_out in SCOREABLE]
    wanted = [day for day in scoreable if first <= day <= last]
    if not wanted:
        have = (
            f"They run from {scoreable[0]} to {scoreable[-1]}."
            if scoreable
            else "See bi.curve_days."
        )
        raise FdbError(f"there are no complete curves from {first} to {last}. {have}")
    require_history(series, curves, wanted[-1], bisect_left(usable, wanted[-1]))
    days = [day for day in wanted if bisect_left(usable, day) >= series.window]
    spec = series.curves
    n_slots = max(len(s.slot_ends(spec.step_seconds)) for s in spec.sessions(days[0], days[-1]))
    if max(cuts) >= n_slots:
        raise InputError(f"--cut {max(cuts)} leaves nothing of a {spec.period}'s {n_slots} slots.")
    covariates = update_covariates(run, series) if max(cuts) else {}
    return Plan(curves, days, len(wanted) - len(days), cuts, covariates, spec.period)


def backtest_days(run: Run, series: Series, plan: Plan, days: Sequence[date]) -> ForecastResult:
    result = ForecastResult()
    if 0 in plan.cuts:
        result.absorb(forecast_days(run, series, plan.curves, days, "backtest"))
    if cuts := [cut for cut in plan.cuts if cut]:
        result.absorb(
            update_days(run, series, plan.curves, plan.covariates, days, cuts, "backtest")
        )
    return result


def backtest_standings(run: Run, series: Series, plan: Plan) -> list[Standing]:
    """The ranking of this backtest's models on its own days. `bi.leaderboard` covers all."""
    with run.database.transaction() as connection:
        days = scores.read_scored_days(connection, series.name, plan.curves.series_id, "backtest")
    first, last = plan.days[0], plan.days[-1]
    days = [own for own in days if own.model in series.model_names]
    return rank_models([own for own in days if first <= own.day <= last and own.cut in plan.cuts])
