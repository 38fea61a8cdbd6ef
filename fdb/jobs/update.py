"""The intraday update: pull, build today's curve so far, and forecast the rest of it."""

from datetime import datetime
from functools import partial
from pathlib import Path

from fdb.common.times import format_instant, to_instant
from fdb.jobs.configuration import load_settings
from fdb.jobs.data_check import describe_warnings
from fdb.jobs.execution.executor import Executor
from fdb.jobs.execution.workers import Workers
from fdb.jobs.identity.declaring import declare_subjects
from fdb.jobs.monitoring.delivery import send_pending
from fdb.jobs.monitoring.interruptions import watch_run
from fdb.jobs.nightly import NightlyReport
from fdb.jobs.prices.reference_data import store_reference_data
from fdb.jobs.prices.source_actions import with_source_actions
from fdb.jobs.pull import pull_instruments
from fdb.jobs.runs import IncompleteRunError, open_configured_database, recorded_run
from fdb.jobs.series.intraday import run_updates
from fdb.jobs.series.late_prices import add_past_day_caveats
from fdb.store.history.runs import Failure


def run_update(
    executor: Executor,
    config: Path,
    at: datetime | None = None,
    models: list[str] | None = None,
    pull: bool = True,
    is_demo: bool = False,
) -> NightlyReport:
    """Forecast the rest of the day for every series in the settings file `config`.

    It uses the slots that had ended by `at` (default: now), and `models` in place of each series'
    own if any are named. Raises IncompleteRunError, which carries the report, if any part failed
    or if every market was closed at `at`.
    """
    settings = load_settings(config)
    document = settings.document
    all_series = [settings.series(name, models) for name in document.all_series]
    arguments = {"config": str(config.resolve()), "at": at, "models": models, "pull": pull}
    database = open_configured_database(settings, is_demo=is_demo)
    with (
        recorded_run(database, "update", arguments) as (run, failures),
        watch_run(run, settings, is_demo=is_demo),
    ):
        pulls = pull_instruments(executor, run, settings) if pull else []
        settings = with_source_actions(database, settings)
        if settings.source_actions:
            all_series = [settings.series(name, models) for name in document.all_series]
        notes = declare_subjects(run, settings, {*document.all_series, *document.groups})
        notes += store_reference_data(run, settings, all_series)
        moment = to_instant(at) if at else None
        results = executor.run_batches(
            "Updating",
            all_series,
            partial(run_updates, run, moment=moment),
            Workers.for_night(settings.document.operations, len(all_series)),
        )
        if not is_demo:
            notes += send_pending(database, config, settings.document.operations)
        warnings = describe_warnings(run, all_series)
        report = NightlyReport(run.id, pulls, results, notes, warnings=warnings)
        failures += report.failures()
        if not moment and not is_demo:
            add_past_day_caveats(all_series, results)
        if moment and all(result.idle_reason for result in results):
            cause = f"the market is closed at {format_instant(moment)}, so no day has a rest."
            failures += [Failure(result.name, cause) for result in results]
    if failures:
        raise IncompleteRunError(report, failures)
    return report
