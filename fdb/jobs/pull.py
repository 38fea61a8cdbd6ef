"""The pull job: fetch what is new from every instrument's source."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path

from fdb.jobs.configuration import load_settings
from fdb.jobs.execution.executor import Executor, task_name
from fdb.jobs.execution.workers import Workers
from fdb.jobs.monitoring.delivery import send_pending
from fdb.jobs.monitoring.interruptions import watch_run
from fdb.jobs.prices.pull_result import PullResult
from fdb.jobs.runs import IncompleteRunError, open_configured_database, recorded_run
from fdb.settings.resolved import Settings
from fdb.sources.base import Source
from fdb.sources.retries import RateLimit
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
    instruments = settings.sourced_instruments()
    if quick_symbols is not None:
        instruments = {symbol: instruments[symbol] for symbol in quick_symbols}
    if not instruments:
        return []
    # The readers of files and feeds are slow to import.
    from fdb.jobs.prices.pull import pull_source

    sources = settings.document.sources
    rate_limits = {sources[symbol].service_name(): RateLimit() for symbol in instruments}

    def pull(batches: Sequence[Sequence[str]]) -> list[PullResult]:
        results = []
        for symbols in batches:
            source = sources[symbols[0]]
            results += pull_source(
                run,
                source,
                {symbol: instruments[symbol] for symbol in symbols},
                settings.path.parent,
                rate_limits[source.service_name()],
                recheck=recheck,
                is_quick=quick_symbols is not None,
            )
        return results

    workers = Workers()
    batches = _batch_by_source({symbol: sources[symbol] for symbol in instruments})
    tasks = {
        task_name([*chain(*part)]): partial(pull, part)
        for part in workers.split(batches, max(len(batches) // TARGET_TASKS, 1))
    }
    outputs = executor.run_tasks("Pulling prices", tasks, workers)
    by_symbol = {result.symbol: result for results in outputs for result in results}
    return [by_symbol[symbol] for symbol in instruments]


def _batch_by_source(sources: Mapping[str, Source]) -> list[list[str]]:
    """Group the symbols that have equal settings of a source that can serve many at once."""
    batches: dict[Source | str, list[str]] = defaultdict(list)
    for symbol, source in sources.items():
        batches[source if source.is_batched and not source.ticker else symbol].append(symbol)
    return [*batches.values()]
