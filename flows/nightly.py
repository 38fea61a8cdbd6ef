"""The nightly job as a flow."""

from datetime import date
from pathlib import Path

from fdb.console.reports import print_nightly
from fdb.flows.executor import PrefectExecutor
from fdb.flows.job_flow import job_flow, run_job
from fdb.jobs.nightly import NightlyReport, run_nightly


@job_flow("run")
def nightly_flow(
    config: Path,
    day: date | None = None,
    pull: bool = True,
    catch_up: bool = False,
    is_demo: bool = False,
    due: int | None = None,
    may_wait: bool = False,
) -> NightlyReport:
    """Pull prices, then forecast and score every series, pair and portfolio, as `fdb run` does.

    Args:
        config: The path of fdb.toml.
        day: The day to forecast. By default it is the next day not traded in the data.
        pull: Whether to fetch new prices first.
        catch_up: Whether to also forecast, late, the days since the last forecast.
        is_demo: Whether to use the demo's database.
        due: Microseconds since 1970. A session that closed by then and lacks prices is a failure.
        may_wait: Whether to hold back a series that has no price of that session.
    """
    arguments = (config, day, pull, catch_up, is_demo, due, may_wait)
    return run_job("run", config, lambda: run_nightly(PrefectExecutor(), *arguments), print_nightly)
