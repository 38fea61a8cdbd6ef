"""The backtest job: a walk-forward test of one subject or of a group, spread over all cores."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from fdb.jobs.backtest_stages import backtest_span, plan_backtest, rank_backtest
from fdb.jobs.configuration import load_settings
from fdb.jobs.data_check import describe_warnings
from fdb.jobs.execution.executor import Executor
from fdb.jobs.execution.workers import Workers
from fdb.jobs.identity.declaring import declare_subjects
from fdb.jobs.pipeline import split_into_batches
from fdb.jobs.prices.reference_data import store_reference_data
from fdb.jobs.prices.source_actions import with_source_actions
from fdb.jobs.results import SubjectResult
from fdb.jobs.runs import IncompleteRunError, open_configured_database, recorded_run
from fdb.jobs.stages import BacktestPlan, BacktestSpec, Ranking
from fdb.jobs.subject_types import subject_type_named
from fdb.settings.subjects import Series

# A task's origins are also the most that an interruption loses. A large backtest takes longer
# spans, to stay near the target, or Prefect's own work on its tasks would rival the fits.
MIN_ORIGINS_PER_TASK = 16
MAX_ORIGINS_PER_TASK = 128
TARGET_TASKS = 100


@dataclass(frozen=True)
class BacktestReport:
    """What a backtest did. `type_name` is the type of subject tested, such as "pair".

    `plans` and `rankings` are keyed by subject, of which a group has several. `results` has an
    entry for each span of origins. `warnings` are about doubtful prices.
    """

    run_id: int
    name: str
    type_name: str
    plans: dict[str, BacktestPlan]
    results: list[SubjectResult]
    rankings: dict[str, Ranking]
    notes: list[str]
    warnings: Sequence[str] = ()


def run_backtest(
    executor: Executor,
    config: Path,
    name: str,
    spec: BacktestSpec,
    n_workers: int | None = None,
    is_demo: bool = False,
) -> BacktestReport:
    """Forecast each past origin of a subject or group from the data before it, and rank the models.

    `name` is looked up in the settings file `config`. Forecasts that are already stored are kept.
    Raises IncompleteRunError, which carries the report, if any part failed.
    """
    settings = load_settings(config)
    database = open_configured_database(settings, is_demo=is_demo)
    settings = with_source_actions(database, settings)
    workers = Workers.for_backtest(settings.document.operations, n_workers)
    subject_type = subject_type_named(settings, name)
    type_name = subject_type.tables.type_name
    subjects = subject_type.jobs.backtest_subjects(settings, name, spec)
    by_name = {subject.name: subject for subject in subjects}
    arguments = {
        type_name: name,
        "from": spec.first,
        "to": spec.last,
        "models": subjects[0].model_names,
        "cuts": spec.cuts,
    }
    with recorded_run(database, "backtest", arguments) as (run, failures):
        covariates = (subject.covariates for subject in subjects if isinstance(subject, Series))
        notes = declare_subjects(
            run, settings, {name, *by_name}.union(*covariates), is_backtest=True
        )
        notes += store_reference_data(run, settings, subjects)
        # A group goes on without a member that cannot be tested. A lone subject raises.
        is_group = name not in by_name
        plans: dict[str, BacktestPlan] = {}
        for batch in split_into_batches(subjects, 1):
            plans |= plan_backtest(run, batch, spec, failures if is_group else None)

        span_length = _choose_span_length(sum(len(plan.origins) for plan in plans.values()))
        tasks = {
            f"{member} from {span[0]}": partial(backtest_span, run, by_name[member], spec, span)
            for member, plan in plans.items()
            for span in workers.split(plan.origins, span_length)
        }
        results = executor.run_tasks("Backtesting", tasks, workers)
        failures += [failure for result in results for failure in result.failures]

        rankings: dict[str, Ranking] = {}
        for batch in split_into_batches([by_name[member] for member in plans], 1):
            rankings |= rank_backtest(run, batch, spec, plans)
        warnings = describe_warnings(run, subjects)
    report = BacktestReport(run.id, name, type_name, plans, results, rankings, notes, warnings)
    if failures:
        raise IncompleteRunError(report, failures)
    return report


def _choose_span_length(n_origins: int) -> int:
    """Return the most origins that one task takes, in a backtest of `n_origins` in all."""
    return min(max(n_origins // TARGET_TASKS, MIN_ORIGINS_PER_TASK), MAX_ORIGINS_PER_TASK)
