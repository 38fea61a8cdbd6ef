"""A walk-forward backtest of a series, spread over all cores."""

from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

from prefect import flow

from fdb.evaluation.leaderboard import Standing
from fdb.flows.common import IncompleteRunError
from fdb.flows.parallel import spread
from fdb.jobs.backtest import Plan, backtest_days, backtest_standings, plan_backtest
from fdb.jobs.results import ForecastResult
from fdb.jobs.runs import recorded_run
from fdb.jobs.score import score_forecasts
from fdb.settings.load import load_settings
from fdb.store.database import open_database

# Each task is one transaction, so this is also the most that an interruption loses.
MOST_DAYS_A_TASK = 16


@dataclass(frozen=True)
class BacktestReport:
    run_id: int
    series: str
    plan: Plan
    results: list[ForecastResult]
    standings: list[Standing]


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
    series = load_settings(config).series(name, models)
    series = replace(series, horizon=horizon or series.horizon)
    if expanding is not None:
        series = replace(series, is_expanding=expanding)
    database = open_database(is_demo=is_demo)
    arguments = {
        "series": name,
        "from": first,
        "to": last,
        "models": series.model_names,
        "cuts": cuts,
    }
    with recorded_run(database, "backtest", arguments) as (run, failures):
        plan = plan_backtest(run, series, first, last, cuts or [0])
        job = partial(backtest_days, run, series, plan)
        results = spread("Backtesting", name, job, plan.days, MOST_DAYS_A_TASK, workers)
        failures += [failure for result in results for failure in result.failures]
        score_forecasts(run, series, plan.curves.series_id)
        report = BacktestReport(run.id, name, plan, results, backtest_standings(run, series, plan))
    if failures:
        raise IncompleteRunError(report, failures)
    return report
