"""Recomputes a series after a retraction. Its stored definition is enough, without fdb.toml."""

from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from typing import Any

from fdb.common import times
from fdb.common.errors import FdbError
from fdb.jobs.data_check import check_curves
from fdb.jobs.provenance import restore_model
from fdb.jobs.refitting import Recomputation
from fdb.jobs.series.clusters import recluster
from fdb.jobs.series.curves import update_curves
from fdb.jobs.series.origins import StoredDays, next_day
from fdb.jobs.series.stages import ObservedSeries, SeriesStages
from fdb.market.curves.spec import SCOREABLE_REASONS, CurveSpec
from fdb.market.events import events_for_symbols
from fdb.settings.subjects import Series
from fdb.store.history.affected_fits import AffectedFit, StoredDefinition
from fdb.store.history.subjects import SERIES
from fdb.store.prices.reference_data import stored_actions, stored_events
from fdb.store.reading.freshness import database_time, series_definitions

# A day's prices also give the next session its opening price, and it starts within this time.
DAILY_REACH = timedelta(days=7)
YEARLY_REACH = timedelta(days=366)


def recompute_series(recomputation: Recomputation, stored: StoredDefinition) -> None:
    """Rebuild a series' curves, refit or withdraw its affected fits, and recluster and rescore."""
    run, name = recomputation.run, stored.name
    configured = {
        key: subject
        for key, subject in recomputation.subjects.items()
        if isinstance(subject, Series)
    }
    with run.database.transaction() as connection:
        definitions = series_definitions(connection, database_time(connection))
        actions = stored_actions(connection)
        events = stored_events(connection)

    def restore_spec(definition: Any, cleaning: Any) -> CurveSpec:
        spec = CurveSpec.from_stored(definition, cleaning)
        return replace(spec, actions=actions.get(spec.instrument, ()))

    specs = {key: restore_spec(*definition) for key, definition in definitions.items()}
    specs |= {key: series.curves for key, series in configured.items()}
    spec = restore_spec(stored.definition, stored.cleaning)
    if name in recomputation.subjects and specs[name].definition() == stored.definition:
        spec = specs[name]
    curves = update_curves(run, {name: spec}, ids={name: stored.id})[name]
    warnings = []
    if stored.is_current:
        warnings = check_curves(run, {name: (stored.id, spec)}, recomputation.action_format)[name]
    without_models = ObservedSeries(
        Series(name, spec, {}, window=0), stored.id, curves, warnings=warnings
    )

    def restore(fit: AffectedFit) -> ObservedSeries:
        """Return the series with only the model of `fit`, and the settings stored with it."""
        settings = fit.settings
        job = settings.get("job", "day-ahead")
        models = {fit.model: restore_model(job, settings["model"])}
        series = Series(
            name,
            spec,
            models,
            window=settings["window"],
            is_expanding=settings["expanding"],
            horizon=settings["horizon"],
            levels=settings["levels"],
            seed=settings["seed"],
            events=events_for_symbols(events, [spec.instrument]),
        )
        if job == "update":
            series = replace(
                series,
                updaters=models,
                covariates={key: specs[key] for key in settings["covariates"]},
                slots_ahead=settings["slots_ahead"],
                scalars=tuple(settings["scalars"]),
                daily_values=configured[name].daily_values if name in configured else {},
            )
        return replace(without_models, subject=series)

    states = StoredDays(run.database, stored.id, spec).read_states()
    upcoming = date.min
    with suppress(FdbError):
        upcoming = next_day(spec, curves.last_day, times.now())

    def has_origin(fit: AffectedFit) -> bool:
        """Return whether the fit's day would have been forecast without the retracted prices."""
        day = date.fromisoformat(str(fit.origin))
        if fit.kind == "backtest":
            return states.get(day, "no prices") in SCOREABLE_REASONS
        return day <= upcoming or not fit.is_origin_inferred

    retraction = recomputation.result.retraction
    reach = retraction.last_day + (YEARLY_REACH if spec.is_yearly else DAILY_REACH)
    affected = recomputation.find_affected_fits(SERIES, stored, reach)
    unchanged_ids = recomputation.refit(SeriesStages, [*filter(has_origin, affected)], restore)
    recomputation.withdraw(SERIES, name, [fit for fit in affected if fit.id not in unchanged_ids])
    recluster(run, name, [fit.id for fit in affected])
    recomputation.rescore(SeriesStages, without_models)
