"""Records the runs whose settings ask to be told of failures, and finds those that were killed."""

from collections.abc import Collection
from typing import NamedTuple

from sqlalchemy import Connection, insert, text

from fdb.migrations.views.alerts import MAX_ALERT_AGE
from fdb.migrations.views.runs import STATUS
from fdb.store import tables
from fdb.store.history.settings_files import SettingsIdentity


class KilledRun(NamedTuple):
    """A run whose process is gone, with the event of the alert that is to report it."""

    run_id: int
    job: str
    event: str


def add_watch(connection: Connection, run_id: int, owner: SettingsIdentity, event: str) -> None:
    """Record that a run is to be reported as `event` if it is killed."""
    row = {"id": run_id, "settings_path": owner.path, "event": event}
    connection.execute(insert(tables.watched_runs).values(row))


def add_ends(connection: Connection, event_prefixes: Collection[str]) -> None:
    """Record that the runs whose events start with any of these are not to be reported."""
    query = f"""
        INSERT INTO fdb.watch_ends SELECT id FROM fdb.watched_runs
        WHERE watched_at > now() - {MAX_ALERT_AGE} AND event ^@ ANY (CAST(:prefixes AS text[]))
        ON CONFLICT DO NOTHING"""
    connection.execute(text(query), {"prefixes": [*event_prefixes]})


def read_killed_runs(connection: Connection, owner: SettingsIdentity) -> list[KilledRun]:
    """Return a settings file's interrupted runs that are still watched, and not yet reported.

    The retries of one flow run share an event, so only the last of them counts.
    """
    query = f"""
        SELECT r.id, r.job, w.event
        FROM fdb.watched_runs w JOIN fdb.runs r USING (id) LEFT JOIN fdb.run_outcomes o USING (id)
        WHERE watched_at > now() - {MAX_ALERT_AGE} AND settings_path = ANY (:paths)
          AND {STATUS} = 'interrupted'
          AND NOT EXISTS (SELECT FROM fdb.watch_ends WHERE id = w.id)
          AND NOT EXISTS (SELECT FROM fdb.watched_runs WHERE event = w.event AND id > w.id)
          AND NOT EXISTS (SELECT FROM fdb.alerts WHERE (kind, event) = ('failure', w.event))
        ORDER BY r.id"""

    def read() -> list[KilledRun]:
        """Run the query, with a new snapshot."""
        return [KilledRun(*row) for row in connection.execute(text(query), {"paths": owner.paths})]

    # A run that ends during a query looks interrupted to it, and the next query sees its outcome.
    candidates = read()
    return [run for run in read() if run in candidates] if candidates else []
