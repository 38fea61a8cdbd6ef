"""Brings series' stored curves up to date with their instruments' prices."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from datetime import date, timedelta
from itertools import chain
from typing import Any, TypeAlias

from fdb import __version__
from fdb.common import times
from fdb.common.errors import FdbError, suggest
from fdb.common.iteration import batched_by_size
from fdb.jobs.provenance import fingerprint, library_versions
from fdb.jobs.series.curve_builder import CurveTask, build_curves
from fdb.jobs.series.out_of_hours import RebuildCounts
from fdb.jobs.series.sessions import UTC_MARGIN, end_of_prices, look_back, session_tasks
from fdb.market.curves.bars import Straddle
from fdb.market.curves.spec import CurveSpec, DayCurve, ExclusionReason
from fdb.models.transforms import TRANSFORMS
from fdb.settings.schema import MAX_INTRADAY_STEP_SECONDS
from fdb.store.history.definitions import current_definitions, register_definition
from fdb.store.history.runs import Run
from fdb.store.history.subjects import SERIES
from fdb.store.prices import days as price_store
from fdb.store.prices.chunks import PriceDay, has_sizes
from fdb.store.series import curves as store
from fdb.store.series.curves import BuildProgress, CurveBuild, NewCurve
from fdb.store.server.database import Connection

# Given a series' name, it returns a context in which an error fails only that series.
FailureGuard: TypeAlias = Callable[[str], AbstractContextManager[None]]
# These limit the memory of one transaction, and are judgements. A curve's other columns are taken
# to weigh as much as so many slots.
MAX_SLOTS_PER_TRANSACTION = 500_000
CURVE_OVERHEAD_SLOTS = 50
# Prices may be two days ahead of the clock, and so may keep as many curves unfinished.
UNSETTLED_TAIL = timedelta(days=4)


@dataclass(frozen=True)
class CurveStatus:
    """The state of a series' stored curves after an update, which changed `n_changed` of them.

    `last_day` is the last with a price, and `is_unfinished` says whether that day is still open.
    `warnings` are about the new prices. `straddle_warning` is about bars that straddle slots, which
    `n_usable_since_straddle` usable curves have followed.
    """

    series_id: int
    build_id: int | None
    last_day: date | None
    is_unfinished: bool
    n_changed: int
    warnings: Sequence[str]
    straddle_warning: str | None = None
    n_usable_since_straddle: int = 0

    def warnings_for(self, window: int | None) -> list[str]:
        """Return the warnings for a fit on the last `window` days, or with None on any days."""
        if self.straddle_warning and (window is None or self.n_usable_since_straddle <= window):
            return [self.straddle_warning, *self.warnings]
        return [*self.warnings]


@dataclass(frozen=True)
class _StaleSeries:
    """A series whose curves from `since` on may be out of date.

    Its last build saw the price days with ids up to `seen_id`.
    """

    name: str
    series_id: int
    spec: CurveSpec
    progress: BuildProgress
    since: date
    seen_id: int

    @property
    def straddle(self) -> Straddle | None:
        """Return the last day known to have straddling bars, unless all days are built again."""
        return self.progress.straddle if self.seen_id else None


def update_curves(
    run: Run,
    specs: Mapping[str, CurveSpec],
    record_failure: FailureGuard = lambda _: nullcontext(),
    ids: Mapping[str, int] | None = None,
) -> dict[str, CurveStatus]:
    """Rebuild the days that new prices touch, and publish the curves that come out different.

    `specs`, `ids` and the result are by the series' name. A series is left out if
    `record_failure` catches its error. With `ids`, the definitions need not be the current ones,
    nor have any prices left.
    """
    specs = {name: _with_current_rules(spec) for name, spec in specs.items()}
    with run.lock(*(f"curves {name}" for name in specs)):
        with run.database.transaction() as connection:
            series_ids = dict(
                ids or _register_definitions(connection, run.id, specs, record_failure)
            )
            specs_by_id = {series_id: specs[name] for name, series_id in series_ids.items()}
            progress = store.read_build_progress(connection, specs_by_id)
            for name, series_id in [*series_ids.items()]:
                if not (ids or progress[series_id].last_price_day):
                    del series_ids[name]
                    with record_failure(name):
                        _require_fine_prices(connection, specs[name])
        stale = [
            series
            for name, series_id in series_ids.items()
            if (series := _check_stale(name, series_id, specs[name], progress[series_id]))
        ]
        rebuilt = _rebuild(run, stale, record_failure)
        failed = {series.name for series in stale} - rebuilt.keys()
        if stale:
            stale_specs = {series.series_id: series.spec for series in stale}
            with run.database.transaction() as connection:
                progress |= store.read_build_progress(connection, stale_specs)
    statuses = {}
    for name, series_id in series_ids.items():
        if name not in failed:
            counts, reached = rebuilt.get(name, RebuildCounts()), progress[series_id]
            statuses[name] = CurveStatus(
                series_id,
                reached.build_id,
                reached.last_day,
                is_unfinished=reached.last_left_out == "unfinished",
                n_changed=counts.n_changed,
                warnings=[*counts.warnings(specs[name])],
                straddle_warning=reached.straddle.describe(specs[name])
                if reached.straddle
                else None,
                n_usable_since_straddle=reached.n_usable_since_straddle or 0,
            )
    return statuses


def require_prices(connection: Connection, symbol: str) -> list[PriceDay]:
    """List an instrument's stored days that have prices, or raise FdbError if there are none."""
    stored = price_store.list_price_days(connection, symbol)
    if not (days := [day for day in stored if day.n_prices]):
        symbols = price_store.stored_symbols(connection)
        hint = suggest(symbol, symbols) if symbols and not stored else "Load some with fdb ingest."
        raise FdbError(f"there are no prices of {symbol!r}. {hint}")
    return days


