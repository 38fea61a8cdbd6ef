"""The pull job: fetch what is new from every instrument's source."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from fdb.jobs.configuration import load_settings
from fdb.jobs.execution.executor import Executor, task_name
from fdb.jobs.execution.workers import Workers
from fdb.jobs.monitoring.delivery import send_pending
from fdb.jobs.monitoring.interruptions import watch_run
from fdb.jobs.prices.pull_result import PullResult
from fdb.jobs.runs import IncompleteRunError, open_configured_database, recorded_run
from fdb.settings.resolved import Settings
from fdb.store.history.runs import Run

# A slow source holds up the others in its task, so instruments share tasks only beyond this many.
TARGET_TASKS = 16


@dataclass(frozen=True)
class PullReport:
    """What a pull fetched, for each instrument."""

    run_id: int
    pulls: list[PullResult]


def run_pull(executor: Executor, config: Path, recheck: bool = False) -> PullReport:
    """Fetch new prices for every instrument in the settings file `config`, as a recorded run.

    `recheck` looks for corrections all the way back. Raises IncompleteRunError if a source fails.
    """
    settings = load_settings(config)
    database = open_configured_database(settings)
    with (
        recorded_run(database, "pull", {"recheck": recheck}) as (run, failures),
        watch_run(run, settings),
    ):
        report = PullReport(run.id, pull_instruments(executor, run, settings, recheck=recheck))
        failures += [failure for result in report.pulls for failure in result.failures]
        # What stays unsent shows in `fdb status`, and in the notes of the next night.
        send_pending(database, config, settings.document.operations)
    if failures:
        raise IncompleteRunError(report, failures)
    return report


def pull_instruments(
    executor: Executor,
    run: Run,
    settings: Settings,
    *,
    recheck: bool = False,
    quick_symbols: Collection[str] | None = None,
) -> list[PullResult]:
    """Pull every instrument that has a source, and return a result for each.

    With `quick_symbols`, only those are pulled, and no republished dumps are sought. The tasks
    never go to a cluster, because drop folders belong to this machine.
    """
    folder = settings.path.parent
    instruments = settings.sourced_instruments()
    if not instruments:
        return []
    # The readers of files and feeds are slow to import.
    from fdb.jobs.prices.pull import disable_rechecks, pull_instrument

    if quick_symbols is not None:
        instruments = {symbol: disable_rechecks(instruments[symbol]) for symbol in quick_symbols}

    def pull(symbols: Sequence[str]) -> list[PullResult]:
        return [
            pull_instrument(run, symbol, instruments[symbol], folder, recheck=recheck)
            for symbol in symbols
        ]

    workers = Workers()
    parts = workers.split([*instruments], max(len(instruments) // TARGET_TASKS, 1))
    tasks = {task_name(symbols): partial(pull, symbols) for symbols in parts}
    outputs = executor.run_tasks("Pulling prices", tasks, workers)
    return [result for results in outputs for result in results]
