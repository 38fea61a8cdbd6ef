"""The steps of a walk-forward backtest."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date

from fdb.errors import FdbError
from fdb.evaluation.leaderboard import Standing, rank_models
from fdb.jobs.curves import Curves, update_curves
from fdb.jobs.forecast import require_history
from fdb.market.curves import SCOREABLE
from fdb.settings.subjects import Series
from fdb.store import scores
from fdb.store.runs import Run


@dataclass(frozen=True)
class Plan:
    """The origins to forecast from, and how many more in the span had too little history."""

    curves: Curves
    days: Sequence[date]
    n_too_early: int


def plan_backtest(run: Run, series: Series, first: date, last: date) -> Plan:
    """Origins are the days of the span that can be scored."""
    curves = update_curves(run, series)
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
    return Plan(curves, days, len(wanted) - len(days))


def backtest_standings(run: Run, series: Series, plan: Plan) -> list[Standing]:
    """The ranking of this backtest's models on its own days. `bi.leaderboard` covers all."""
    selection = scores.Selection(
        series.name, plan.curves.series_id, "backtest", list(series.models)
    )
    with run.database.transaction() as connection:
        days = scores.read_scored_days(connection, selection)
    return rank_models([scored for scored in days if plan.days[0] <= scored.day <= plan.days[-1]])
