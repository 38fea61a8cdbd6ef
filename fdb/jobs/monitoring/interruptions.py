"""Has the next job of a settings file report a job that was killed, and so could not report itself.

This needs only the database, so it also works without Prefect, and from another machine.
"""

from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from uuid import uuid4

from fdb.common.errors import FdbError
from fdb.jobs.monitoring.failures import alert_failure
from fdb.settings.resolved import Settings
from fdb.store.history.runs import Run
from fdb.store.history.settings_files import identify_settings
from fdb.store.monitoring import watched_runs
from fdb.store.server.database import Database

CAUSE = "interrupted: its process was killed, its machine stopped, or it lost the database."

_crash_event: ContextVar[str | None] = ContextVar("crash_event", default=None)


@contextmanager
def watch_run(run: Run, settings: Settings, *, is_demo: bool = False) -> Iterator[None]:
    """Report the settings' runs that were killed, and have this one reported if it dies in a block.

    The report comes first, since whatever killed the last job may kill this one too. A run that
    leaves the block reports its own error, and Ctrl-C needs no report.
    """
    operations = settings.document.operations
    if is_demo or "failure" not in operations.alerts or not operations.webhook_url():
        yield
        return
    event = _crash_event.get() or str(uuid4())
    owner = identify_settings(run, settings.path, settings.document.subject_names)
    try:
        with run.database.transaction() as connection:
            watched_runs.add_watch(connection, run.id, owner, event)
            killed_runs = watched_runs.read_killed_runs(connection, owner)
        for killed in killed_runs:  # One that cannot be sent waits in the outbox.
            alert_failure(
                killed.job, settings.path, CAUSE, event=killed.event, run_id=killed.run_id
            )
        yield
    finally:
        end_watches(run.database, [event])


@contextmanager
def share_crash_event(event: str) -> Iterator[None]:
    """Give the block's runs the event by which another process may report their crash.

    The outbox takes an event once, so only the first to notice the crash sends the alert.
    """
    token = _crash_event.set(event)
    try:
        yield
    finally:
        _crash_event.reset(token)


def end_watches(database: Database, event_prefixes: Collection[str]) -> None:
    """Keep the runs whose events start with any of these from being reported as killed."""
    with suppress(FdbError), database.transaction() as connection:
        watched_runs.add_ends(connection, event_prefixes)
