"""Tells the webhook that a job failed."""

from contextlib import ExitStack, suppress
from pathlib import Path
from uuid import uuid4

from fdb.common.errors import FdbError, explain_error
from fdb.common.text import escape_control_characters
from fdb.jobs.monitoring.delivery import send_pending
from fdb.jobs.monitoring.webhook import MAX_LINES, format_body, post
from fdb.jobs.runs import IncompleteRunError
from fdb.settings.load import read_alert_settings
from fdb.settings.operations import OperationsTable
from fdb.store.history.settings_files import read_identity
from fdb.store.monitoring import outbox
from fdb.store.monitoring.outbox import Alert
from fdb.store.server.database import open_database

# An error gets this attribute once it is reported, since a flow's hook and its caller both see it.
REPORTED_MARK = "_fdb_is_reported"
# A lock may be why the job failed, so the news waits little for one. This outlasts one quick post.
MAX_LOCK_SECONDS = 5


def alert_failure(
    job: str,
    config: Path,
    cause: Exception | str,
    *,
    event: str | None = None,
    run_id: int | None = None,
) -> list[str]:
    """Tell the webhook, if there is one, that a job has failed and will not be tried again.

    `cause` is the job's error, or a sentence if there is none, as after a crash. An error is
    reported once, however many callers pass it. `event` identifies the failure where several
    processes may report it, as the id of a Prefect flow run does. `run_id` is the run that
    failed, where `cause` does not tell.

    This works even if the settings or the database are what failed. It raises no FdbError, and
    returns what went wrong as warnings for the caller to show.
    """
    if isinstance(cause, str):
        errors = [cause]
    elif getattr(cause, REPORTED_MARK, False):
        return []
    else:
        setattr(cause, REPORTED_MARK, True)
        errors = [explain_error(cause)]
        if isinstance(cause, IncompleteRunError):
            run_id, errors = cause.report.run_id, [*map(str, cause.failures[:MAX_LINES])]
    operations = read_alert_settings(config)
    try:
        url = operations.webhook_url()
    except FdbError as error:
        return [] if str(error) in errors else [str(error)]
    if not url or "failure" not in operations.alerts:
        return []

    errors = [*map(escape_control_characters, errors)]
    headline = f"fdb {job} failed" + (f" (run {run_id})" if run_id else "")
    message = "\n".join([headline, *errors])
    alert = Alert("failure", event or str(uuid4()), job, message, details={"errors": errors})
    return _send_and_record(url, config, operations, run_id, alert)


def _send_and_record(
    url: str, config: Path, operations: OperationsTable, run_id: int | None, alert: Alert
) -> list[str]:
    """Post a failure that is not in the outbox yet, and then store it there if that is possible.

    Other alerts are stored first. Here the database may be lost at any moment, and this order
    neither loses the alert nor has the next job repeat it.
    """
    job, database, problem = alert.subject, None, None
    with ExitStack() as cleanup:
        with suppress(FdbError, OSError):
            database = open_database(lock_seconds=min(operations.lock_seconds, MAX_LOCK_SECONDS))
            cleanup.callback(database.engine.dispose)
            cleanup.enter_context(outbox.hold_lock(database, f"failure {alert.event}"))
            with database.transaction() as connection:
                if not outbox.only_new(connection, read_identity(connection, config), [alert]):
                    return []
        try:
            post(url, format_body(job, run_id, [alert]))
        except FdbError as error:
            problem = str(error)
        warning = f"The webhook could not be told of the failure ({problem})."
        with suppress(FdbError):
            if database:
                with database.transaction() as connection:
                    owner = read_identity(connection, config)
                    ids = outbox.add_alerts(connection, owner, job, run_id, [alert])
                    outbox.add_attempts(connection, ids, problem)
                warning += " The next job will try again."
                if not problem:  # A job that was cut short has not sent what earlier ones left.
                    send_pending(database, config, operations)
    return [warning] if problem else []
