"""What the flows of all jobs share: their name, their hooks, and the steps around the job."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, ParamSpec, TypeVar

from prefect import Flow, flow
from prefect.client.orchestration import get_client
from prefect.client.schemas.objects import FlowRun, State

from fdb.flows.alerts import send_alert
from fdb.flows.crashes import detect_crashes
from fdb.flows.reporting import report_job

Parameters = ParamSpec("Parameters")
Report = TypeVar("Report")


def job_flow(job: str) -> Callable[[Callable[Parameters, Report]], Flow[Parameters, Report]]:
    """Return a decorator that makes the flow of a job, which calls the webhook if it fails."""

    def alert_of_failure(flow: Any, flow_run: FlowRun, state: State[Any]) -> None:
        """Tell the webhook of the error that ended a flow run."""
        error = state.result(raise_on_failure=False)
        send_alert(job, flow_run, error if isinstance(error, Exception) else str(state.message))

    def alert_of_crash(flow: Any, flow_run: FlowRun, state: State[Any]) -> None:
        """Tell the webhook that a deployment's process has died, as it may for want of memory.

        Any other run calls this hook itself, which means that its user has stopped it.
        """
        if not flow_run.deployment_id:
            return
        # A worker's copy is from before the run began, and the alert's event has the count of runs.
        with suppress(Exception), get_client(sync_client=True) as client:
            flow_run = client.read_flow_run(flow_run.id)
        send_alert(job, flow_run, f"crashed: {state.message}")

    return flow(
        name=f"fdb-{job}",
        persist_result=False,
        on_failure=[alert_of_failure],
        on_crashed=[alert_of_crash],
    )


def run_job(
    job: str, config: Path, work: Callable[[], Report], print_report: Callable[[Report], None]
) -> Report:
    """Call a job inside its flow, and tell Prefect what `print_report` says of its report."""
    with detect_crashes(job, config):
        return report_job(job, work, print_report)
