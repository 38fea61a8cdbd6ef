"""The nightly job: pull, build curves, refit, publish, score."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.task_runners import ThreadPoolTaskRunner

from fdb.flows.common import IncompleteRunError, gather, job_task, run_name
from fdb.flows.pull import PARALLEL_PULLS, pull_all
from fdb.jobs.clusters import GroupResult, cluster_group
from fdb.jobs.nightly import PairResult, SeriesResult, run_pair, run_series
from fdb.jobs.pull import PullResult
from fdb.jobs.runs import recorded_run
from fdb.settings.load import load_settings
from fdb.store.database import open_database
from fdb.store.runs import Failure

series_task = job_task(run_series)
group_task = job_task(cluster_group)
pair_task = job_task(run_pair)


@dataclass(frozen=True)
class NightlyReport:
    run_id: int
    pulls: list[PullResult]
    series: list[SeriesResult]
    pairs: Sequence[PairResult] = ()
    groups: Sequence[GroupResult] = ()

    def failures(self) -> list[Failure]:
        results: list[Any] = [*self.pulls, *self.series, *self.pairs, *self.groups]
        return [failure for result in results for failure in result.failures]


@flow(name="fdb-run", task_runner=ThreadPoolTaskRunner(PARALLEL_PULLS), persist_result=False)
def nightly_flow(
    config: Path, day: date | None = None, pull: bool = True, is_demo: bool = False
) -> NightlyReport:
    settings = load_settings(config)
    all_series, pairs = settings.subjects()
    arguments = {"config": str(config), "for": day, "pull": pull}
    with recorded_run(open_database(is_demo=is_demo), "run", arguments) as (run, failures):
        pulls = pull_all(run, settings) if pull else []
        futures = [
            series_task.with_options(task_run_name=run_name("series", series.name)).submit(
                run, series, day
            )
            for series in all_series
        ]
        pair_futures = [
            pair_task.with_options(task_run_name=run_name("pair", pair.name)).submit(run, pair, day)
            for pair in pairs
        ]
        nights, copulas = gather("Forecasting", futures), gather("Copulas", pair_futures)
        groups = [
            group_task.with_options(task_run_name=run_name("group", group.name))(run, group, nights)
            for group in settings.groups()
        ]
        report = NightlyReport(run.id, pulls, nights, copulas, groups)
        failures += report.failures()
    if failures:
        raise IncompleteRunError(report, failures)
    return report
