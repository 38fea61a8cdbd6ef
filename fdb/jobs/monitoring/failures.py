"""Tells the webhook that a job failed."""

from pathlib import Path

from fdb.common.errors import FdbError, explain_error
from fdb.jobs.alerts import call_webhook
from fdb.jobs.runs import IncompleteRunError
from fdb.settings.load import read_alert_settings

# An error gets this attribute once it is reported, since a flow's hook and its caller both see it.
REPORTED_MARK = "_fdb_is_reported"


def alert_failure(
    job: str, config: Path, cause: Exception | str, *, event: str | None = None
) -> list[str]:
    """Tell the webhook, if there is one, that a job has failed and will not be tried again.

    `cause` is the job's error, or a sentence if there is none, as after a crash. An error is
    reported once, however many callers pass it. `event` identifies the failure where several
    processes may report it, as the id of a Prefect flow run does.

    This works even if the settings or the database are what failed. It raises no FdbError, and
    returns what went wrong as warnings for the caller to show.
    """
    run_id = None
    if isinstance(cause, str):
        errors = [cause]
    elif getattr(cause, REPORTED_MARK, False):
        return []
    else:
        setattr(cause, REPORTED_MARK, True)
        errors = [explain_error(cause)]
        if isinstance(cause, IncompleteRunError):
            run_id, errors = cause.report.run_id, [*map(str, cause.failures)]
    try:
        if url := read_alert_settings(config).webhook_url():
            call_webhook(url, job, run_id, errors)
    except FdbError as error:
        return [str(error)]
    return []
