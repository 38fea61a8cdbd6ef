"""After a retraction: refits what rested on the mistake, and withdraws what cannot be refitted.

A fit is made again with the settings that it was stored with, whatever fdb.toml now says.
"""

import json
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from functools import partial
from typing import Any

from fdb import times
from fdb.errors import DatabaseError, FdbError, TransientError
from fdb.jobs.provenance import restored_model
from fdb.jobs.results import ForecastResult
from fdb.jobs.runs import contained
from fdb.jobs.series.clusters import recluster
from fdb.jobs.series.curves import Curves, update_curves
from fdb.jobs.series.forecasts import forecast_days, next_day
from fdb.jobs.series.known import update_covariates
from fdb.jobs.series.scores import score_forecasts
from fdb.jobs.series.updates import update_days
from fdb.market.curves import SCOREABLE, CurveSpec
from fdb.market.pairs import LOOK_BACK
from fdb.market.periods import Period
from fdb.settings.subjects import Pair, Series
from fdb.store.history import suspects as store
from fdb.store.history.runs import Failure, Run
from fdb.store.history.suspects import Definition, Suspect
from fdb.store.pairs.copulas import read_estimates
from fdb.store.prices.retractions import Retraction, mark_mended, read_retractions
from fdb.store.reading.freshness import database_time, series_rules

MOST_ORIGINS = 128


@dataclass
class Mended:
    retraction: Retraction
    n_corrected: int = 0
    n_withdrawn: int = 0
    failures: list[Failure] = field(default_factory=list)


def pending_retractions(run: Run) -> list[Retraction]:
    with run.database.transaction() as connection:
        return read_retractions(connection, is_pending=True)


def mend(run: Run, retraction: Retraction, subjects: Sequence[Series | Pair]) -> Mended:
    """`subjects` are those of fdb.toml. Never raises; after a failure, the next run tries again."""
    result, by_name = Mended(retraction), {own.name: own for own in subjects}
    with contained(result.failures, retraction.symbol):
        with run.database.transaction() as connection:
            series = store.series_using(connection, retraction.symbol)
            pairs = store.pairs_using(connection, retraction.symbol)
        for own in series:
            with contained(result.failures, own.name), run.lock(f"series {own.name}"):
                _mend_series(run, own, by_name, result)
        for own in pairs:
            with contained(result.failures, own.name), run.lock(f"pair {own.name}"):
                _mend_pair(run, own, by_name.get(own.name), result)
        if not result.failures:
            with run.database.transaction() as connection:
                mark_mended(connection, retraction.id, run.id)
    return result


def _mend_series(run: Run, own: Definition, subjects: dict[str, Any], result: Mended) -> None:
    with run.database.transaction() as connection:
        rules = series_rules(connection, database_time(connection))
    specs = {name: CurveSpec.restored(*both) for name, both in rules.items()}
    specs |= {name: s.curves for name, s in subjects.items() if isinstance(s, Series)}
    is_configured = own.name in subjects and specs[own.name].definition() == own.definition
    spec = specs[own.name] if is_configured else CurveSpec.restored(own.definition, own.cleaning)
    curves = update_curves(run, own.name, spec, own.id)
    # A day's prices also give the next session its opening price.
    reach = result.retraction.last_day + timedelta(days=366 if spec.is_yearly else 7)
    with run.database.transaction() as connection:
        suspects = store.suspect_fits(connection, own, result.retraction, reach)
    upcoming = date.min
    with suppress(FdbError):
        upcoming = next_day(spec, curves, times.now())

    def has_origin(fit: Suspect) -> bool:
        if fit.kind == "backtest":
            return curves.days.get(fit.first, "no prices") in SCOREABLE
        return fit.first <= upcoming or not fit.is_next

    refit = partial(_refit_series, run, own.name, spec, curves, specs)
    void = _refitted([*filter(has_origin, suspects)], refit, result)
    stale = [fit.id for fit in suspects if fit.id in void or not has_origin(fit)]
    result.n_withdrawn += store.void_forecasts(run, "series", own.name, stale, result.retraction)
    recluster(run, own.name, [fit.id for fit in suspects])
    running = subjects[own.name].model_names if is_configured else {fit.model for fit in suspects}
    score_forecasts(run, own.name, own.id, spec.transform, running or None)


