"""Records each run of a job, and collects the failures that do not stop it."""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from datetime import date
from typing import TYPE_CHECKING, Any

from fdb.common.errors import FdbError, InputError, TransientError, explain_error
from fdb.jobs.provenance import code_version, runtime_environment
from fdb.store.history.runs import CodeVersion, Failure, Run, finish_run, start_run
from fdb.store.server.database import Database, open_database

if TYPE_CHECKING:
    from fdb.settings.resolved import Settings

log = logging.getLogger(__name__)

MAX_FAILURES_IN_MESSAGE = 20

_run_listener: ContextVar[Callable[[int], None] | None] = ContextVar("run_listener", default=None)


class IncompleteRunError(FdbError):
    """The error that ends a job or task which ran to its end, but in which some work failed.

    `report` is what it would have returned. Raising makes Prefect show it as failed.
    """

    def __init__(self, report: Any, failures: Sequence[Failure]) -> None:
        super().__init__("\n".join(map(str, failures[:MAX_FAILURES_IN_MESSAGE])))
        self.report = report
        self.failures = failures

    def __reduce__(self) -> tuple[Any, ...]:
        """Let the error be pickled, as it is on its way back from a Dask worker."""
        return type(self), (self.report, self.failures)


def open_configured_database(settings: "Settings", *, is_demo: bool = False) -> Database:
    """Open the database, or the demo's, with the settings' limit on waits for a lock."""
    return open_database(is_demo=is_demo, lock_seconds=settings.document.operations.lock_seconds)


@contextmanager
def recorded_run(
    database: Database, job: str, arguments: Mapping[str, Any]
) -> Iterator[tuple[Run, list[Failure]]]:
    """Record a run of `job` for a block, and yield it with a list for the block's failures.

    Those failures, and any error that ends the block, are stored as the run's outcome. Ctrl-C
    stores no outcome, so that the run shows as interrupted.
    """
    failures: list[Failure] = []
    code = CodeVersion(code_version(), runtime_environment())
    with start_run(database, job, arguments, code) as run:
        try:
            if listener := _run_listener.get():
                listener(run.id)
            yield run, failures
        except Exception as error:
            with suppress(FdbError):  # The database itself may be what failed.
                finish_run(run, [*failures, Failure(job, explain_error(error))])
            raise
        finish_run(run, failures)


@contextmanager
def listen_for_runs(listener: Callable[[int], None]) -> Iterator[None]:
    """Call `listener` with the id of each run that this thread records in the block."""
    token = _run_listener.set(listener)
    try:
        yield
    finally:
        _run_listener.reset(token)


@contextmanager
def record_failure(
    failures: list[Failure], subject: str, model: str | None = None
) -> Iterator[None]:
    """Append any error in the block to `failures` instead of raising it, so the job can go on."""
    try:
        yield
    except Exception as error:
        failures.append(make_failure(error, subject, model))


def make_failure(
    error: Exception, subject: str, model: str | None = None, day: date | None = None
) -> Failure:
    """Return the Failure that records an error in one piece of work, and log its traceback."""
    log.debug("%s failed", subject, exc_info=error)
    return Failure(subject, explain_error(error), model, day, isinstance(error, TransientError))


def require_reason(reason: str) -> None:
    """Raise InputError unless `reason` is one line of text that is not blank."""
    if not reason.strip() or not reason.isprintable():
        raise InputError("--reason must say why, in one line. It is kept for auditors.")
