"""The flows that `fdb serve` deploys: the night and the update, with retries and alerts."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from datetime import datetime
from functools import partial
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.client.schemas.objects import FlowRun, State
from prefect.states import Completed

from fdb.common import times
from fdb.common.errors import TransientError, explain_error, format_count
from fdb.flows.failures import is_worth_retrying
from fdb.flows.nightly import nightly_flow
from fdb.flows.server_log import log
from fdb.flows.update import update_flow
from fdb.flows.waiting import PriceWait, poll_late_sources, schedule_next_poll
from fdb.jobs.calendar_ends import calendar_notes
from fdb.jobs.configuration import load_settings
from fdb.jobs.monitoring.failures import alert_failure
from fdb.jobs.nightly import NightlyReport
from fdb.jobs.results import collect_notes
from fdb.jobs.runs import IncompleteRunError
from fdb.jobs.series.late_prices import LatePrices
from fdb.settings.load import read_settings
from fdb.settings.operations import ScheduledJob, ScheduleTable
from fdb.settings.resolved import Settings

MAX_LISTED = 10


def _on_crash(_: Any, flow_run: FlowRun, state: State[Any]) -> None:
    """Log and alert that a job's process has died, as it may for want of memory."""
    job = "update" if "update" in flow_run.tags else "run"
    cause = f"crashed: {state.message}"
    log(job, cause)
    _alert(Path(flow_run.parameters["config"]), job, cause)


@flow(name="fdb-run", persist_result=False, on_crashed=[_on_crash])
def scheduled_run(config: Path, since: datetime | None = None, lacking: str | None = None) -> Any:
    """Run the nightly job with retries, and schedule another run while prices are late.

    A run that continues a wait gets that PriceWait's `since` and `lacking`. A run that leaves the
    night waiting ends in the state "Waiting". One that fails calls the webhook.
    """
    wait = PriceWait(since, lacking) if since else PriceWait.from_now()
    with _alert_on_failure("run", config):
        settings = load_settings(config)
        schedule = settings.document.schedule
        may_wait = not wait.is_over(schedule)
        late = None
        if since and may_wait:
            with suppress(TransientError):  # The whole job, below, has retries for that.
                late = poll_late_sources(settings, wait)
        if late:
            _keep_waiting(settings, wait, late)
            return Completed(name="Waiting")

        due = times.to_instant(wait.since)
        for note in calendar_notes(settings, times.to_utc_date(due)):
            log("run", f"note: {note}")
        night = partial(nightly_flow.fn, config, catch_up=True, due=due, may_wait=may_wait)
        try:
            _run_with_retries("run", schedule, night)
        except IncompleteRunError as error:
            late = [failure for failure in error.failures if isinstance(failure, LatePrices)]
            if not (late and may_wait):
                raise
            _keep_waiting(settings, wait, late)
            others = [failure for failure in error.failures if not isinstance(failure, LatePrices)]
            if others:
                raise IncompleteRunError(error.report, others) from None
            return Completed(name="Waiting")
    return None


@flow(name="fdb-update", persist_result=False, on_crashed=[_on_crash])
def scheduled_update(config: Path) -> None:
    """Run an intraday update with retries, and call the webhook if it fails."""
    with _alert_on_failure("update", config):
        schedule = read_settings(config).document.schedule
        _run_with_retries("update", schedule, lambda: update_flow.fn(config))


def _run_with_retries(
    job: ScheduledJob, schedule: ScheduleTable, work: Callable[[], NightlyReport]
) -> None:
    """Call `work`, retry it with doubling pauses while its failure is transient, and log the end.

    A job does only what is missing, so a retry calls all of it. Each attempt is a recorded run.
    """
    for attempt in range(schedule.retries + 1):
        try:
            report = work()
        except Exception as error:
            if attempt == schedule.retries or not is_worth_retrying(error):
                if isinstance(error, IncompleteRunError):
                    _log_notes(job, error.report)
                raise
            pause = schedule.retry_seconds * 2**attempt
            log(job, f"trying again in {pause:g} s: {explain_error(error)}")
            time.sleep(pause)
        else:
            log(job, f"run {report.run_id} succeeded.")
            _log_notes(job, report)
            return


def _keep_waiting(settings: Settings, wait: PriceWait, late: Sequence[LatePrices]) -> None:
    """Schedule the next poll for late prices, and log what is awaited and until when."""
    next_poll = schedule_next_poll(settings, wait, late)
    gaps = sorted({f"{gap.symbol} on {gap.day}" for gap in late})
    awaited = ", ".join(gaps[:MAX_LISTED]) + (", ..." if len(gaps) > MAX_LISTED else "")
    at = times.format_instant(times.to_instant(next_poll))
    until = times.format_instant(times.to_instant(wait.deadline(settings.document.schedule)))
    log("run", f"waiting for the prices of {awaited}; trying again at {at}, until {until}.")


@contextmanager
def _alert_on_failure(job: ScheduledJob, config: Path) -> Iterator[None]:
    """Log any error in the block and send it to the webhook, and then raise it again."""
    try:
        yield
    except Exception as error:
        run_id = error.report.run_id if isinstance(error, IncompleteRunError) else None
        outcome = f"run {run_id} failed" if run_id else "failed"
        log(job, f"{outcome}: {explain_error(error)}")
        _alert(config, job, error)
        raise


def _log_notes(job: ScheduledJob, report: NightlyReport) -> None:
    """Log a report's notes, and how many forecasts each subject published with hindsight."""
    notes = [f"{pull.symbol}: {note}" for pull in report.pulls for note in pull.notes]
    notes += [*collect_notes(report.subjects), *report.notes]
    notes += [
        f"{result.name}: {format_count(len(hindsight), 'forecast')} published with hindsight."
        for result in report.subjects
        if (hindsight := result.forecasts.hindsight)
    ]
    for note in notes:
        log(job, f"note: {note}")


def _alert(config: Path, job: str, cause: Exception | str) -> None:
    """Send a job's failure to the webhook, if there is one. If that fails, only log it."""
    for warning in alert_failure(job, config, cause):
        log(job, warning)
