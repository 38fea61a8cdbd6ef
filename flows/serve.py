"""Deploys the scheduled flows, and runs them as Prefect's schedules fall due."""

import asyncio
import signal
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any, TypeAlias
from uuid import UUID

import psutil
from prefect.client.orchestration import PrefectClient, get_client
from prefect.client.schemas.objects import StateType
from prefect.runner import Runner
from prefect.states import Scheduled

from fdb.common.times import to_instant
from fdb.flows import crashes, deployments
from fdb.flows.scheduled import scheduled_run, scheduled_update
from fdb.flows.server_log import log
from fdb.jobs.series.late_prices import find_late_prices
from fdb.settings.operations import ScheduledJob
from fdb.settings.resolved import Settings
from fdb.store.reading import overview
from fdb.store.server.database import Database

DeploymentIds: TypeAlias = Mapping[ScheduledJob, UUID]
OnReady: TypeAlias = Callable[[bool, Collection[ScheduledJob]], None]

FLOWS: dict[ScheduledJob, Any] = {"run": scheduled_run, "update": scheduled_update}
POLL_SECONDS = 5
WATCH_SECONDS = 15
# The nightly job and an update may overlap. More wait their turn, and then find little to do.
MAX_CONCURRENT_FLOWS = 2
STOP_SECONDS = 8
# Prefect takes up to 5 seconds to schedule a deployment's runs, and passes over any due meanwhile.
SCHEDULING_DELAY = timedelta(seconds=6)
ACTIVE_STATES = (StateType.PENDING, StateType.RUNNING)
LATE_TAG = "late"


def serve_schedules(settings: Settings, database: Database, name: str, on_ready: OnReady) -> None:
    """Deploy the flows under `name`, and run them on the settings' schedule until a signal.

    `on_ready` is called once they are served. It gets True if a missed night is being caught up,
    and the jobs that are paused in Prefect.
    """
    asyncio.run(_serve(settings, database, name, on_ready))


async def _serve(settings: Settings, database: Database, name: str, on_ready: OnReady) -> None:
    """Register the deployments, catch up on a missed night, and run until a signal."""
    runner = Runner(
        name="fdb",
        query_seconds=POLL_SECONDS,
        heartbeat_seconds=crashes.HEARTBEAT_SECONDS,
        limit=MAX_CONCURRENT_FLOWS,
        pause_on_shutdown=False,  # Another server may have taken over.
    )
    deployment_ids = {}
    for job, flow in FLOWS.items():
        deployment_ids[job] = await deployments.deploy(runner, flow, job, settings, name)
        await deployments.skip_backlog(deployment_ids[job])
    async with get_client() as client:
        paused = await _paused_jobs(client, deployment_ids)
        missed = None if "run" in paused else _missed_night(settings, database)
        if missed:
            await _schedule_night(client, deployment_ids["run"], max(missed, datetime.now(UTC)))

    serving = asyncio.create_task(runner.start())
    stop_requested = asyncio.Event()
    await asyncio.sleep(0)  # The runner sets a signal handler, and ours must come after it.
    for signal_number in (signal.SIGTERM, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(signal_number, stop_requested.set)
    on_ready(bool(missed), paused)  # From here on, a signal stops the server in good order.
    watching = asyncio.create_task(_watch(deployment_ids, paused))
    await asyncio.wait(
        [serving, asyncio.create_task(stop_requested.wait())], return_when="FIRST_COMPLETED"
    )
    watching.cancel()
    if serving.done():
        return serving.result()
    return await _stop(runner, serving, deployment_ids["run"], database)


def _missed_night(settings: Settings, database: Database) -> datetime | None:
    """Return when the last night was due, if it was missed or still lacks its prices."""
    with database.transaction() as connection:
        last_run = overview.last_finished_run_start(connection, "run")
    moment = datetime.now(UTC) + SCHEDULING_DELAY
    due = settings.document.schedule.due_time("run", moment, is_past=True)
    if due is None or last_run is None or last_run < due:
        return due
    return due if find_late_prices(database, settings, to_instant(last_run)) else None


async def _schedule_night(client: PrefectClient, deployment_id: UUID, time: datetime) -> None:
    """Schedule one night apart from the deployment's schedules."""
    state: Any = Scheduled(scheduled_time=time.astimezone(UTC))
    await client.create_flow_run_from_deployment(deployment_id, state=state, tags=[LATE_TAG])


async def _paused_jobs(client: PrefectClient, deployment_ids: DeploymentIds) -> set[ScheduledJob]:
    """Return the jobs that are paused in Prefect."""
    return {
        job
        for job, deployment_id in deployment_ids.items()
        if deployments.is_paused(await client.read_deployment(deployment_id))
    }


async def _watch(deployment_ids: DeploymentIds, paused: set[ScheduledJob]) -> None:
    """Keep ending the runs whose process has died, and log each job that is paused or resumed."""
    while True:
        try:
            await crashes.crash_abandoned_runs()
            async with get_client() as client:
                for job, deployment_id in deployment_ids.items():
                    for run in await deployments.read_runs(client, deployment_id, ACTIVE_STATES):
                        await crashes.crash_if_silent(client, run, job)
                paused_before, paused = paused, await _paused_jobs(client, deployment_ids)
            for job in paused ^ paused_before:
                log(job, f"{'paused' if job in paused else 'resumed'} in Prefect.")
        except Exception as error:  # Whatever it is, the watch has to outlive it.
            log("serve", f"cannot check the deployments in Prefect ({type(error).__name__}).")
        await asyncio.sleep(WATCH_SECONDS)


async def _stop(
    runner: Runner, serving: asyncio.Task[None], night_deployment_id: UUID, database: Database
) -> None:
    """Stop the runner and its jobs, and leave a night that was cut short to the next server.

    That server may be running already. A job that is cut short loses only its open transaction.
    """
    processes = psutil.Process().children(recursive=True)
    nights = []
    async with get_client() as client:
        # Stopping must not depend on Prefect's server, which may be stopping too.
        with suppress(Exception):
            async with asyncio.timeout(STOP_SECONDS):
                nights = await deployments.read_runs(client, night_deployment_id, ACTIVE_STATES)
                await crashes.cancel_runs_of([process.pid for process in processes], database)
        with suppress(TimeoutError, RuntimeError):
            async with asyncio.timeout(STOP_SECONDS):
                await runner.astop()
                await serving
        for process in [*processes, *psutil.Process().children(recursive=True)]:
            with suppress(psutil.Error):
                process.kill()
        with suppress(Exception):
            async with asyncio.timeout(STOP_SECONDS):
                ends = [(await client.read_flow_run(night.id)).state_type for night in nights]
                if {StateType.CANCELLED, StateType.CRASHED} & {*ends}:
                    await _schedule_night(client, night_deployment_id, datetime.now(UTC))
