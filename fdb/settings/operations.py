"""The tables of fdb.toml that say when and where jobs run, and whom they tell."""

import os
from datetime import UTC, datetime
from typing import Literal, TypeAlias
from urllib.parse import urlsplit
from zoneinfo import ZoneInfo

from cronsim import CronSim, CronSimError
from pydantic import Field, StrictInt, field_validator

from fdb.common.errors import InputError
from fdb.common.times import parse_zone
from fdb.common.validation import OneOrMoreStrings, StrictConfig

ScheduledJob: TypeAlias = Literal["run", "update"]
AlertKind: TypeAlias = Literal["failure", "breach", "limit", "stale", "data"]


class ScheduleTable(StrictConfig):
    """The `[schedule]` table: when jobs are due, and how they wait and retry."""

    run: OneOrMoreStrings = ("15 0 * * *",)
    update: OneOrMoreStrings = ()
    tz: str = "UTC"
    catch_up_days: StrictInt = Field(30, ge=0)
    retries: StrictInt = Field(3, ge=0, le=20)
    retry_seconds: float = Field(30, ge=0, le=3600)
    wait_hours: float = Field(8, ge=0, le=168)

    @field_validator("run", "update")
    @classmethod
    def _check_cron(cls, lines: tuple[str, ...]) -> tuple[str, ...]:
        """Refuse a line that is not a five-field cron schedule, or that never comes due."""
        for line in lines:
            try:
                next(CronSim(line, datetime.now(UTC)))
            except (CronSimError, StopIteration):
                is_cron = False
            else:
                is_cron = len(line.split()) == 5
            if not is_cron:
                raise ValueError(
                    f"{line!r} is not a cron schedule. Give the minute, hour, day, month and "
                    'weekday, as in "30 17 * * 1-5".'
                )
        return lines

    @field_validator("tz")
    @classmethod
    def _check_zone(cls, name: str) -> str:
        """Return the zone's name, and refuse a fixed offset in its place."""
        zone = parse_zone(name)
        if zone is not UTC and not isinstance(zone, ZoneInfo):
            raise ValueError('name a zone, such as "America/New_York", in place of an offset.')
        return str(zone)

    def due_time(
        self, job: ScheduledJob, moment: datetime, *, is_past: bool = False
    ) -> datetime | None:
        """Return when a job is next due after `moment` or, with `is_past`, was last due before it.

        The result is None if the job has no schedule.
        """
        local = moment.astimezone(parse_zone(self.tz))
        sign = -1 if is_past else 1
        candidates = []
        for line in getattr(self, job):
            # In an hour that the clocks repeat, a time that seems ahead may have come already.
            times = CronSim(line, local, reverse=is_past)
            candidates.append(
                next(time for time in times if sign * (time.timestamp() - moment.timestamp()) > 0)
            )
        return min(candidates, key=lambda time: sign * time.timestamp(), default=None)


class OperationsTable(StrictConfig):
    """The `[operations]` table: alerts, workers, the report and the lock timeout.

    The environment overrides `webhook`, which is often a secret, and `dask_scheduler`.
    """

    webhook: str | None = Field(None, repr=False)
    alerts: tuple[AlertKind, ...] = ("failure",)
    dask_scheduler: str | None = None
    max_tasks: StrictInt = Field(16, ge=1)
    report: str | None = None
    lock_seconds: float = Field(300, ge=0.1, le=86_400)

    def webhook_url(self) -> str | None:
        """Return the webhook from FDB_WEBHOOK or the file, or None. A bad one is an InputError."""
        url = os.environ.get("FDB_WEBHOOK") or self.webhook
        if url and not _has_scheme(url, "http", "https"):
            raise InputError("The webhook must be an address that starts with https:// or http://.")
        return url

    def alert_notes(self) -> list[str]:
        """Return a note if the file asks for alerts, and there is no webhook to send them to."""
        is_asked = "alerts" in self.model_fields_set and self.alerts
        if not is_asked or self.webhook or os.environ.get("FDB_WEBHOOK"):
            return []
        return [
            "operations.alerts is set, but there is no webhook, so no alert is sent. "
            "Set webhook under [operations], or FDB_WEBHOOK."
        ]

    def scheduler_address(self) -> str | None:
        """Return the Dask scheduler from FDB_DASK_SCHEDULER or the file, or None if there is none.

        Raises InputError if it is not a tcp or tls address.
        """
        address = os.environ.get("FDB_DASK_SCHEDULER") or self.dask_scheduler
        if not address:
            return address
        url = address if "://" in address else f"tcp://{address}"
        if not _has_scheme(url, "tcp", "tls"):
            raise InputError(f"{address!r} is not a Dask scheduler. Write it like tcp://host:8786.")
        return address


def _has_scheme(address: str, *schemes: str) -> bool:
    """Return True if the address is a valid URL with a host and one of these schemes."""
    try:
        parts = urlsplit(address)
        return parts.scheme in schemes and bool(parts.hostname) and parts.port != 0
    except ValueError:
        return False
