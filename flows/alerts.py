"""Tells the webhook and the operator's terminal that a flow run has failed or crashed."""

from pathlib import Path

from prefect.client.schemas.objects import FlowRun
from prefect.logging.loggers import flow_run_logger

from fdb.common.errors import explain_error
from fdb.console.output import warn
from fdb.flows.server_log import log
from fdb.jobs.monitoring.failures import alert_failure
from fdb.jobs.runs import IncompleteRunError
from fdb.settings.paths import settings_path


def send_alert(
    job: str, flow_run: FlowRun, cause: Exception | str, config: Path | None = None
) -> None:
    """Send the cause of a flow run's end to the webhook of `config`, by default the run's own.

    A deployment's run also prints it, as it has no caller to do so. The demo sends nothing, and
    nor does a backtest that someone started by hand.
    """
    is_deployed = flow_run.deployment_id is not None
    if is_deployed:
        log(job, _describe(cause))
    is_by_hand = not (is_deployed or flow_run.parent_task_run_id)
    if flow_run.parameters.get("is_demo") or (job == "backtest" and is_by_hand):
        return
    path = config or settings_path(Path(str(flow_run.parameters.get("config"))))
    event = alert_event(flow_run, None if isinstance(cause, str) else cause)
    for warning in alert_failure(job, path, cause, event=event):
        flow_run_logger(flow_run).warning("%s", warning)
        if is_deployed:
            log(job, warning)
        else:
            warn(warning)


def alert_event(flow_run: FlowRun, error: Exception | None = None) -> str:
    """Return the event of a flow run's error or, without one, of its crash. It starts with its id.

    A run that is retried from Prefect's pages keeps its id, and may end badly again.
    """
    return f"{flow_run.id} {flow_run.run_count} {type(error).__name__ if error else 'crash'}"


def _describe(cause: Exception | str) -> str:
    """Return a line of the log about a job's error, with the number of its run if it has one."""
    if isinstance(cause, str):
        return cause
    run = f"run {cause.report.run_id} " if isinstance(cause, IncompleteRunError) else ""
    return f"{run}failed: {explain_error(cause)}"
