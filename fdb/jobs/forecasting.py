"""The stages that all types of subject share: find the due fits, fit them, and publish them."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from fdb.common.iteration import batched_by_size
from fdb.jobs.provenance import fingerprint, is_up_to_date
from fdb.jobs.results import BatchLog
from fdb.jobs.stages import (
    AnyStages,
    DueFits,
    FitInputs,
    FitRequest,
    ObservedT,
    Origins,
    OriginT,
    Published,
    Stages,
)
from fdb.jobs.suspects import digest_warnings
from fdb.market.calendars.periods import Period
from fdb.store.history.fits import (
    FitKey,
    FitOutput,
    FitRecord,
    StoredFit,
    publish_fits,
    read_current_fits,
)
from fdb.store.history.subjects import OriginDate

# A long catch-up is published in several transactions, each of whole subjects. A step is one
# origin at one cut. The limit is a judgement: it trades memory against the number of queries.
MAX_STEPS_PER_TRANSACTION = 1000


@dataclass(frozen=True)
class _KeptFit:
    """A stored fit that is up to date, and so is not computed again."""

    key: FitKey
    id: int


def forecast(
    stages: Stages[Any, ObservedT, OriginT], batch: Sequence[Origins[ObservedT, OriginT]]
) -> list[Published[ObservedT]]:
    """Publish each model's forecast from every origin and cut, unless a stored one is up to date.

    The failure of one origin or model is logged, and stops no other.
    """
    stored = _read_stored_fits(stages, batch)
    n_published = Counter[str]()
    kept_ids: dict[str, set[int]] = defaultdict(set)

    def keep(fit: _KeptFit) -> None:
        kept_ids[fit.key.subject].add(fit.id)
        stages.log.record_kept(fit.key.subject, fit.key.model)

    all_due = []
    for origins in batch:
        if origins.dates:
            due, untouched = _find_due_fits(stages, origins, stored)
            for fit in untouched:
                keep(fit)
            if due.requests:
                all_due.append(due)

    for part in batched_by_size(all_due, lambda due: due.n_steps, MAX_STEPS_PER_TRANSACTION):
        records = []
        for inputs in stages.load_inputs(part):
            for outcome in _fit_models(inputs, stored, stages.log):
                if isinstance(outcome, _KeptFit):
                    keep(outcome)
                else:
                    records.append(outcome)
        n_published += _publish(stages, records)

    all_observed = [origins.observed for origins in batch]
    return [
        Published(observed, n_published[observed.name], frozenset(kept_ids[observed.name]))
        for observed in all_observed
    ]


def _read_stored_fits(
    stages: AnyStages, batch: Sequence[Origins[Any, Any]]
) -> dict[FitKey, StoredFit]:
    """Read the latest stored fits in the span of each subject's origins, in one query."""
    dates = {origins.observed.name: origins.dates for origins in batch if origins.dates}
    if not dates:
        return {}
    with stages.run.database.transaction() as connection:
        return read_current_fits(connection, stages.tables, dates)


def _find_due_fits(
    stages: Stages[Any, ObservedT, OriginT],
    origins: Origins[ObservedT, OriginT],
    stored: Mapping[FitKey, StoredFit],
) -> tuple[DueFits[ObservedT, OriginT], list[_KeptFit]]:
    """Split a subject's fits into those that are due and those that no change has touched.

    An origin is untouched if all its fits were stored with the present settings and data version,
    so that its data need not be read. An intraday update is always due.
    """
    observed = origins.observed
    data_version = ", warnings ".join(
        [observed.data_version(), *digest_warnings(observed.warnings)]
    )

    def is_untouched(request: FitRequest) -> bool:
        fit = stored.get(request.key)
        if fit is None:
            return False
        return fit.observation_state == data_version and fit.settings == request.settings

    due: dict[OriginT, dict[int, Sequence[FitRequest]]] = {}
    untouched = []
    for origin in origins.dates:
        for cut in origins.cuts:
            requests = stages.request_fits(origins, origin, cut)
            if cut or not all(map(is_untouched, requests)):
                due.setdefault(origin, {})[cut] = requests
            else:
                untouched += [
                    _KeptFit(request.key, stored[request.key].id)
                    for request in requests
                    if not request.is_preliminary
                ]
    return DueFits(observed, data_version, due), untouched


def _fit_models(
    inputs: FitInputs[ObservedT, OriginT], stored: Mapping[FitKey, StoredFit], log: BatchLog
) -> Iterator[FitRecord | _KeptFit]:
    """Compute a subject's due fits, but keep each stored fit whose fingerprint has not changed."""
    due = inputs.due
    name, definition_id = due.observed.name, due.observed.definition_id
    for origin, requests_by_cut in due.requests.items():
        day = _first_day(origin)
        done: dict[FitKey, StoredFit | FitOutput] = {}
        # A model whose preliminary fit failed cannot update this day at any cut.
        unprepared_models = set[str]()
        for cut, requests in requests_by_cut.items():
            build_task = None
            with log.record_failure(name, day=day):
                build_task = inputs.prepare(origin, cut)
            if build_task is None:
                continue
            for request in requests:
                key, settings = request.key, request.settings
                if key in done or key.model in unprepared_models:
                    continue
                with log.record_failure(name, key.model, day):
                    task = build_task(request)
                    fit = stored.get(key)
                    if fit and is_up_to_date(fit, request.model, settings, *task.fingerprint_parts):
                        done[key] = fit
                        if not request.is_preliminary:
                            yield _KeptFit(key, fit.id)
                    else:
                        done[key] = output = task.compute(done)
                        digest = fingerprint(*task.fingerprint_parts, settings)
                        yield FitRecord(
                            key, definition_id, digest, due.data_version, settings, output
                        )
                if request.is_preliminary and key not in done:
                    unprepared_models.add(key.model)


def _publish(stages: AnyStages, records: Sequence[FitRecord]) -> Counter[str]:
    """Store fits in one transaction, and count by subject those whose forecasts went out."""
    published_by_key = publish_fits(stages.run, stages.tables, records)
    n_published = Counter[str]()
    for record in records:
        if record.output.forecasts:
            published = published_by_key.get(record.key)
            stages.log.record_new_fit(record, published)
            if published and not published.is_withdrawn:
                n_published[record.key.subject] += 1
    return n_published


def _first_day(origin: OriginDate) -> date:
    """Return the day on which an origin starts, whether it is a day or the name of a period."""
    return origin if isinstance(origin, date) else Period.parse(origin).first_day