def _refit_series(
    run: Run,
    name: str,
    spec: CurveSpec,
    curves: Curves,
    specs: dict[str, CurveSpec],
    fits: Sequence[Suspect],
) -> ForecastResult:
    like, days = fits[0], [fit.first for fit in fits]
    stored, job = like.settings, like.settings.get("job", "day-ahead")
    models = {like.model: restored_model(job, stored["model"])}
    keys = (stored[key] for key in ("window", "expanding", "horizon", "levels", "seed"))
    series = Series(name, spec, models, *keys)
    if job == "day-ahead":
        return forecast_days(run, series, curves, days, like.kind)
    series = replace(
        series,
        updaters=models,
        slots_ahead=stored["slots_ahead"],
        covariates={other: specs[other] for other in stored["covariates"]},
        scalars=tuple(stored["scalars"]),
    )
    covariates = update_covariates(run, series)
    return update_days(run, series, curves, covariates, days, [like.cut], like.kind)


def _mend_pair(run: Run, own: Definition, pair: Any, result: Mended) -> None:
    """Without its table in fdb.toml, a pair's samples cannot be judged, and so are withdrawn."""
    # These load much of SciPy, which a night of series alone can do without.
    from fdb.jobs.pairs.estimates import update_estimates, void_estimates
    from fdb.jobs.pairs.forecasts import forecast_periods, score_copulas

    retraction, estimates = result.retraction, None
    if isinstance(pair, Pair) and own.is_current and pair.spec.definition() == own.definition:
        with _unless_impossible():
            estimates = update_estimates(run, pair)
    with run.database.transaction() as connection:
        suspects = store.suspect_copula_fits(connection, own, retraction)
        stored = read_estimates(connection, own.id)
    lost = [
        name
        for name, estimate in stored.items()
        if len(estimate.changes)
        and (period := Period.named(name)) not in (estimates.periods if estimates else ())
        and period.first_day - LOOK_BACK <= retraction.last_day
        and retraction.first_day <= period.last_day
    ]
    void_estimates(run, own.name, own.id, lost, own.cleaning)

    def refit(fits: Sequence[Suspect]) -> ForecastResult:
        assert estimates is not None
        like = fits[0]
        keys = {key: like.settings[key] for key in like.settings if key != "model"}
        models = {like.model: restored_model("copula", like.settings["model"])}
        periods = [Period.named(fit.first) for fit in fits]
        then = replace(pair, models=models, **keys)
        return forecast_periods(run, then, estimates, periods, like.kind)

    if estimates:
        void = _refitted(suspects, refit, result)
    else:
        void = {fit.id for fit in suspects if lost and fit.first > lost[0]}
    result.n_withdrawn += store.void_forecasts(run, "pair", own.name, [*void], retraction)
    if estimates:
        score_copulas(run, pair, own.id)


def _refitted(
    suspects: Sequence[Suspect],
    refit: Callable[[Sequence[Suspect]], ForecastResult],
    result: Mended,
) -> set[int]:
    """Returns the fits that could not be shown to stand. Most have now been superseded."""
    alike = defaultdict(list)
    for fit in suspects:
        if fit.is_latest:
            alike[fit.model, fit.kind, fit.cut, json.dumps(fit.settings)].append(fit)
    void = {fit.id for fit in suspects}
    for fits in alike.values():
        for start in range(0, len(fits), MOST_ORIGINS):
            with _unless_impossible():
                found = refit(batch := fits[start : start + MOST_ORIGINS])
                for failure in found.failures:
                    if failure.is_transient:
                        raise TransientError(failure.error)
                result.n_corrected += len(found.published)
                void -= {fit.id for fit in batch if fit.id in found.standing_ids}
    return void


@contextmanager
def _unless_impossible() -> Iterator[None]:
    """What the remaining prices cannot give is withdrawn, and is no failure of the run."""
    try:
        yield
    except FdbError as error:
        if isinstance(error, TransientError | DatabaseError):
            raise
