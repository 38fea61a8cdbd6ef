"""What a job reports about each subject, and the log in which a batch collects that."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import date

from fdb.common.errors import format_count
from fdb.common.text import format_list
from fdb.jobs.runs import make_failure
from fdb.store.history.fits import FitRecord, PublishedFit
from fdb.store.history.runs import Failure
from fdb.store.history.subjects import OriginDate
from fdb.store.prices.retractions import Retraction


@dataclass
class ForecastResult:
    """What became of one subject's fits. Each list but `caveats` names a model once per origin.

    `unconverged` and `hindsight` are among those `published`. `caveats` are sentences about the
    last forecast.
    """

    published: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    unconverged: list[str] = field(default_factory=list)
    withdrawn: list[str] = field(default_factory=list)
    hindsight: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)


@dataclass
class SubjectResult:
    """What a job did for one subject.

    `type_name` is the subject's type, such as "pair". `origin` is the day or period forecast from,
    after `n_missed` earlier ones were caught up. `n_observed` curves or estimates were new or
    changed, and `left_out` has the reason for each new period that cannot be used. `idle_reason`
    says why an intraday update had nothing to do.
    """

    name: str
    type_name: str
    origin: OriginDate | None = None
    cut: int = 0
    idle_reason: str | None = None
    n_observed: int = 0
    n_missed: int = 0
    n_scored: int = 0
    notes: list[str] = field(default_factory=list)
    left_out: dict[str, str] = field(default_factory=dict)
    forecasts: ForecastResult = field(default_factory=ForecastResult)
    failures: list[Failure] = field(default_factory=list)


@dataclass
class RecomputeResult:
    """How many fits were corrected, and how many forecasts withdrawn, after one retraction."""

    retraction: Retraction
    n_corrected: int = 0
    n_withdrawn: int = 0
    failures: list[Failure] = field(default_factory=list)


class BatchLog:
    """The report on each subject of a batch, written as the work goes on.

    It is apart from the stages' results so that it survives a stage that raises. Stages only write
    to it, and only the job that runs them reads it. With `raises`, `record_failure` catches no
    error.
    """

    def __init__(self, type_name: str, *, raises: bool = False) -> None:
        self._type_name = type_name
        self._raises = raises
        self._results: dict[str, SubjectResult] = {}

    def result(self, name: str) -> SubjectResult:
        """Return a subject's report, which is empty if nothing was logged about it."""
        if name not in self._results:
            self._results[name] = SubjectResult(name, self._type_name)
        return self._results[name]

    @contextmanager
    def record_failure(
        self, name: str, model: str | None = None, day: date | None = None
    ) -> Iterator[None]:
        """Log an error in the block as a failure of one subject, and let the batch go on."""
        try:
            yield
        except Exception as error:
            if self._raises:
                raise
            self.add_failure(name, error, model, day)

    def add_failure(
        self, name: str, error: Exception, model: str | None = None, day: date | None = None
    ) -> None:
        """Log a subject's failure. One that stops a day at every cut is logged once."""
        failure = make_failure(error, name, model, day)
        failures = self.result(name).failures
        if day is None or failure not in failures:
            failures.append(failure)

    def note(self, name: str, notes: Iterable[str]) -> None:
        """Log the notes on a subject that are not logged already."""
        logged = self.result(name).notes
        logged += [note for note in notes if note not in logged]

    def set_caveats(self, name: str, caveats: Iterable[str]) -> None:
        """Log the caveats of a subject's forecast, in place of those of an earlier origin."""
        self.result(name).forecasts.caveats = [*caveats]

    def record_origin(
        self, name: str, origin: OriginDate | None, *, cut: int = 0, n_missed: int = 0
    ) -> None:
        """Log the day or period to be forecast, and how many missed origins come before it."""
        result = self.result(name)
        result.origin, result.cut, result.n_missed = origin, cut, n_missed

    def record_idle(self, name: str, reason: str) -> None:
        """Log why an intraday update has nothing to do for a subject."""
        self.result(name).idle_reason = reason

    def record_kept(self, name: str, model: str) -> None:
        """Log that a model's stored fit is up to date."""
        self.result(name).forecasts.unchanged.append(model)

    def record_new_fit(self, record: FitRecord, published: PublishedFit | None) -> None:
        """Log what became of a new fit. `published` is None if another run stored it meanwhile."""
        forecasts = self.result(record.key.subject).forecasts
        model = record.key.model
        if published is None:
            forecasts.unchanged.append(model)
        elif published.is_withdrawn:
            forecasts.withdrawn.append(model)
        else:
            forecasts.published.append(model)
            if published.is_hindsight:
                forecasts.hindsight.append(model)
            if not record.output.summary.is_converged:
                forecasts.unconverged.append(model)


def collect_notes(results: Sequence[SubjectResult]) -> list[str]:
    """Return each distinct note or caveat once, after the names of the subjects that have it."""
    names_by_note = defaultdict(list)
    for result in results:
        notes = [*result.notes, *result.forecasts.caveats]
        if result.n_missed:
            unit = "missed day" if isinstance(result.origin, date) else "missed period"
            notes.append(f"caught up {format_count(result.n_missed, unit)}, marked late.")
        for note in notes:
            names_by_note[note].append(result.name)
    return [f"{format_list(names)}: {note}" for note, names in names_by_note.items()]
