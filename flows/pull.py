"""Fetch what is new from every instrument's source."""

from pathlib import Path

from prefect import flow
from prefect.task_runners import ThreadPoolTaskRunner

from fdb.flows.common import IncompleteRunError, gather, job_task, run_name
from fdb.jobs.pull import PullResult, pull_instrument
from fdb.jobs.runs import recorded_run
from fdb.settings.load import Settings, load_settings
from fdb.store.database import open_database
from fdb.store.runs import Run

# Mostly waiting, so more than there are cores; few enough to stay within the feeds' limits.
PARALLEL_PULLS = 4

pull_task = job_task(pull_instrument)


@flow(name="fdb-pull", task_runner=ThreadPoolTaskRunner(PARALLEL_PULLS), persist_result=False)
def pull_flow(config: Path, recheck: bool = False) -> list[PullResult]:
    settings = load_settings(config)
    with recorded_run(open_database(), "pull", {"recheck": recheck}) as (run, failures):
        results = pull_all(run, settings, recheck=recheck)
        failures += [failure for result in results for failure in result.failures]
    if failures:
        raise IncompleteRunError(results, failures)
    return results


def pull_all(run: Run, settings: Settings, *, recheck: bool = False) -> list[PullResult]:
    folder = settings.path.parent
    futures = [
        pull_task.with_options(task_run_name=run_name("pull", symbol)).submit(
            run, symbol, instrument, folder, recheck=recheck
        )
        for symbol, instrument in settings.sourced_instruments().items()
    ]
    return gather("Pulling prices", futures)
