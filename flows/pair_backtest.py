"""A walk-forward backtest of a pair."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import date
from functools import partial
from pathlib import Path

from prefect import flow

from fdb.evaluation.copula_metrics import CopulaStanding
from fdb.flows.failures import IncompleteRunError
from fdb.flows.parallel import Workers
from fdb.jobs.pair_backtest import pair_rankings, plan_pair_backtest
from fdb.jobs.pairs.forecasts import forecast_periods, score_copulas
from fdb.jobs.results import ForecastResult
from fdb.jobs.runs import database_for, recorded_run
from fdb.market.periods import Period
from fdb.settings.load import load_settings

MOST_PERIODS_A_TASK = 4


@dataclass(frozen=True)
class PairBacktestReport:
    run_id: int
    pair: str
    periods: Sequence[Period]
    results: list[ForecastResult]
    rankings: Sequence[Sequence[CopulaStanding]]


@flow(name="fdb-backtest-pair", persist_result=False)
def pair_backtest_flow(
    config: Path,
    name: str,
    first: date,
    last: date,
    models: list[str] | None = None,
    expanding: bool | None = None,
    horizon: int | None = None,
    workers: int | None = None,
    is_demo: bool = False,
) -> PairBacktestReport:
    settings = load_settings(config)
    pool = Workers.for_backtest(settings.document.operations, workers)
    pair = settings.pair(name, models)
    pair = replace(pair, horizon=horizon or 1, window=None if expanding else pair.window)
    arguments = {"pair": name, "from": first, "to": last, "models": list(pair.models)}
    with recorded_run(database_for(settings, is_demo=is_demo), "backtest", arguments) as (
        run,
        failures,
    ):
        estimates, periods = plan_pair_backtest(run, pair, first, last)
        jobs = {
            f"{name} from {span[0]}": partial(
                forecast_periods, run, pair, estimates, span, "backtest"
            )
            for span in pool.spans(periods, MOST_PERIODS_A_TASK)
        }
        results = pool.spread("Backtesting", jobs)
        failures += [failure for result in results for failure in result.failures]
        score_copulas(run, pair, estimates.pair_id)
        rankings = pair_rankings(run, pair, estimates.pair_id, periods)
    report = PairBacktestReport(run.id, name, periods, results, rankings)
    if failures:
        raise IncompleteRunError(report, failures)
    return report
