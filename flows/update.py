"""An intraday update: pull, build today's curve so far, forecast its rest."""

from datetime import datetime
from pathlib import Path

from prefect import flow
from prefect.task_runners import ThreadPoolTaskRunner

from fdb.flows.common import IncompleteRunError, gather, job_task, run_name
from fdb.flows.nightly import NightlyReport
from fdb.flows.pull import PARALLEL_PULLS, pull_all
from fdb.jobs.intraday import update_series
from fdb.jobs.runs import recorded_run
from fdb.settings.load import load_settings
from fdb.store.database import open_database
from fdb.times import to_instant

update_task = job_task(update_series)


@flow(name="fdb-update", task_runner=ThreadPoolTaskRunner(PARALLEL_PULLS), persist_result=False)
def update_flow(
    config: Path,
    at: datetime | None = None,
    models: list[str] | None = None,
    pull: bool = True,
    is_demo: bool = False,
) -> NightlyReport:
    settings = load_settings(config)
    all_series = [settings.series(name, models) for name in settings.document.all_series]
    arguments = {"config": str(config), "at": at, "models": models, "pull": pull}
    with recorded_run(open_database(is_demo=is_demo), "update", arguments) as (run, failures):
        pulls = pull_all(run, settings) if pull else []
        futures = [
            update_task.with_options(task_run_name=run_name("update", series.name)).submit(
                run, series, to_instant(at) if at else None
            )
            for series in all_series
        ]
        report = NightlyReport(run.id, pulls, gather("Updating", futures))
        failures += report.failures()
    if failures:
        raise IncompleteRunError(report, failures)
    return report
