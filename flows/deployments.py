"""Keeps the deployments of `fdb serve` in step with the settings, and free of backlog."""

from collections.abc import Iterable, Sequence
from datetime import UTC, datetime
from typing import Any
from uuid import UUID

from prefect import Flow
from prefect.client.orchestration import PrefectClient, get_client
from prefect.client.schemas import filters
from prefect.client.schemas.actions import DeploymentScheduleCreate
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.client.schemas.responses import DeploymentResponse
from prefect.client.schemas.schedules import RRuleSchedule
from prefect.exceptions import ObjectNotFound
from prefect.runner import Runner
from prefect.states import Cancelled
from prefect.types.entrypoint import EntrypointType

from fdb.flows import waiting
from fdb.flows.schedules import CLOCK_CHANGES, Schedule, translate
from fdb.jobs.provenance import fingerprint
from fdb.settings.operations import ScheduledJob
from fdb.settings.resolved import Settings

# A deployment without this tag was made by fdb 0.1 or 0.2, which paused it whenever it stopped.
TAG = "fdb"
# Prefect gives this tag to the runs that a schedule makes.
SCHEDULE_TAG = "auto-scheduled"


async def deploy(
    runner: Runner, flow: Flow[..., Any], job: ScheduledJob, settings: Settings, name: str
) -> UUID:
    """Create or update a job's deployment with the settings' schedule, and give it to the runner.

    A deployment or a schedule that an operator has paused stays paused.
    """
    schedule = settings.document.schedule
    lines = getattr(schedule, job)
    wanted = {
        _slug(label): translated
        for label, translated in translate(lines, schedule.tz, datetime.now(UTC)).items()
    }
    is_paused, is_active, is_new_active = False, {}, True
    async with get_client() as client:
        if existing := await _read_deployment(client, f"{flow.name}/{name}"):
            if TAG in existing.tags:
                is_paused = existing.paused
                is_active = {entry.slug: entry.active for entry in existing.schedules}
                is_new_active = not _are_schedules_paused(existing)
            for entry in existing.schedules:
                if entry.slug not in wanted:
                    await client.delete_deployment_schedule(existing.id, entry.id)
    deployment = await flow.ato_deployment(
        name,
        description=_describe(job, lines, schedule.tz, wanted.values()),
        schedules=[
            DeploymentScheduleCreate(
                slug=slug, schedule=translated, active=is_active.get(slug, is_new_active)
            )
            for slug, translated in wanted.items()
        ],
        paused=is_paused,
        parameters={"config": str(settings.path.absolute())},
        tags=[TAG, job],
        entrypoint_type=EntrypointType.MODULE_PATH,
    )
    return await runner.aadd_deployment(deployment)


def is_paused(deployment: DeploymentResponse) -> bool:
    """Return True if a deployment is paused, or every one of its schedules is."""
    return deployment.paused or _are_schedules_paused(deployment)


async def read_runs(
    client: PrefectClient, deployment_id: UUID, states: Sequence[StateType], **conditions: Any
) -> list[FlowRun]:
    """Return a page of a deployment's runs in these states. `conditions` are a FlowRunFilter's."""
    return await client.read_flow_runs(
        flow_run_filter=filters.FlowRunFilter(
            deployment_id=filters.FlowRunFilterDeploymentId(any_=[deployment_id]),
            state=filters.FlowRunFilterState(type=filters.FlowRunFilterStateType(any_=[*states])),
            **conditions,
        )
    )


async def skip_overdue_runs(deployment_id: UUID) -> None:
    """Skip the overdue runs of a deployment's schedules, since one that starts now does it all."""
    tags = filters.FlowRunFilterTags(all_=[SCHEDULE_TAG])
    await _skip(
        deployment_id,
        "A run that started after this was due does its work.",
        tags=tags,
        expected_start_time=_before_now(),
    )


async def skip_backlog(deployment_id: UUID) -> None:
    """Skip what an earlier server left: overdue runs, and those that wait for late prices."""
    reason = "fdb serve has restarted. It catches up on a missed night with one run."
    await _skip(deployment_id, reason, expected_start_time=_before_now())
    await _skip(deployment_id, reason, tags=filters.FlowRunFilterTags(all_=[waiting.TAG]))


async def _skip(deployment_id: UUID, reason: str, **conditions: Any) -> None:
    """End as Skipped each of a deployment's scheduled runs that meets the conditions."""
    async with get_client() as client:
        while runs := await read_runs(client, deployment_id, [StateType.SCHEDULED], **conditions):
            for run in runs:
                skipped: Any = Cancelled(name="Skipped", message=reason)
                await client.set_flow_run_state(run.id, skipped, force=True)


def _describe(job: str, lines: Sequence[str], tz: str, schedules: Iterable[Schedule]) -> str:
    """Return a deployment's description, in Markdown."""
    when = f"at `{'`, `'.join(lines)}` ({tz})" if lines else "only on request"
    description = (
        f"`fdb serve` runs `fdb {job}` {when}. To change that, edit `[schedule]` in fdb.toml and "
        "restart it. Each run has an artifact with its forecasts, warnings and failures."
    )
    if any(isinstance(schedule, RRuleSchedule) for schedule in schedules):
        description += (
            ' Prefect labels a schedule "every year" if it has several rules, or dates on which '
            "the clocks change. The Upcoming tab has the true times."
        )
    return description


def _before_now() -> filters.FlowRunFilterExpectedStartTime:
    """Return the condition that a run is overdue."""
    return filters.FlowRunFilterExpectedStartTime(before_=datetime.now(UTC))


async def _read_deployment(client: PrefectClient, full_name: str) -> DeploymentResponse | None:
    """Return the deployment called "flow/name", or None if there is none."""
    try:
        return await client.read_deployment_by_name(full_name)
    except ObjectNotFound:
        return None


def _are_schedules_paused(deployment: DeploymentResponse) -> bool:
    """Return True if a deployment has schedules of cron lines, and all of them are paused."""
    schedules = [entry for entry in deployment.schedules if entry.slug != _slug(CLOCK_CHANGES)]
    return bool(schedules) and not any(entry.active for entry in schedules)


def _slug(label: str) -> str:
    """Return the name by which Prefect knows a schedule, which lasts as long as its lines do."""
    return "clock-changes" if label == CLOCK_CHANGES else f"cron-{fingerprint(label)[:8]}"
