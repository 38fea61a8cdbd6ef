"""Ends the flow runs that Prefect would show as Running for ever, because their process is gone.

A worker reports a job that dies under it. Nothing reports a command that is killed, or a job that
dies together with its worker, so every flow and `fdb serve` look for those.
"""

import asyncio
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any
from uuid import UUID

from prefect.client.orchestration import PrefectClient, get_client
from prefect.client.schemas import filters
from prefect.client.schemas.objects import FlowRun, State, StateType
from prefect.client.schemas.responses import SetStateStatus
from prefect.context import FlowRunContext
from prefect.events.filters import EventFilter, EventOccurredFilter, EventResourceFilter
from prefect.exceptions import ObjectNotFound
from prefect.states import Cancelled, Crashed
from prefect.utilities.asyncutils import run_coro_as_sync

from fdb.flows import run_locks
from fdb.flows.alerts import alert_event, send_alert
from fdb.jobs.monitoring.interruptions import end_watches, share_crash_event
from fdb.store.server.database import Database

# This is the shortest interval that Prefect allows.
HEARTBEAT_SECONDS = 30
MAX_SILENCE = timedelta(seconds=10 * HEARTBEAT_SECONDS)
NEXT_STEP = "The next run finishes what this one began."


@contextmanager
def detect_crashes(job: str, config: Path) -> Iterator[None]:
    """End the runs whose process has died, and let others tell if this one's dies in the block."""
    context: Any = FlowRunContext.get()
    flow_run = context.flow_run
    with (
        run_locks.hold_run_lock(flow_run.id, job, config),
        share_crash_event(alert_event(flow_run)),
    ):
        if run_locks.abandoned_runs():
            run_coro_as_sync(crash_abandoned_runs())
        yield


async def crash_abandoned_runs() -> None:
    """Mark as Crashed each flow run of this installation whose process has died, and alert."""
    async with get_client() as client:
        for run in run_locks.abandoned_runs():
            with suppress(ObjectNotFound):  # It belongs to another Prefect server.
                flow_run = await client.read_flow_run(UUID(run.flow_run_id))
                cause = f"Its process ({run.pid} on {run.host}) was killed, or its machine stopped."
                await _crash(client, flow_run, run.job, cause, Path(run.config))
                run.forget()


async def crash_if_silent(client: PrefectClient, flow_run: FlowRun, job: str) -> None:
    """Mark an active flow run as Crashed, and alert, if its heartbeats have stopped.

    This finds a run that died on another machine, or before it could take its lock.
    """
    since = datetime.now(UTC) - MAX_SILENCE
    is_recent = flow_run.state is None or flow_run.state.timestamp > since
    if is_recent or str(flow_run.id) in {run.flow_run_id for run in run_locks.locked_runs()}:
        return
    recent_events = EventFilter(
        occurred=EventOccurredFilter(since=since),
        resource=EventResourceFilter(id=[f"prefect.flow-run.{flow_run.id}"]),
    )
    if not (await client.read_events(recent_events, limit=1)).events:
        cause = f"Its process has sent no heartbeat for {MAX_SILENCE.seconds // 60} minutes."
        await _crash(client, flow_run, job, cause)


async def cancel_runs_of(pids: Collection[int], database: Database) -> None:
    """Mark as Cancelled the flow runs of processes that are being stopped on purpose.

    The database is told meanwhile, so that the next job does not report them as killed.
    """
    runs = run_locks.runs_of_processes(pids)
    if runs:
        ids = [run.flow_run_id for run in runs]
        await asyncio.gather(asyncio.to_thread(end_watches, database, ids), _cancel(runs))


async def _cancel(runs: Collection[run_locks.LockedRun]) -> None:
    """Mark flow runs and their tasks as Cancelled."""
    async with get_client() as client:
        for run in runs:
            with suppress(ObjectNotFound):
                stopped: Any = Cancelled(message=f"fdb was stopped. {NEXT_STEP}")
                await client.set_flow_run_state(UUID(run.flow_run_id), stopped, force=True)
                await _end_tasks(client, UUID(run.flow_run_id), Cancelled())
                run.forget()


async def _crash(
    client: PrefectClient, flow_run: FlowRun, job: str, cause: str, config: Path | None = None
) -> None:
    """Mark a flow run as Crashed and alert, unless it has ended already.

    Prefect accepts that state once, so only one of all who notice the crash sends the alert.
    """
    crashed: Any = Crashed(message=f"{cause} {NEXT_STEP}")
    answer = await client.set_flow_run_state(flow_run.id, crashed)
    if answer.status == SetStateStatus.ACCEPT:
        await asyncio.to_thread(send_alert, job, flow_run, f"crashed: {cause}", config)
    await _end_tasks(client, flow_run.id, Crashed())


async def _end_tasks(client: PrefectClient, flow_run_id: UUID, state: State[Any]) -> None:
    """Give a state to each task that a flow run's process has left running."""
    is_running = filters.TaskRunFilterStateType(any_=[StateType.RUNNING])
    running = filters.TaskRunFilter(
        flow_run_id=filters.TaskRunFilterFlowRunId(any_=[flow_run_id]),
        state=filters.TaskRunFilterState(type=is_running),
    )
    for task_run in await client.read_task_runs(task_run_filter=running):
        await client.set_task_run_state(task_run.id, state, force=True)
