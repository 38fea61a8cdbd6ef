"""The outbox: each alert once, every attempt to send it, and how far the last night looked.

Alerts and checks belong to the settings file that made them, since each has its own webhook.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date, datetime
from typing import Any

from sqlalchemy import Connection, insert, text
from sqlalchemy.dialects import postgresql
from sqlalchemy.exc import DBAPIError

from fdb.migrations.views.alerts import MAX_ALERT_AGE
from fdb.store import tables
from fdb.store.history.runs import LABEL_TRANSACTION
from fdb.store.history.settings_files import SettingsIdentity
from fdb.store.server.database import Database
from fdb.store.server.locks import take_lock


@dataclass(frozen=True)
class Alert:
    """The news of one event. `event` identifies it among those of its `kind`, on every night."""

    kind: str
    event: str
    subject: str
    message: str
    day: date | None = None
    details: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class PendingAlert:
    """A stored alert that has not been sent, with the job and the run that raised it."""

    id: int
    job: str
    run_id: int | None
    raised_at: datetime
    n_attempts: int
    alert: Alert


@dataclass(frozen=True)
class AlertCheck:
    """What a night knew when it looked for events, by which the next night tells what is new.

    `kinds` were the alerts that were on, and `stale` identifies all that was stale.
    """

    kinds: Sequence[str]
    last_publication_id: int
    stale: Sequence[str]


@contextmanager
def hold_lock(database: Database, name: str) -> Iterator[None]:
    """Hold a named lock for a block, as `Run.lock` does, for a job that may have no run."""
    with database.transaction() as connection:
        connection.execute(text(LABEL_TRANSACTION), {"name": "fdb alerts"})
        take_lock(connection, name)
        yield
        with suppress(DBAPIError):  # A lost connection has released it too.
            connection.rollback()


def add_alerts(
    connection: Connection,
    owner: SettingsIdentity,
    job: str,
    run_id: int | None,
    alerts: Sequence[Alert],
) -> list[int]:
    """Store the alerts whose events have none yet, and return their ids."""
    origin = {"settings_path": owner.path, "job": job, "run_id": run_id}
    rows = [origin | vars(alert) for alert in only_new(connection, owner, alerts)]
    if not rows:
        return []
    statement = postgresql.insert(tables.alerts).on_conflict_do_nothing()
    return list(connection.scalars(statement.returning(tables.alerts.c.id), rows))


def only_new(
    connection: Connection, owner: SettingsIdentity, alerts: Sequence[Alert]
) -> list[Alert]:
    """Return the alerts whose events have none stored for this settings file, sent or not.

    A failure is of one job, and so counts whichever path its reporter had for that job's settings.
    """
    query = """SELECT kind, event FROM unnest(CAST(:kinds AS text[]), CAST(:events AS text[]))
               asked (kind, event) JOIN fdb.alerts USING (kind, event)
               WHERE settings_path = ANY (:paths) OR kind = 'failure'"""
    keys = {"kinds": [alert.kind for alert in alerts], "events": [alert.event for alert in alerts]}
    stored = {*map(tuple, connection.execute(text(query), keys | {"paths": owner.paths}))}
    return [alert for alert in alerts if (alert.kind, alert.event) not in stored]


def read_pending(
    connection: Connection, owner: SettingsIdentity, kinds: Collection[str]
) -> list[PendingAlert]:
    """Return a settings file's alerts of these kinds that are still to be sent, oldest first."""
    query = f"""
        SELECT id, job, run_id, raised_at, n_attempts, kind, event, subject, message, day, details
        FROM fdb.alerts a CROSS JOIN LATERAL (
            SELECT count(*) AS n_attempts, count(error) AS n_errors FROM fdb.alert_attempts
            WHERE alert_id = a.id
        ) attempts
        WHERE raised_at > now() - {MAX_ALERT_AGE} AND kind = ANY (:kinds) AND n_attempts = n_errors
          AND settings_path = ANY (:paths)
        ORDER BY id"""
    rows = connection.execute(text(query), {"kinds": [*kinds], "paths": owner.paths})
    return [
        PendingAlert(id, job, run_id, raised_at, n_attempts, Alert(*alert))
        for id, job, run_id, raised_at, n_attempts, *alert in rows
    ]


def add_attempts(connection: Connection, alert_ids: Sequence[int], error: str | None) -> None:
    """Record an attempt to send these alerts. Without an error, they were delivered."""
    query = """INSERT INTO fdb.alert_attempts (alert_id, error)
               SELECT unnest(CAST(:ids AS bigint[])), :error"""
    connection.execute(text(query), {"ids": [*alert_ids], "error": error})


def read_last_check(connection: Connection, owner: SettingsIdentity) -> AlertCheck:
    """Return a settings file's last check. Before the first, no kind of alert was on."""
    query = """
        SELECT kinds, last_publication_id, stale FROM fdb.alert_checks
        WHERE settings_path = ANY (:paths) ORDER BY id DESC LIMIT 1"""
    row = connection.execute(text(query), {"paths": owner.paths}).first()
    return AlertCheck(*row) if row else AlertCheck([], 0, [])


def add_check(
    connection: Connection, owner: SettingsIdentity, run_id: int, check: AlertCheck
) -> None:
    """Record what a night knew when it looked for events."""
    row = {"settings_path": owner.path, "run_id": run_id, **vars(check)}
    connection.execute(insert(tables.alert_checks).values(row))


def last_publication_id(connection: Connection, before_run: int | None = None) -> int:
    """Return the id of the last publication, or of the last before a run began, or else 0."""
    query = """
        SELECT id FROM fdb.publications
        WHERE issued_at < coalesce((SELECT started_at FROM fdb.runs WHERE id = :run), 'infinity')
        ORDER BY issued_at DESC LIMIT 1"""
    return connection.scalar(text(query), {"run": before_run}) or 0
