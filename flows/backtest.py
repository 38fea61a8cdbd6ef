"""The backtest as a flow."""

from dataclasses import replace
from datetime import date
from pathlib import Path

from pydantic import NonNegativeInt, PositiveInt

from fdb.common.errors import InputError
from fdb.console.arguments import parse_span
from fdb.console.leaderboards import print_backtest
from fdb.flows.executor import PrefectExecutor
from fdb.flows.job_flow import job_flow, run_job
from fdb.jobs.backtest import BacktestReport, run_backtest
from fdb.jobs.stages import BacktestSpec

# Scripts that call the flow import the type of its `trial` under this name.
Trial = BacktestSpec


@job_flow("backtest")
def backtest_flow(
    config: Path,
    name: str,
    trial: BacktestSpec | None = None,
    workers: PositiveInt | None = None,
    is_demo: bool = False,
    first: str | int | date | None = None,
    last: str | int | date | None = None,
    models: list[str] | None = None,
    expanding: bool | None = None,
    horizon: PositiveInt | None = None,
    cuts: list[NonNegativeInt] | None = None,
) -> BacktestReport:
    """Test a subject's models on the past and rank them, as `fdb backtest` does.

    Args:
        config: The path of fdb.toml.
        name: A series, group, pair or portfolio in it.
        trial: The parameters from `first` to `cuts` as one object, in place of them.
        workers: How many processes to use. By default there is one for each core.
        is_demo: Whether to use the demo's database.
        first: The first day, quarter or year to forecast, such as 2024-03-28, 2024Q1 or 2024.
        last: The last one.
        models: The models to test in place of the subject's own. The baseline is added.
        expanding: Whether to fit all earlier days, or only the window.
        horizon: How many days or periods to forecast from each origin.
        cuts: The numbers of slots after which to forecast the rest of each day.
    """
    if trial is None and first and last:
        spec = BacktestSpec(*parse_span(str(first), str(last)), models or (), expanding, horizon)
        spec = replace(spec, cuts=sorted({*cuts})) if cuts else spec
    elif trial and all(value is None for value in (first, last, models, expanding, horizon, cuts)):
        spec = trial
    else:
        raise InputError("Give the backtest either `first` and `last`, or a `trial` alone.")
    arguments = (config, name, spec, workers, is_demo)
    return run_job(
        "backtest", config, lambda: run_backtest(PrefectExecutor(), *arguments), print_backtest
    )
