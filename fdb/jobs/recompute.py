"""After a retraction, refits what rested on the mistake, and withdraws what cannot be refitted.

A fit is made again with the settings that it was stored with, whatever fdb.toml says.
"""

from collections.abc import Sequence

from fdb.jobs.refitting import Recomputation
from fdb.jobs.results import RecomputeResult
from fdb.jobs.runs import record_failure
from fdb.jobs.subject_types import SUBJECT_TYPES
from fdb.settings.subjects import Subject
from fdb.store.history.affected_fits import definitions_using
from fdb.store.history.declarations import read_aliases
from fdb.store.history.runs import Run
from fdb.store.prices.retractions import Retraction, mark_recomputed, read_retractions


def pending_retractions(run: Run) -> list[Retraction]:
    """Read the retractions whose results have not yet been recomputed."""
    with run.database.transaction() as connection:
        return read_retractions(connection, is_pending=True)


def recompute_after_retraction(
    run: Run, retraction: Retraction, subjects: Sequence[Subject]
) -> RecomputeResult:
    """Recompute the results of every stored subject that uses the retracted instrument.

    `subjects` are those of fdb.toml. Failures are returned, never raised, and leave the retraction
    pending for the next run.
    """
    result = RecomputeResult(retraction)
    with record_failure(result.failures, retraction.symbol):
        with run.database.transaction() as connection:
            other_symbols = read_aliases(connection, "instrument").get(retraction.symbol, [])
        symbols = [retraction.symbol, *other_symbols]
        by_name = {subject.name: subject for subject in subjects}
        recomputation = Recomputation(run, by_name, symbols, result)
        for subject_type in SUBJECT_TYPES:
            tables = subject_type.tables
            with run.database.transaction() as connection:
                definitions = definitions_using(connection, tables, symbols)
            for definition in definitions:
                lock = run.lock(f"{tables.type_name} {definition.name}")
                with record_failure(result.failures, definition.name), lock:
                    subject_type.jobs.recompute(recomputation, definition)
        if not result.failures:
            with run.database.transaction() as connection:
                mark_recomputed(connection, retraction.id, run.id)
    return result
