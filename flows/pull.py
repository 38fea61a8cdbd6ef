"""Fetch what is new from every instrument's source."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from prefect import flow

from fdb.flows.failures import IncompleteRunError
from fdb.flows.parallel import Workers, task_name
from fdb.jobs.configuration import load_settings
from fdb.jobs.prices.pull import PullResult, pull_instrument, without_rechecks
from fdb.jobs.runs import database_for, recorded_run
from fdb.settings.resolved import Settings
from fdb.store.history.runs import Run

MOST_TASKS = 16


@dataclass(frozen=True)
class PullReport:
    run_id: int
    pulls: list[PullResult]


@flow(name="fdb-pull", persist_result=False)
def pull_flow(config: Path, recheck: bool = False) -> PullReport:
    settings = load_settings(config)
    with recorded_run(database_for(settings), "pull", {"recheck": recheck}) as (run, failures):
        report = PullReport(run.id, pull_all(run, settings, recheck=recheck))
        failures += [failure for result in report.pulls for failure in result.failures]
    if failures:
        raise IncompleteRunError(report, failures)
    return report


def pull_all(
    run: Run,
    settings: Settings,
    *,
    recheck: bool = False,
    only_new_of: Collection[str] | None = None,
) -> list[PullResult]:
    """Always here, and not on a cluster: drop folders are this machine's.

    `only_new_of` names the instruments of a quick pull, which seeks no republished dumps.
    """
    folder, instruments = settings.path.parent, settings.sourced_instruments()
    if only_new_of is not None:
        instruments = {symbol: without_rechecks(instruments[symbol]) for symbol in only_new_of}

    def pull(symbols: Sequence[str]) -> list[PullResult]:
        return [pull_instrument(run, s, instruments[s], folder, recheck=recheck) for s in symbols]

    # A slow source holds up those behind it, so only many instruments share tasks.
    workers = Workers()
    parts = workers.spans([*instruments], max(len(instruments) // MOST_TASKS, 1))
    jobs = {task_name("pull", some): partial(pull, some) for some in parts}
    return [own for some in workers.spread("Pulling prices", jobs) for own in some]
