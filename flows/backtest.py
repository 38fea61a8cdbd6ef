"""A walk-forward backtest of a series or a group, spread over all cores."""

from contextlib import nullcontext
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

from prefect import flow

from fdb.evaluation.leaderboard import Standing
from fdb.flows.failures import IncompleteRunError
from fdb.flows.parallel import Workers
from fdb.jobs.backtest import Plan, backtest_days, backtest_standings, plan_backtest
from fdb.jobs.results import ForecastResult
from fdb.jobs.runs import contained, database_for, recorded_run
from fdb.jobs.series.scores import score_forecasts
from fdb.settings.load import load_settings

# Each task is one transaction, so this is also the most that an interruption loses. A large
# backtest takes longer spans, or Prefect's own work on its tasks would rival the fits.
FEWEST_DAYS_A_TASK, MOST_DAYS_A_TASK, USUAL_TASKS = 16, 128, 100


@dataclass(frozen=True)
class BacktestReport:
    """Plans and standings are by series. A group has several."""

    run_id: int
    name: str
    plans: dict[str, Plan]
    results: list[ForecastResult]
    standings: dict[str, list[Standing]]


@flow(name="fdb-backtest", persist_result=False)
def backtest_flow(
    config: Path,
    name: str,
    first: date,
    last: date,
    models: list[str] | None = None,
    expanding: bool | None = None,
    horizon: int | None = None,
    workers: int | None = None,
    cuts: list[int] | None = None,
    is_demo: bool = False,
) -> BacktestReport:
    settings = load_settings(config)
    pool = Workers.for_backtest(settings.document.operations, workers)
    members = {
        series.name: replace(
            series,
            horizon=horizon or series.horizon,
            is_expanding=series.is_expanding if expanding is None else expanding,
        )
        for series in settings.members(name, models)
    }
    arguments = {"series": name, "from": first, "to": last, "models": models, "cuts": cuts}
    with recorded_run(database_for(settings, is_demo=is_demo), "backtest", arguments) as (
        run,
        failures,
    ):
        plans = {}
        for own, series in members.items():
            with contained(failures, own) if own != name else nullcontext():
                plans[own] = plan_backtest(run, series, first, last, cuts or [0])
        n_days = sum(len(plan.days) for plan in plans.values())
        length = min(max(n_days // USUAL_TASKS, FEWEST_DAYS_A_TASK), MOST_DAYS_A_TASK)
        jobs = {
            f"{own} from {days[0]}": partial(backtest_days, run, members[own], plan, days)
            for own, plan in plans.items()
            for days in pool.spans(plan.days, length)
        }
        results = pool.spread("Backtesting", jobs)
        failures += [failure for result in results for failure in result.failures]
        standings = {}
        for own, plan in plans.items():
            score_forecasts(run, own, plan.curves.series_id, members[own].curves.transform)
            standings[own] = backtest_standings(run, members[own], plan)
    report = BacktestReport(run.id, name, plans, results, standings)
    if failures:
        raise IncompleteRunError(report, failures)
    return report
