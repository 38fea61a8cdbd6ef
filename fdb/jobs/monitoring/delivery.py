"""Sends the alerts that are waiting in the outbox."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

from fdb.common.errors import FdbError, LockError, TransientError, format_count
from fdb.jobs.monitoring.webhook import format_body, post
from fdb.settings.operations import OperationsTable
from fdb.store.history.settings_files import read_identity
from fdb.store.monitoring import outbox
from fdb.store.monitoring.outbox import PendingAlert
from fdb.store.server.database import Database

# More alerts of one kind than this share a message, as when a feed of 500 symbols stops. It is a
# judgement of how many a reader takes in one by one.
MAX_SEPARATE_MESSAGES = 5


def send_pending(database: Database, config: Path, operations: OperationsTable) -> list[str]:
    """Send the unsent alerts of the settings file `config`, and return notes on any that remain.

    An alert is marked as sent after the webhook has accepted it. So a job that is killed in between
    causes a repeat, and never a loss.
    """
    url = operations.webhook_url()
    if not url:
        return []
    try:
        if not _read_pending(database, config, operations):  # Most jobs need not take the lock.
            return []
        with outbox.hold_lock(database, "sending alerts"):
            return _send(database, url, _read_pending(database, config, operations))
    except LockError as error:
        return [f"alerts are left for the next job, since this one {error}"]


def _read_pending(
    database: Database, config: Path, operations: OperationsTable
) -> list[PendingAlert]:
    """Read a settings file's unsent alerts of the kinds that are on."""
    with database.transaction() as connection:
        return outbox.read_pending(connection, read_identity(connection, config), operations.alerts)


def _send(database: Database, url: str, pending: Sequence[PendingAlert]) -> list[str]:
    """Post these alerts, record each attempt, and return a note if any failed."""
    n_unsent, problem, is_down = 0, None, False
    for message in _group_into_messages(pending):
        first = message[0]
        alerts = [entry.alert for entry in message]
        delayed_from = first.raised_at if first.n_attempts else None
        # A refusal may be of one message, but a webhook that is down would delay the job for each.
        is_sent = False
        if not is_down:
            try:
                post(url, format_body(first.job, first.run_id, alerts, delayed_from))
                is_sent = True
            except FdbError as error:
                problem, is_down = str(error), isinstance(error, TransientError)
        n_unsent += 0 if is_sent else len(message)
        with database.transaction() as connection:
            ids = [entry.id for entry in message]
            outbox.add_attempts(connection, ids, None if is_sent else problem)
    if not n_unsent:
        return []
    unsent = format_count(n_unsent, "alert")
    return [f"the webhook could not be told of {unsent} ({problem}). The next job will try again."]


def _group_into_messages(pending: Sequence[PendingAlert]) -> list[list[PendingAlert]]:
    """Give each alert a message of its own, unless there are many of its kind.

    Data warnings always share one, since a load of history brings those of years at once.
    """
    by_kind = defaultdict(list)
    for entry in pending:
        by_kind[entry.alert.kind].append(entry)
    messages = []
    for kind, entries in by_kind.items():
        is_shared = kind == "data" or len(entries) > MAX_SEPARATE_MESSAGES
        messages += [entries] if is_shared else [[entry] for entry in entries]
    return sorted(messages, key=lambda message: message[0].id)