def _with_current_rules(spec: CurveSpec) -> CurveSpec:
    """Return a spec with today's rules, since one restored from an old curve has that curve's."""
    return spec if spec.fits_bars else replace(spec, fits_bars=True)


def _require_fine_prices(connection: Connection, spec: CurveSpec) -> None:
    """Raise FdbError unless there are ticks or bars that fit a slot, with sizes for volume."""
    days = require_prices(connection, spec.instrument)
    finest = min(day.bar_seconds for day in days)
    if TRANSFORMS[spec.transform].is_volume and not has_sizes(connection, days):
        raise FdbError(
            f"{spec.instrument} has no sizes, and so no volume. Quotes have none: load trades or "
            "bars with a size column, if need be named with --columns size=NAME."
        )
    if finest > spec.step_seconds:
        is_intraday = finest <= MAX_INTRADAY_STEP_SECONDS
        advice = "Lengthen the step" if is_intraday else "Take it out of this series or group"
        raise FdbError(
            f"{spec.instrument} has only bars of {times.format_duration(finest)} or longer, which "
            f"cannot fill slots of {times.format_duration(spec.step_seconds)}. {advice}, "
            "or load finer prices."
        )


def _register_definitions(
    connection: Connection,
    run_id: int,
    specs: Mapping[str, CurveSpec],
    record_failure: FailureGuard,
) -> Iterator[tuple[str, int]]:
    """Yield each series' name and the id of its definition, storing any that is new.

    A new definition without suitable prices fails and is not stored, since it may be a misspelling.
    """
    current = current_definitions(connection, SERIES, specs)
    for name, spec in specs.items():
        if name in current:
            series_id, definition = current[name]
            if definition == spec.definition():
                yield name, series_id
                continue
        with record_failure(name):
            _require_fine_prices(connection, spec)
            yield name, register_definition(connection, run_id, SERIES, name, spec.definition())


def _recipe_digest(spec: CurveSpec) -> str:
    """Return a digest of the code, calendars and cleaning rules. A change rebuilds every curve."""
    calendars_version = library_versions()["exchange-calendars"]
    return fingerprint(__version__, calendars_version, spec.with_curve_actions().cleaning())


def _check_stale(
    name: str, series_id: int, spec: CurveSpec, progress: BuildProgress
) -> _StaleSeries | None:
    """Work out from which day a series' curves may be out of date, or return None if none is."""
    if progress.recipe != _recipe_digest(spec):
        return _StaleSeries(name, series_id, spec, progress, since=date.min, seen_id=0)
    if (
        progress.newest_price_day_id == progress.last_seen_price_day_id
        and progress.last_left_out != "unfinished"
    ):
        return None
    since = date.min
    if progress.last_day:
        # The last days count too: later prices finish them, and a retraction of those undoes that.
        days = (progress.first_changed_day, progress.last_price_day, progress.last_day)
        since = min(day for day in days if day) - UNSETTLED_TAIL
    if spec.is_yearly:
        since = since.replace(month=1, day=1)
    return _StaleSeries(
        name, series_id, spec, progress, since, progress.last_seen_price_day_id or 0
    )


