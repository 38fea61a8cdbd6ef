"""The steps that come before and after a job, whether or not Prefect runs it."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from fdb.common.errors import FdbError, explain_error
from fdb.common.times import now, to_utc_date
from fdb.console.output import say, warn

if TYPE_CHECKING:
    from fdb.jobs.stages import BacktestSpec
    from fdb.settings.resolved import Settings
    from fdb.store.history.runs import Failure

Report = TypeVar("Report")

MAX_CAUSES_SHOWN = 20


def load_nightly_settings(path: Path) -> "Settings":
    """Load settings, refuse any subject that is invalid, and print notes on expiring calendars.

    Settings that are refused fail the night, so the webhook is told.
    """
    from fdb.jobs.calendar_ends import calendar_notes
    from fdb.jobs.configuration import load_settings

    with alert_on_failure("run", path):
        settings = load_settings(path)
        settings.subjects()
    for note in calendar_notes(settings, to_utc_date(now())):
        say(f"Note: {note}")
    return settings


def load_backtest_settings(path: Path, name: str, spec: "BacktestSpec") -> "Settings":
    """Load settings, and refuse a backtest of `name` that they cannot support."""
    from fdb.jobs.configuration import load_settings
    from fdb.jobs.subject_types import subject_type_named

    settings = load_settings(path)
    subject_type_named(settings, name).jobs.backtest_subjects(settings, name, spec)
    return settings


def call_job(job: Callable[[], Report]) -> tuple[Report, Sequence["Failure"]]:
    """Call a job, and return its report and failures. Only an error that cuts it short raises."""
    from fdb.jobs.runs import IncompleteRunError

    try:
        return job(), []
    except IncompleteRunError as incomplete:
        return incomplete.report, incomplete.failures


def call_job_with_alert(
    name: str, settings: "Settings", job: Callable[[], Any], print_report: Callable[[Any], None]
) -> Sequence["Failure"]:
    """Call a job, print its report, and return its failures.

    If it raises or has failures, the settings' webhook is told that the job `name` failed.
    """

    def job_with_alert() -> Any:
        """Call the job, and report any error that it raises."""
        with alert_on_failure(name, settings.path):
            return job()

    report, failures = call_job(job_with_alert)
    print_report(report)
    return failures


@contextmanager
def alert_on_failure(job: str, config: Path) -> Iterator[None]:
    """Tell the webhook of an error in the block, unless it was told already, and raise it again."""
    try:
        yield
    except Exception as error:
        from fdb.jobs.monitoring.failures import alert_failure

        for warning in alert_failure(job, config, error):
            warn(warning)
        raise


def print_failures(failures: Sequence["Failure"]) -> None:
    """Print each cause of failure once to standard error, however many days it struck."""
    by_cause = defaultdict(list)
    for failure in failures:
        by_cause[failure.subject, failure.model, failure.error].append(failure)
    for first, *others in list(by_cause.values())[:MAX_CAUSES_SHOWN]:
        warn(f"Failed: {first}" + (f" (and on {len(others)} more days)" if others else ""))
    if len(by_cause) > MAX_CAUSES_SHOWN:
        warn(f"All {len(failures):,} failures are in bi.failures.")


def describe_error(error: Exception) -> str:
    """Return the message for an error that ends a command, with a hint if it was unforeseen."""
    hint = "" if isinstance(error, FdbError) else "\nSet FDB_DEBUG=1 to see where."
    return explain_error(error) + hint
