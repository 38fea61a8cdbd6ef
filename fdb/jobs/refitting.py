"""What all types of subject use to refit, or withdraw, the fits that rested on retracted prices."""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from fdb.common.errors import DatabaseError, FdbError, TransientError
from fdb.jobs.forecasting import forecast
from fdb.jobs.results import RecomputeResult
from fdb.jobs.stages import ObservedT, Origins, Published, Stages
from fdb.market.action_format import ActionFormat
from fdb.settings.subjects import Subject
from fdb.store.history.affected_fits import AffectedFit, StoredDefinition, find_affected_fits
from fdb.store.history.runs import Run
from fdb.store.history.subjects import OriginDate, SubjectTables
from fdb.store.history.withdrawals import withdraw_forecasts


@dataclass(frozen=True)
class Recomputation:
    """The work that follows one retraction. `subjects` are those of fdb.toml, by name.

    `symbols` are all that the retracted instrument has had.
    """

    run: Run
    subjects: Mapping[str, Subject]
    symbols: Sequence[str]
    result: RecomputeResult

    @property
    def action_format(self) -> ActionFormat:
        """Return the layout of the settings' file of actions, which all their subjects share."""
        return next((subject.action_format for subject in self.subjects.values()), ActionFormat())

    def find_affected_fits(
        self, tables: SubjectTables, definition: StoredDefinition, reach: OriginDate
    ) -> list[AffectedFit]:
        """Find a subject's fits that may rest on the retracted prices.

        `reach` is the last day or period whose observations the mistake may have changed.
        """
        with self.run.database.transaction() as connection:
            since = self.result.retraction.mistaken_since
            return find_affected_fits(connection, tables, definition, since, reach)

    def refit(
        self,
        stages_type: type[Stages[Any, ObservedT, Any]],
        fits: Sequence[AffectedFit],
        restore: Callable[[AffectedFit], ObservedT],
    ) -> set[int]:
        """Make fits again from the remaining prices, and return the ids of the unchanged ones.

        `restore` returns a fit's subject, with only its model and the settings stored with it.
        Earlier versions of a fit are skipped, and so are fits that can no longer be made.
        """
        groups = defaultdict(list)
        for fit in fits:
            if fit.is_latest:
                groups[fit.subject, fit.model, fit.kind, fit.cut, json.dumps(fit.settings)].append(
                    fit
                )
        unchanged_ids = set[int]()
        for (name, _, kind, cut, _), group in groups.items():
            with suppress_data_errors():
                observed = restore(group[0])
                # A correction keeps the name under which the fit was issued.
                observed = replace(observed, subject=replace(observed.subject, name=name))
                origins = Origins(observed, [fit.origin for fit in group], kind, [cut])
                stages = stages_type(self.run)
                (published,) = forecast(stages, [origins])
                for failure in stages.log.result(observed.name).failures:
                    if failure.is_transient:
                        raise TransientError(failure.error)
                self.result.n_corrected += published.n_fits
                unchanged_ids |= published.kept_fit_ids
        return unchanged_ids

    def withdraw(self, tables: SubjectTables, name: str, fits: Sequence[AffectedFit]) -> None:
        """Withdraw those forecasts of a subject's `fits` that no new version has replaced."""
        retraction = self.result.retraction
        key = {tables.type_name: name, "fit_id": [fit.id for fit in fits]}
        reason = f"It rested on retracted prices of {retraction.symbol}: {retraction.reason}"
        self.result.n_withdrawn += withdraw_forecasts(self.run, tables, key, reason, retraction.id)

    def rescore(self, stages_type: type[Stages[Any, ObservedT, Any]], observed: ObservedT) -> None:
        """Update a subject's scores and leaderboards. A failure is raised, and not only logged."""
        stages_type(self.run, raises=True).score([Published(observed)], is_night=False)


@contextmanager
def suppress_data_errors() -> Iterator[None]:
    """Suppress an FdbError, unless it is transient or the database's.

    What the remaining prices cannot give is withdrawn, and is no failure of the run.
    """
    try:
        yield
    except (TransientError, DatabaseError):
        raise
    except FdbError:
        return
