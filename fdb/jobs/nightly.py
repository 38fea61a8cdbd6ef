"""The nightly job: pull, build observations, refit, publish and score."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

from fdb.jobs.configuration import load_settings
from fdb.jobs.data_check import describe_warnings
from fdb.jobs.execution.executor import Executor
from fdb.jobs.execution.workers import Workers
from fdb.jobs.identity.declaring import declare_subjects
from fdb.jobs.monitoring.alerts import raise_alerts
from fdb.jobs.monitoring.delivery import send_pending
from fdb.jobs.monitoring.interruptions import watch_run
from fdb.jobs.monitoring.limits import find_exceeded_limits
from fdb.jobs.pipeline import run_night
from fdb.jobs.prices.pull_result import PullResult
from fdb.jobs.prices.reference_data import store_reference_data
from fdb.jobs.prices.source_actions import with_source_actions
from fdb.jobs.pull import pull_instruments
from fdb.jobs.recompute import pending_retractions, recompute_after_retraction
from fdb.jobs.report import write_report
from fdb.jobs.results import RecomputeResult, SubjectResult
from fdb.jobs.runs import IncompleteRunError, open_configured_database, record_failure, recorded_run
from fdb.jobs.series.clusters import GroupResult, cluster_group
from fdb.jobs.series.late_prices import (
    add_past_day_caveats,
    drop_series_without_prices,
    find_late_prices,
)
from fdb.jobs.weekend_closures import note_weekend_closures
from fdb.settings.resolved import Settings
from fdb.settings.subjects import Subject
from fdb.store.history.runs import Failure, Run
from fdb.store.reading.overview import latest_risks


@dataclass(frozen=True)
class NightlyReport:
    """What a nightly run or an intraday update did.

    `subjects` has a result for each subject, `groups` the clusters of each group, `recomputed` a
    result for each retraction, and `risks` the latest risk of each portfolio. `warnings` are about
    doubtful prices, and the forecasts that they make suspect.
    """

    run_id: int
    pulls: Sequence[PullResult]
    subjects: Sequence[SubjectResult]
    notes: Sequence[str] = ()
    groups: Sequence[GroupResult] = ()
    recomputed: Sequence[RecomputeResult] = ()
    risks: Sequence[Mapping[str, Any]] = ()
    warnings: Sequence[str] = ()

    @property
    def series(self) -> list[SubjectResult]:
        """Return the results of the series."""
        return group_by_type(self.subjects)["series"]

    @property
    def pairs(self) -> list[SubjectResult]:
        """Return the results of the pairs."""
        return group_by_type(self.subjects)["pair"]

    @property
    def portfolios(self) -> list[SubjectResult]:
        """Return the results of the portfolios."""
        return group_by_type(self.subjects)["portfolio"]

    @property
    def mended(self) -> Sequence[RecomputeResult]:
        """Return `recomputed`, under the name by which scripts that call the flow know it."""
        return self.recomputed

    def failures(self) -> list[Failure]:
        """Return the failures of every step, in the order in which the steps ran."""
        results: list[Any] = [*self.pulls, *self.recomputed, *self.subjects, *self.groups]
        return [failure for result in results for failure in result.failures]


def run_nightly(
    executor: Executor,
    config: Path,
    day: date | None = None,
    pull: bool = True,
    catch_up: bool = False,
    is_demo: bool = False,
    due: int | None = None,
    may_wait: bool = False,
) -> NightlyReport:
    """Pull prices, then forecast and score every subject in the settings file `config`.

    Forecasts are for `day`, or by default for each subject's next day without prices. `catch_up`
    also forecasts the days since the last forecast. A scheduled night passes the instant `due`:
    a session that closed by then and still lacks prices is a failure, and with `may_wait` a series
    that has none of that session's prices is not forecast yet.

    Raises IncompleteRunError, which carries the report, if any part failed.
    """
    settings = load_settings(config)
    operations = settings.document.operations
    subjects = [*chain[Subject](*settings.subjects())]
    max_missed_days = settings.document.schedule.catch_up_days if catch_up else 0
    arguments = {"config": str(config.resolve()), "for": day, "pull": pull, "catch_up": catch_up}
    database = open_configured_database(settings, is_demo=is_demo)
    with (
        recorded_run(database, "run", arguments) as (run, failures),
        watch_run(run, settings, is_demo=is_demo),
    ):
        pulls = pull_instruments(executor, run, settings) if pull else []
        settings = with_source_actions(database, settings)
        if settings.source_actions:
            subjects = [*chain[Subject](*settings.subjects())]
        notes = declare_subjects(run, settings)
        notes += store_reference_data(run, settings, subjects)
        recomputed = _recompute_after_retractions(executor, run, subjects)
        late_prices = find_late_prices(run.database, settings, due) if due else []
        if may_wait:
            subjects = drop_series_without_prices(subjects, late_prices)
        results = executor.run_batches(
            "Forecasting",
            subjects,
            partial(run_night, run, day=day, catch_up=max_missed_days),
            Workers.for_night(operations, len(subjects)),
        )
        by_type = group_by_type(results)
        risks = _read_risks(run) if by_type["portfolio"] else []
        limits = find_exceeded_limits(settings, risks)
        notes += [*map(str, limits), *operations.alert_notes()]
        closed_at_weekends = note_weekend_closures(run.database, subjects, results)
        if day is None and not is_demo:
            add_past_day_caveats(subjects, results, closed_at_weekends)
        groups = _cluster_groups(executor, run, settings, by_type["series"])
        if not is_demo:  # FDB_WEBHOOK is for the user's own database.
            with record_failure(failures, "alerts"):
                raise_alerts(run, settings, limits)
            notes += send_pending(database, config, operations)
        warnings = describe_warnings(run, subjects)
        report = NightlyReport(run.id, pulls, results, notes, groups, recomputed, risks, warnings)
        failures += [*report.failures(), *late_prices]
    # The HTML report is written after the run has ended, so that it shows how the run went.
    if operations.report:
        with record_failure(failures, "report"):
            path = config.parent / Path(operations.report).expanduser()
            write_report(run.database, settings, path)
    if failures:
        raise IncompleteRunError(report, failures)
    return report


def group_by_type(results: Sequence[SubjectResult]) -> defaultdict[str, list[SubjectResult]]:
    """Group results by their type of subject, such as "pair". An absent type has an empty list."""
    by_type = defaultdict(list)
    for result in results:
        by_type[result.type_name].append(result)
    return by_type


def _recompute_after_retractions(
    executor: Executor, run: Run, subjects: Sequence[Subject]
) -> list[RecomputeResult]:
    """Correct or withdraw what rested on each newly retracted set of prices, one at a time."""
    tasks = {
        f"retraction {retraction.id}": partial(
            recompute_after_retraction, run, retraction, subjects
        )
        for retraction in pending_retractions(run)
    }
    return executor.run_tasks("Mending after retractions", tasks, Workers(1))


def _read_risks(run: Run) -> list[dict[str, Any]]:
    """Read the latest published risk of each portfolio."""
    with run.database.transaction() as connection:
        return [row._asdict() for row in latest_risks(connection)]


def _cluster_groups(
    executor: Executor, run: Run, settings: Settings, series_results: Sequence[SubjectResult]
) -> list[GroupResult]:
    """Cluster the members of each group that has a model to cluster them by."""
    tasks = {
        f"group {group.name}": partial(cluster_group, run, group, series_results)
        for group in settings.groups()
        if group.clustered_models
    }
    return executor.run_tasks("Clustering", tasks, Workers())
