"""Records each run, and opens the transactions in which it publishes."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import date
from typing import Any

from sqlalchemy import Connection, insert, text
from sqlalchemy.exc import DBAPIError

from fdb.common.errors import TransientError
from fdb.store import tables
from fdb.store.server.bulk import copy_rows
from fdb.store.server.database import Database
from fdb.store.server.locks import take_lock

MAX_ERROR_LINES = 20
LABEL_TRANSACTION = "SELECT set_config('application_name', :name, true)"
# The longest time from a publication's timestamp to its commit. The value is a judgement: a longer
# one allows slower writes, and leaves more room to backdate a forecast unnoticed.
MAX_PUBLICATION_TIME = "interval '10 minutes'"


@dataclass(frozen=True)
class Failure:
    """A piece of work that could not be done, while the rest of the run went on."""

    subject: str
    error: str
    model: str | None = None
    day: date | None = None
    is_transient: bool = False

    def __str__(self) -> str:
        place = ", ".join(str(part) for part in (self.subject, self.model, self.day) if part)
        return f"{place}: {self.error}"


@dataclass(frozen=True)
class CodeVersion:
    """The version of fdb and the versions of the libraries that a run used."""

    version: str
    libraries: Mapping[str, str]


@dataclass(frozen=True)
class Publication:
    """An open publishing transaction, with the id of each subject's publication by its name."""

    ids: Mapping[str, int]
    connection: Connection


@dataclass(frozen=True)
class Run:
    """A recorded run of a job: the database that it writes to, and the id that it writes under."""

    database: Database
    id: int

    @contextmanager
    def lock(self, *names: str) -> Iterator[None]:
        """Wait until no other job holds these named locks, and hold them until the block ends.

        They are held on a separate connection, so the block may commit any number of transactions.
        """
        with self._transaction() as connection:
            take_lock(connection, *names)
            yield
            with suppress(DBAPIError):  # a lost connection has released it too
                connection.rollback()

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        """Open a transaction labelled with the run's id, so that a waiting job can name it."""
        with self.database.transaction() as connection:
            connection.execute(text(LABEL_TRANSACTION), {"name": f"fdb run {self.id}"})
            yield connection

    @contextmanager
    def publication(self, *subjects: str) -> Iterator[Publication]:
        """Open a transaction whose rows become visible together, with one timestamp per subject.

        Only one publication can be open at a time, so compute first and only write in the block.
        """
        with self._transaction() as connection:
            # A trigger waits for the publication lock, and then gives each row its id and time.
            statement = """INSERT INTO fdb.publications (run_id, subject)
                           SELECT :run, unnest(CAST(:names AS text[])) RETURNING subject, id"""
            stamped = connection.execute(text(statement), {"run": self.id, "names": [*subjects]})
            publication = Publication(dict(stamped.all()), connection)
            yield publication
            _check_timestamp(publication)


def _check_timestamp(publication: Publication) -> None:
    """Raise TransientError if the publication's timestamp is too old or its run has ended.

    An audit would take either for a forgery.
    """
    # This seals the rows and holds the seals' lock, so that the run cannot end before the commit.
    publication.connection.exec_driver_sql("SET CONSTRAINTS ALL IMMEDIATE")
    query = f"""
        SELECT issued_at < clock_timestamp() - {MAX_PUBLICATION_TIME},
               EXISTS (SELECT FROM fdb.run_outcomes WHERE id = p.run_id)
        FROM fdb.publications p WHERE id = :id"""
    earliest = {"id": min(publication.ids.values())}
    is_stale, has_ended = publication.connection.execute(text(query), earliest).one()
    if is_stale or has_ended:
        cause = "its run had ended" if has_ended else "it was held up for too long after its stamp"
        raise TransientError(f"a publication was given up, because {cause}.")


@contextmanager
def start_run(
    database: Database, job: str, arguments: Mapping[str, Any], code: CodeVersion
) -> Iterator[Run]:
    """Record the start of a run, and yield it.

    It counts as running until the block or the process ends, because it stores the id of a
    transaction that stays open for that long. `finish_run` records its outcome.
    """
    with database.transaction() as heartbeat:
        query = "SELECT pg_current_xact_id()::text::bigint"
        transaction_id = heartbeat.scalar(text(query))
        statement = insert(tables.runs).values(
            job=job,
            arguments=arguments,
            code_version=code.version,
            libraries=code.libraries,
            transaction_id=transaction_id,
        )
        with database.transaction() as connection:
            run_id = connection.execute(statement.returning(tables.runs.c.id)).scalar_one()
        yield Run(database, run_id)
        with suppress(DBAPIError):  # the run's outcome is stored, whatever became of this
            heartbeat.rollback()


def finish_run(run: Run, failures: Sequence[Failure]) -> None:
    """Record that a run has ended, with its failures. It succeeded if there are none."""
    lines = [_sanitise_text(str(failure)) for failure in failures[:MAX_ERROR_LINES]]
    if len(failures) > len(lines):
        lines.append(f"and {len(failures) - len(lines):,} more in bi.failures")
    with run.database.transaction() as connection:
        outcome = insert(tables.run_outcomes).values(id=run.id, error="\n".join(lines) or None)
        connection.execute(outcome)
        rows = (
            {
                "run_id": run.id,
                "subject": failure.subject,
                "model": failure.model,
                "day": failure.day,
                "error": _sanitise_text(failure.error),
            }
            for failure in failures
        )
        copy_rows(connection, tables.failures, rows)


def _sanitise_text(message: str) -> str:
    """Replace NULs and lone surrogates, which PostgreSQL's text cannot hold, with "?".

    An error may have them because it quotes a user's file.
    """
    return message.encode(errors="replace").decode().replace("\0", "?")
