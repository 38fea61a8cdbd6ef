"""Gathers the state of an installation, which `fdb status` prints as tables or as JSON."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any

from fdb.common.errors import format_count
from fdb.common.text import format_list
from fdb.jobs.freshness import check_freshness
from fdb.jobs.identity.declaring import describe_missing_subjects
from fdb.jobs.monitoring.limits import find_exceeded_limits
from fdb.jobs.subject_types import configured_symbols
from fdb.report.data_quality import DataQuality
from fdb.report.summaries import describe_breaches, describe_check
from fdb.settings.resolved import Settings
from fdb.store.history.settings_files import read_identity, read_other_files
from fdb.store.monitoring.outbox import read_pending
from fdb.store.reading import overview
from fdb.store.reading.freshness import database_time
from fdb.store.reading.snapshot import Snapshot
from fdb.store.server.database import Connection
from fdb.store.server.locks import read_waits

N_RECENT_RUNS = 5
MIN_WAIT_SECONDS_SHOWN = 1


@dataclass(frozen=True)
class RunStatus:
    """A run, as in bi.runs."""

    run_id: int
    job: str
    status: str
    started_at: datetime
    error: str | None


@dataclass(frozen=True)
class InstrumentStatus:
    """What is loaded of one symbol at one bar length, which is 0 for ticks."""

    symbol: str
    bar_seconds: int
    n_prices: int
    first_day: date
    last_price_at: datetime


@dataclass(frozen=True)
class SeriesStatus:
    """How many of a series' days are usable, and what was last forecast."""

    series: str
    n_usable_days: int
    n_left_out_days: int
    last_usable_day: date | None
    forecast_day: date | None
    models: str | None
    n_live_days: int


@dataclass(frozen=True)
class PairStatus:
    """How many of a pair's periods are usable, and what was last forecast."""

    pair: str
    n_usable_periods: int
    n_left_out_periods: int
    last_usable_period: str | None
    forecast_period: str | None
    models: str | None


@dataclass(frozen=True)
class Status:
    """The state of an installation. Its fields are the keys of `fdb status --format json`.

    `last_run` is the last night that has ended. `failed_runs` has that night if it did not succeed,
    and likewise the last update and pull since. `stale`, `flags`, `warnings` and `notes` are
    sentences.
    """

    is_ok: bool
    last_run: RunStatus | None
    failed_runs: list[RunStatus]
    stale: list[str]
    flags: list[str]
    warnings: list[str]
    notes: list[str]
    instruments: list[InstrumentStatus]
    series: list[SeriesStatus]
    pairs: list[PairStatus]
    risks: list[Mapping[str, Any]]
    recent_runs: list[RunStatus]


def read_status(connection: Connection, settings: Settings | None) -> Status:
    """Read the state of all that the settings name or, without settings, of all that is stored."""
    other_files = read_other_files(connection, settings.path) if settings else []
    ended_runs = overview.last_ended_runs(connection, other_files)
    last_runs = {row.job: RunStatus(*row) for row in ended_runs}
    failed_runs = [run for run in last_runs.values() if run.status != "succeeded"]
    freshness = check_freshness(connection, settings, database_time(connection))
    risks: list[Mapping[str, Any]] = [
        row._asdict() for row in overview.latest_risks(connection) if row.day
    ]

    flags = [f"{row.series}, {describe_check(row)}" for row in overview.flagged_checks(connection)]
    flags += [
        f"{row.portfolio}, {describe_breaches(row)}" for row in overview.flagged_risks(connection)
    ]
    names = {*settings.document.subject_names} if settings else None
    symbols = {*configured_symbols(settings)} if settings else None
    quality = DataQuality.read(Snapshot.now(connection), names, symbols)
    notes = [*filter(None, map(quality.imputation, quality.forecasts))]
    if unproven := overview.series_without_live_checks(connection):
        notes.append(f"too few live days, so checked with hindsight: {format_list(unproven)}.")
    notes += [sentence for sentence in freshness.ending if sentence not in freshness.stale]
    if settings:
        notes += describe_missing_subjects(connection, settings)
        flags += map(str, find_exceeded_limits(settings, risks))
        notes += settings.document.operations.alert_notes()
        notes += _describe_unsent(connection, settings)

    return Status(
        is_ok=not (freshness.stale or failed_runs),
        last_run=last_runs.get("run"),
        failed_runs=failed_runs,
        stale=freshness.stale,
        flags=flags,
        warnings=[*quality.sentences()],
        notes=notes,
        instruments=[InstrumentStatus(*row) for row in overview.price_totals(connection)],
        series=[SeriesStatus(*row) for row in overview.series_summaries(connection)],
        pairs=[PairStatus(*row) for row in overview.pair_summaries(connection)],
        risks=risks,
        recent_runs=[RunStatus(*row) for row in overview.recent_runs(connection, N_RECENT_RUNS)],
    )


def _describe_unsent(connection: Connection, settings: Settings) -> list[str]:
    """Return a note if a job has failed to send any alerts, and they are still waiting."""
    owner = read_identity(connection, settings.path)
    pending = read_pending(connection, owner, settings.document.operations.alerts)
    n_unsent = sum(entry.n_attempts > 0 for entry in pending)
    unsent = format_count(n_unsent, "alert")
    return [f"the webhook has yet to accept {unsent}. See bi.alerts."] if n_unsent else []


def describe_waits(connection: Connection) -> list[str]:
    """Return a sentence for each job that is waiting for a lock."""
    return [
        f"{wait.program} has waited {wait.seconds:.0f} s for {wait.holder}."
        for wait in read_waits(connection)
        if (wait.seconds or 0) >= MIN_WAIT_SECONDS_SHOWN and wait.program.startswith("fdb")
    ]
