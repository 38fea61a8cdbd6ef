"""The flows to put on a schedule: the night and the update, with retries."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from contextvars import copy_context
from datetime import datetime
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect import get_run_logger, task
from prefect.cache_policies import NO_CACHE
from prefect.client.schemas.objects import State, TaskRun
from prefect.context import FlowRunContext
from prefect.states import Completed
from prefect.utilities.asyncutils import run_coro_as_sync

from fdb.common import times
from fdb.common.errors import TransientError, explain_error
from fdb.common.text import format_list
from fdb.console.output import say
from fdb.console.reports import print_nightly, print_update
from fdb.flows.crashes import detect_crashes
from fdb.flows.deployments import skip_overdue_runs
from fdb.flows.executor import PrefectExecutor
from fdb.flows.job_flow import job_flow
from fdb.flows.reporting import report_job
from fdb.flows.server_log import log
from fdb.flows.waiting import PriceWait, poll_late_sources, schedule_next_poll
from fdb.jobs.calendar_ends import calendar_notes
from fdb.jobs.configuration import load_settings, read_settings
from fdb.jobs.nightly import NightlyReport, run_nightly
from fdb.jobs.runs import IncompleteRunError
from fdb.jobs.series.late_prices import LatePrices
from fdb.jobs.update import run_update
from fdb.settings.operations import ScheduledJob, ScheduleTable
from fdb.settings.resolved import Settings

MAX_LISTED = 10


@job_flow("run")
def scheduled_run(config: Path, since: datetime | None = None, lacking: str | None = None) -> Any:
    """Run the nightly job, catch up on missed days, and retry what may pass by itself.

    While prices are late, a deployment's run ends as Waiting and schedules another.

    Args:
        config: The path of fdb.toml.
        since: When a night that waits for prices began. Leave it empty.
        lacking: A digest of the prices that it waits for. Leave it empty.
    """
    with detect_crashes("run", config):
        deployment_id = _deployment_id()
        wait = PriceWait(since, lacking) if since else PriceWait.from_now()
        if deployment_id and not since:
            run_coro_as_sync(skip_overdue_runs(deployment_id))
        settings = load_settings(config)
        may_wait = bool(deployment_id) and not wait.is_over(settings.document.schedule)
        if since and may_wait:
            with suppress(TransientError):  # The whole job, below, has retries for that.
                if still_late := poll_late_sources(settings, wait):
                    return _keep_waiting(settings, wait, still_late)
        try:
            _run_night(config, settings, wait, may_wait)
        except IncompleteRunError as error:
            late = [failure for failure in error.failures if isinstance(failure, LatePrices)]
            if not (late and may_wait):
                raise
            waiting = _keep_waiting(settings, wait, late)
            others = [failure for failure in error.failures if not isinstance(failure, LatePrices)]
            if others:
                raise IncompleteRunError(error.report, others) from None
            return waiting
    return None


@job_flow("update")
def scheduled_update(config: Path) -> None:
    """Forecast the rest of the day for every series, and retry what may pass by itself.

    Args:
        config: The path of fdb.toml.
    """
    with detect_crashes("update", config):
        if deployment_id := _deployment_id():
            run_coro_as_sync(skip_overdue_runs(deployment_id))
        schedule = read_settings(config).document.schedule
        _retry("update", schedule, lambda: run_update(PrefectExecutor(), config), print_update)


def _deployment_id() -> UUID | None:
    """Return the deployment of this very flow run. That of a user's parent flow does not count."""
    context = FlowRunContext.get()
    return context.flow_run.deployment_id if context and context.flow_run else None


def _run_night(config: Path, settings: Settings, wait: PriceWait, may_wait: bool) -> None:
    """Run the night that began with `wait`, with retries."""
    due = times.to_instant(wait.since)

    def night() -> NightlyReport:
        """Run the nightly job once."""
        return run_nightly(PrefectExecutor(), config, catch_up=True, due=due, may_wait=may_wait)

    def print_night(report: NightlyReport) -> None:
        """Print the notes on calendars that end soon, and then the night's report."""
        for note in calendar_notes(settings, times.to_utc_date(due)):
            say(f"Note: {note}")
        print_nightly(report)

    _retry("run", settings.document.schedule, night, print_night)


def _retry(
    job: ScheduledJob,
    schedule: ScheduleTable,
    work: Callable[[], NightlyReport],
    print_report: Callable[[NightlyReport], None],
) -> None:
    """Call a job as a task that Prefect retries, at doubling pauses, while its error is transient.

    A flow's own retries have no condition. A job does only what is missing, so a retry calls all
    of it, and each attempt is a recorded run.
    """
    pauses = [schedule.retry_seconds * 2**n for n in range(schedule.retries)]
    # In the task's own context the job's tasks would be its children, which Prefect's graph hides.
    flow_context = copy_context()

    def should_retry(_: Any, task_run: TaskRun, state: State[Any]) -> bool:
        """Return True, and say so, if the error or any of the run's failures may pass by itself."""
        error: Any = state.data
        is_transient = isinstance(error, TransientError) or (
            isinstance(error, IncompleteRunError)
            and any(failure.is_transient for failure in error.failures)
        )
        if is_transient:
            pause = pauses[task_run.run_count - 1]
            log(job, f"trying again in {pause:g} s: {explain_error(error)}")
        return is_transient

    @task(
        name=f"fdb {job}",
        task_run_name=f"fdb {job}",
        cache_policy=NO_CACHE,
        persist_result=False,
        retries=schedule.retries,
        retry_delay_seconds=pauses,
        retry_condition_fn=should_retry,
    )
    def attempt() -> int:
        """Run the job once, and return the number of its run."""
        return flow_context.run(report_job, job, work, print_report).run_id

    log(job, f"run {attempt()} succeeded.")


def _keep_waiting(settings: Settings, wait: PriceWait, late: Sequence[LatePrices]) -> State[Any]:
    """Schedule the next poll for late prices, and return a state that says what is awaited."""
    next_poll = schedule_next_poll(settings, wait, late)
    awaited = format_list(sorted({f"{gap.symbol} on {gap.day}" for gap in late}), MAX_LISTED)
    at = times.format_instant(times.to_instant(next_poll))
    until = times.format_instant(times.to_instant(wait.deadline(settings.document.schedule)))
    message = f"for the prices of {awaited}; trying again at {at}, until {until}."
    log("run", f"waiting {message}")
    get_run_logger().warning("Waiting %s", message)
    return Completed(name="Waiting", message=f"Waiting {message}")
