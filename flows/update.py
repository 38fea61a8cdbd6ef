"""The intraday update as a flow."""

from datetime import UTC, datetime
from pathlib import Path

from fdb.common import times
from fdb.common.errors import InputError
from fdb.console.reports import print_update
from fdb.flows.executor import PrefectExecutor
from fdb.flows.job_flow import job_flow, run_job
from fdb.jobs.nightly import NightlyReport
from fdb.jobs.update import run_update


@job_flow("update")
def update_flow(
    config: Path,
    at: datetime | None = None,
    models: list[str] | None = None,
    pull: bool = True,
    is_demo: bool = False,
) -> NightlyReport:
    """Forecast the rest of the day for every series, as `fdb update` does.

    Args:
        config: The path of fdb.toml.
        at: Only slots that ended by then are used. By default it is now, and without a zone UTC.
        models: The models to use in place of each series' own.
        pull: Whether to fetch new prices first.
        is_demo: Whether to use the demo's database.
    """
    moment = at.replace(tzinfo=at.tzinfo or UTC) if at else None
    if moment and times.to_instant(moment) > times.now():
        raise InputError(f"at {moment.isoformat()} is in the future.")
    arguments = (config, moment, models, pull, is_demo)
    return run_job(
        "update", config, lambda: run_update(PrefectExecutor(), *arguments), print_update
    )
