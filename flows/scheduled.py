"""The flows that fdb serve deploys: the jobs, with retries and an alert."""

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from prefect import flow
from prefect.client.schemas.objects import FlowRun, State

from fdb import times
from fdb.errors import FdbError, explain
from fdb.flows.failures import IncompleteRunError, is_worth_retrying
from fdb.flows.nightly import NightlyReport, nightly_flow
from fdb.flows.update import update_flow
from fdb.jobs.alerts import call_webhook
from fdb.settings.load import read_settings
from fdb.settings.operations import OperationsTable, ScheduledJob
from fdb.wording import harmless


def _on_crash(_: Any, flow_run: FlowRun, state: State[Any]) -> None:
    """The server calls this when the job's process dies, as it does for want of memory."""
    job = "update" if "update" in flow_run.tags else "run"
    _log(job, cause := f"crashed: {state.message}")
    _alert(Path(flow_run.parameters["config"]), job, None, [cause])


@flow(name="fdb-run", persist_result=False, on_crashed=[_on_crash])
def scheduled_run(config: Path) -> None:
    _attempt("run", config, lambda: nightly_flow.fn(config, catch_up=True))


@flow(name="fdb-update", persist_result=False, on_crashed=[_on_crash])
def scheduled_update(config: Path) -> None:
    _attempt("update", config, lambda: update_flow.fn(config))


def _attempt(job: ScheduledJob, config: Path, work: Callable[[], NightlyReport]) -> None:
    """A job does only what is missing, so a retry repeats all of it. Each is a run of its own."""
    try:
        schedule = read_settings(config).document.schedule
        for attempt in range(schedule.retries + 1):
            try:
                _log(job, f"run {work().run_id} succeeded.")
                return
            except Exception as error:
                if attempt == schedule.retries or not is_worth_retrying(error):
                    raise
                pause = schedule.retry_seconds * 2**attempt
                _log(job, f"trying again in {pause:g} s: {explain(error)}")
                time.sleep(pause)
    except Exception as error:
        run_id = error.report.run_id if isinstance(error, IncompleteRunError) else None
        _log(job, f"{f'run {run_id} ' if run_id else ''}failed: {explain(error)}")
        _alert(config, job, run_id, explain(error).splitlines())
        raise


def _alert(config: Path, job: str, run_id: int | None, errors: list[str]) -> None:
    operations = OperationsTable()  # broken settings can still be reported, through FDB_WEBHOOK
    with suppress(FdbError):
        operations = read_settings(config).document.operations
    try:
        if url := operations.webhook_url():
            call_webhook(url, job, run_id, errors)
    except FdbError as error:
        _log(job, str(error))


def _log(job: str, message: str) -> None:
    """Prefect keeps the job's log. This is the line for the server's own output."""
    print(f"{times.format_instant(times.now())} {job}: {harmless(message)}", flush=True)
