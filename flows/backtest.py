"""A walk-forward backtest, spread over all cores."""

import math
import multiprocessing
import os
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import cache
from pathlib import Path

from prefect import flow
from prefect.task_runners import ProcessPoolTaskRunner, ThreadPoolTaskRunner
from prefect.utilities.annotations import quote

from fdb.evaluation.leaderboard import Standing
from fdb.flows.common import IncompleteRunError, gather, job_task, n_cores, run_name
from fdb.jobs.backtest import Plan, backtest_standings, plan_backtest
from fdb.jobs.curves import Curves
from fdb.jobs.forecast import ForecastResult, forecast_days
from fdb.jobs.runs import recorded_run
from fdb.jobs.score import score_forecasts
from fdb.settings.load import Series, load_settings
from fdb.store.database import open_database
from fdb.store.runs import Run

# Each task is one transaction, so this is also the most that an interruption loses.
MOST_DAYS_A_TASK = 16


@dataclass(frozen=True)
class BacktestReport:
    run_id: int
    series: str
    plan: Plan
    results: list[ForecastResult]
    standings: list[Standing]


@job_task
def forecast_origins(
    run: Run, series: Series, curves: Curves, days: Sequence[date]
) -> ForecastResult:
    _leave_with_parent()
    return forecast_days(run, series, curves, days, "backtest")


@flow(name="fdb-backtest", persist_result=False)
def backtest_flow(
    config: Path,
    name: str,
    first: date,
    last: date,
    models: list[str] | None = None,
    expanding: bool | None = None,
    workers: int | None = None,
    is_demo: bool = False,
) -> BacktestReport:
    series = load_settings(config).series(name, models)
    if expanding is not None:
        series = replace(series, is_expanding=expanding)
    database = open_database(is_demo=is_demo)
    arguments = {"series": name, "from": first, "to": last, "models": list(series.models)}
    with recorded_run(database, "backtest", arguments) as (run, failures):
        plan = plan_backtest(run, series, first, last)
        results = _forecast_all(run, series, plan, workers or n_cores())
        failures += [failure for result in results for failure in result.failures]
        score_forecasts(run, series, plan.curves.series_id)
        report = BacktestReport(run.id, name, plan, results, backtest_standings(run, series, plan))
    if failures:
        raise IncompleteRunError(report, failures)
    return report


def _forecast_all(run: Run, series: Series, plan: Plan, workers: int) -> list[ForecastResult]:
    size = min(MOST_DAYS_A_TASK, math.ceil(len(plan.days) / workers))
    spans = [plan.days[start : start + size] for start in range(0, len(plan.days), size)]
    workers = min(workers, len(spans))
    # Quoted, so that Prefect does not search every element for futures.
    shared = {"run": quote(run), "series": quote(series), "curves": quote(plan.curves)}
    with ProcessPoolTaskRunner(workers) if workers > 1 else ThreadPoolTaskRunner(1) as runner:
        futures = [
            runner.submit(
                forecast_origins.with_options(task_run_name=run_name(series.name, "from", days[0])),
                shared | {"days": days},
            )
            for days in spans
        ]
        return gather("Backtesting", futures)


@cache
def _leave_with_parent() -> None:
    """A pool's worker would otherwise wait for ever once the command has been killed."""
    if parent := multiprocessing.parent_process():

        def watch() -> None:
            parent.join()
            os._exit(1)

        threading.Thread(target=watch, daemon=True).start()