def _rebuild(
    run: Run, stale: Sequence[_StaleSeries], record_failure: FailureGuard
) -> dict[str, RebuildCounts]:
    """Rebuild and publish the due curves, and return the counts of each series that succeeds."""
    if not stale:
        return {}
    reads = [
        (series.spec.instrument, series.spec.step_seconds, _first_day_to_read(series))
        for series in stale
    ]
    with run.database.transaction() as connection:
        all_price_days = price_store.recent_price_days(connection, reads)
        states = store.left_out_reasons(
            connection, {series.series_id: series.since for series in stale}
        )
    counts: dict[str, RebuildCounts] = {}
    cleanings: dict[str, Mapping[str, Any]] = {}
    due: list[tuple[_StaleSeries, CurveTask]] = []
    emptied: list[NewCurve] = []
    for series, price_days in zip(stale, all_price_days, strict=True):
        with record_failure(series.name):
            spec, stored_states = series.spec, states[series.series_id]
            cleaning = cleanings[series.name] = replace(spec, actions=()).cleaning()
            tasks = [*session_tasks(spec, price_days, end_of_prices(price_days), series.since)]
            sessions = [task.session for task in tasks]
            due += [(series, task) for task in tasks if _is_due(series, task, stored_states)]
            # A day that has left the calendar or lost its prices must also leave the fits.
            emptied += [
                NewCurve(series.name, series.series_id, cleaning, DayCurve.empty(day), ())
                for day in sorted(stored_states.keys() - {session.day for session in sessions})
                if stored_states[day] != "no prices"
            ]
            new = [day for day in price_days if day.id > series.seen_id and day.day >= series.since]
            counts[series.name] = RebuildCounts.from_new_prices(spec, new, sessions)

    last_straddles: dict[str, Straddle] = {}

    def note_straddle(task_index: int, straddle: Straddle) -> None:
        last_straddles[due[task_index][0].name] = straddle

    def build_due_curves() -> Iterator[NewCurve]:
        """Yield each due curve, and count the prices that it takes in."""
        built = build_curves(run.database, [task for _, task in due], note_straddle)
        for (series, task), (curve, price_day_ids) in zip(due, built, strict=True):
            counts[series.name].n_outside -= curve.n_prices + curve.n_filtered
            cleaning = task.spec.cleaning() if task.spec.actions else cleanings[series.name]
            yield NewCurve(series.name, series.series_id, cleaning, curve, price_day_ids)

    for name in _publish_changed(run, chain(build_due_curves(), emptied), states):
        counts[name].n_changed += 1
    rebuilt_days = {(series.name, task.session.day) for series, task in due if series.straddle}
    rebuilt_days |= {(new.series, new.curve.day) for new in emptied}
    builds, to_search = [], []
    for series in stale:
        newest_id = series.progress.newest_price_day_id
        if not newest_id or series.name not in counts:
            continue
        known, straddle = series.straddle, last_straddles.get(series.name)
        if known and not (straddle and straddle.day >= known.day):
            if (series.name, known.day) in rebuilt_days:
                # The last day with straddling bars has lost them, and earlier days may have some.
                to_search.append(replace(series, since=date.min, seen_id=0))
                continue
            straddle = known
        if counts[series.name].n_changed or newest_id != series.seen_id:
            recipe, uncounted = _recipe_digest(series.spec), _first_uncounted_day(series)
            builds.append(
                CurveBuild(series.series_id, recipe, newest_id, series.since, uncounted, straddle)
            )
    with run.database.transaction() as connection:
        store.record_builds(connection, run.id, builds)
    for name, searched in _rebuild(run, to_search, record_failure).items():
        counts[name].n_changed += searched.n_changed
    return counts


def _first_day_to_read(series: _StaleSeries) -> date:
    """Return the first UTC day of prices that the curves to be rebuilt may need."""
    if series.since == date.min:
        return date.min
    return series.since - look_back(series.spec) - UTC_MARGIN


def _first_uncounted_day(series: _StaleSeries) -> date:
    """Return the first day that is left out of the totals of days that a build stores.

    It is no later than the day on which the next night's work will start.
    """
    last = series.progress.last_price_day
    if last is None:
        return date.min
    if series.spec.is_yearly:
        return (last - UNSETTLED_TAIL).replace(month=1, day=1)
    return last - 3 * UNSETTLED_TAIL


def _is_due(
    series: _StaleSeries, task: CurveTask, states: Mapping[date, ExclusionReason | None]
) -> bool:
    """Return whether a day's curve is missing, unfinished or touched by new prices."""
    return (
        states.get(task.session.day, "unfinished") == "unfinished"
        or any(source.id > series.seen_id for source in task.sources)
        or task.session.close > task.prices_until
    )


def _publish_changed(
    run: Run,
    curves: Iterable[NewCurve],
    states: Mapping[int, Mapping[date, ExclusionReason | None]],
) -> Iterator[str]:
    """Store the curves that differ from their latest versions, and yield the series of each.

    `states` has the days that already have a curve, by the series' id.
    """

    def size(new: NewCurve) -> int:
        return CURVE_OVERHEAD_SLOTS + len(new.curve.value)

    for batch in batched_by_size(curves, size, MAX_SLOTS_PER_TRANSACTION):
        keys = [(new.series_id, new.curve.day) for new in batch]
        stored_keys = [(series_id, day) for series_id, day in keys if day in states[series_id]]
        with run.database.transaction() as connection:
            old = store.read_curves(connection, stored_keys)
        changed = [
            new
            for key, new in zip(keys, batch, strict=True)
            if not (key in old and new.curve.equals(old[key][1]))
        ]
        if changed:
            names = [new.series for new in changed]
            with run.publication(*dict.fromkeys(names)) as publication:
                store.write_curves(publication, changed)
            yield from names
