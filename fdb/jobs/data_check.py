"""Runs the data check on what has changed since it last ran, and publishes its warnings.

Series and portfolios' members are checked on their curves, and pairs on their closes, so the check
sees what the models get: the prices within trading hours that passed any filter.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date, timedelta
from typing import TypeAlias

from fdb.common.iteration import batched_by_size
from fdb.common.times import DAY_SECONDS
from fdb.jobs.pairs.closes import CloseReader
from fdb.jobs.provenance import fingerprint
from fdb.jobs.series.sessions import end_of_prices
from fdb.market.action_format import ActionFormat
from fdb.market.checks.anomalies import Anomaly, find_anomalies, find_possible_gaps
from fdb.market.checks.daily_prices import N_USUAL_DAYS, CurveSummaries, DailyPrices
from fdb.market.checks.peers import is_shared, may_be_shared, nearby_indices
from fdb.market.checks.warnings import DataWarning, make_warning
from fdb.market.curves.spec import CurveSpec
from fdb.market.reported_actions import ReportedAction
from fdb.report.data_quality import DataQuality
from fdb.settings.schema import MAX_INTRADAY_STEP_SECONDS
from fdb.settings.subjects import Subject
from fdb.store.history.runs import Run
from fdb.store.prices import data_checks as store
from fdb.store.prices.chunks import PriceDay
from fdb.store.prices.data_checks import CurveChanges, DataCheck
from fdb.store.prices.days import current_symbols, list_price_days
from fdb.store.prices.reported_actions import read_reported_actions
from fdb.store.reading.snapshot import Snapshot
from fdb.store.series.windows import HAS_PRICES, WindowRequest, read_windows
from fdb.store.server.database import Connection

# Raise this when the check's rules or messages change, and every history is checked again.
REVISION = 2
# What is said of a day depends on up to ten trading days after it, so those are checked again too.
RECHECKED = timedelta(days=18)
# These are judgements. The first limits the memory of one read, in slots. The second is how many
# other instruments stand for the market.
MAX_SLOTS_PER_READ = 2_000_000
MAX_PEERS = 20

WarningsByName: TypeAlias = dict[str, list[DataWarning]]


@dataclass(frozen=True)
class _DueCheck:
    """An instrument's days to check from `since` on, with enough earlier ones to compare with.

    `check` is what will be stored, but for its warnings.
    """

    name: str
    spec: CurveSpec
    check: DataCheck
    since: date
    prices: DailyPrices
    reported: Sequence[ReportedAction]


def check_curves(
    run: Run, series: Mapping[str, tuple[int, CurveSpec]], action_format: ActionFormat
) -> WarningsByName:
    """Check the curves that have changed, and return each series' unresolved warnings.

    `series` has each one's id and spec by name. Curves that span a year do not show single days,
    so their instruments' closes are checked in their place.
    """
    yearly = {name: spec for name, (_, spec) in series.items() if spec.is_yearly}
    daily = {name: series[name] for name in series if name not in yearly}
    with run.database.transaction() as connection:
        reported = read_reported_actions(
            connection, {spec.instrument for _, spec in daily.values()}
        )
        recipes = {
            name: _recipe(series_id, spec, reported[spec.instrument], action_format)
            for name, (series_id, spec) in daily.items()
        }
        previous, changes = store.read_curve_checks(
            connection, {name: (daily[name][0], recipe) for name, recipe in recipes.items()}
        )
        for name, (series_id, _) in daily.items():
            if change := changes.get(series_id):
                first_day = _first_affected_day(previous[name], change.first_day)
                changes[series_id] = replace(change, first_day=first_day)
        specs = {series_id: spec for series_id, spec in daily.values() if series_id in changes}
        prices = _read_curves(connection, specs, changes)
    due = [
        _DueCheck(
            name,
            spec,
            DataCheck(recipes[name], changes[series_id].publication_id),
            changes[series_id].first_day - RECHECKED
            if previous[name].recipe == recipes[name]
            else date.min,
            prices[series_id],
            reported[spec.instrument],
        )
        for name, (series_id, spec) in daily.items()
        if series_id in changes
    ]
    warnings = _run_checks(run, due, previous, action_format)
    return warnings | (check_closes(run, yearly, action_format) if yearly else {})


def check_closes(
    run: Run, specs: Mapping[str, CurveSpec], action_format: ActionFormat
) -> WarningsByName:
    """Check the daily closes that have changed, and return the unresolved warnings by name."""
    with run.database.transaction() as connection:
        previous = store.read_checks(connection, specs)
        reported = read_reported_actions(connection, {spec.instrument for spec in specs.values()})
        stored = {
            name: list_price_days(connection, spec.instrument) for name, spec in specs.items()
        }
    due = []
    for name, spec in specs.items():
        recipe = _recipe(None, spec, reported[spec.instrument], action_format)
        seen_id = previous[name].last_input_id if previous[name].recipe == recipe else 0
        if new := [price_day for price_day in stored[name] if price_day.id > seen_id]:
            since = (
                _first_affected_day(previous[name], new[0].day) - RECHECKED if seen_id else date.min
            )
            check = DataCheck(recipe, max(price_day.id for price_day in new))
            prices = _read_closes(run, spec, stored[name], since)
            due.append(_DueCheck(name, spec, check, since, prices, reported[spec.instrument]))
    return _run_checks(run, due, previous, action_format)


def describe_warnings(run: Run, subjects: Sequence[Subject]) -> list[str]:
    """Return the sentences that a job prints on its subjects' suspect forecasts and warnings."""
    names = {subject.name for subject in subjects}
    symbols = {spec.instrument for subject in subjects for spec in subject.curve_specs}
    with run.database.transaction() as connection:
        return [*DataQuality.read(Snapshot.now(connection), names, symbols).sentences(run.id)]


def _read_closes(
    run: Run, spec: CurveSpec, price_days: Sequence[PriceDay], since: date
) -> DailyPrices:
    """Read an instrument's closes from `since` on, and enough earlier ones to compare them with."""
    usable = [day for day in price_days if day.n_prices and day.bar_seconds <= DAY_SECONDS]
    if not usable:
        return DailyPrices.from_closes({})
    # Twice as many are read, since a UTC day with prices need not be a trading day.
    earlier = sorted({day.day for day in usable if day.day < since})[-2 * N_USUAL_DAYS :]
    leg = replace(spec, step_seconds=MAX_INTRADAY_STEP_SECONDS, transform="level", price="last")
    first, last = earlier[0] if earlier else usable[0].day, usable[-1].day
    reader = CloseReader(leg, usable, end_of_prices(usable))
    closes = reader.read(run.database, first, last + timedelta(days=1))
    return DailyPrices.from_closes(closes, spec.actions)


def _recipe(
    series_id: int | None,
    spec: CurveSpec,
    reported: Sequence[ReportedAction],
    action_format: ActionFormat,
) -> str:
    """Return a digest of all that a check depends on but prices. A change repeats all of it."""
    instrument = (spec.instrument, spec.calendar, spec.actions, reported)
    return fingerprint(REVISION, series_id, *instrument, action_format)[:16]


def _first_affected_day(previous: DataCheck, first_changed: date) -> date:
    """Return the first day with new prices, or the start of a frozen run that they may go on."""
    reaching = (w for w in previous.warnings if w.last_day >= first_changed - RECHECKED)
    return min([first_changed, *(w.day for w in reaching if w.kind == "frozen")])


def _read_curves(
    connection: Connection, specs: Mapping[int, CurveSpec], changes: Mapping[int, CurveChanges]
) -> dict[int, DailyPrices]:
    """Read each series' days from before its changes on, by id. A long history is read in parts."""

    def n_slots(part: tuple[int, WindowRequest]) -> int:
        series_id, request = part
        n_days = (request.last - request.first).days + (request.size or 0)
        return n_days * _max_slots_per_day(specs[series_id])

    parts = (
        (series_id, request)
        for series_id, spec in specs.items()
        for request in _split_reads(spec, changes[series_id])
    )
    summaries: dict[int, list[CurveSummaries]] = {series_id: [] for series_id in specs}
    for batch in batched_by_size(parts, n_slots, MAX_SLOTS_PER_READ):
        for series_id, curves in read_windows(connection, dict(batch), HAS_PRICES).items():
            if curves:
                summary = CurveSummaries.from_curves(specs[series_id], [*curves.values()])
                summaries[series_id].append(summary)
    return {
        series_id: DailyPrices.from_summaries(summaries[series_id], spec.actions)
        for series_id, spec in specs.items()
    }


def _split_reads(spec: CurveSpec, changes: CurveChanges) -> Iterator[WindowRequest]:
    """Yield consecutive reads of a series' curves. All but the last fill a batch by themselves."""
    step = timedelta(days=MAX_SLOTS_PER_READ // _max_slots_per_day(spec) + 1)
    first, end = changes.first_day - RECHECKED, changes.last_day + timedelta(days=1)
    n_earlier = N_USUAL_DAYS + 1
    while first < end:
        last = first + min(step, end - first)
        yield WindowRequest(first, last, n_earlier)
        first, n_earlier = last, 0


def _max_slots_per_day(spec: CurveSpec) -> int:
    """Return the most slots that a curve can have, plus what its other columns weigh in slots."""
    return DAY_SECONDS // spec.step_seconds + 50


def _run_checks(
    run: Run,
    due: Sequence[_DueCheck],
    previous: Mapping[str, DataCheck],
    action_format: ActionFormat,
) -> WarningsByName:
    """Check the due days, store what is found, and return the unresolved warnings by name."""
    due = _add_opens(run, [_widen_if_short(check) for check in due])
    anomalies = {
        check.name: [
            anomaly
            for anomaly in find_anomalies(check.prices, check.spec.calendar, check.reported)
            if check.prices.day(anomaly.index) >= check.since
        ]
        for check in due
    }
    peers = _read_peers(run, [(check.prices, anomalies[check.name]) for check in due])
    checks, changed = {}, []
    for check in due:
        symbol, old = check.spec.instrument, previous[check.name].warnings
        others = [prices for peer, prices in peers.items() if peer != symbol]
        warnings = [warning for warning in old if warning.day < check.since]
        warnings += [
            make_warning(symbol, check.prices, anomaly, action_format)
            for anomaly in anomalies[check.name]
            if not (may_be_shared(anomaly) and is_shared(check.prices, anomaly.index, others))
        ]
        checks[check.name] = replace(check.check, warnings=warnings)
        keys = {warning.key for warning in warnings}
        changed += [replace(gone, is_resolved=True) for gone in old if gone.key not in keys]
        changed += [warning for warning in warnings if warning not in old]
    if checks:
        store.write_checks(run, checks, previous, changed)
    return {
        name: [warning for warning in check.warnings if not warning.is_resolved]
        for name, check in {**previous, **checks}.items()
    }


def _widen_if_short(check: _DueCheck) -> _DueCheck:
    """Check all of a short history, whose first days are compared with those that came later."""
    n_earlier = check.prices.days.searchsorted(check.since.toordinal())
    return check if n_earlier > N_USUAL_DAYS else replace(check, since=date.min)


def _add_opens(run: Run, due: Sequence[_DueCheck]) -> list[_DueCheck]:
    """Give the days with large moves their own opens, where the curves are of daily bars.

    Such a curve starts from the last close, so it does not show how much of a move came overnight.
    """
    keys = {
        check.name: {
            index: (check.spec.instrument, day)
            for index in find_possible_gaps(check.prices)
            if (day := check.prices.day(index)) >= check.since
        }
        for check in due
        if check.spec.step_seconds == DAY_SECONDS
    }
    if not (all_keys := [key for by_index in keys.values() for key in by_index.values()]):
        return [*due]
    with run.database.transaction() as connection:
        bars = store.read_daily_bars(connection, all_keys)
    completed = []
    for check in due:
        days = keys.get(check.name, {})
        known = {index: bars[key] for index, key in days.items() if key in bars}
        completed.append(replace(check, prices=check.prices.with_bars(known)) if known else check)
    return completed


def _read_peers(
    run: Run, found: Iterable[tuple[DailyPrices, Sequence[Anomaly]]]
) -> dict[str, DailyPrices]:
    """Read a fixed sample of all instruments, around the days of jumps that they may share."""
    spans: list[tuple[date, date]] = []
    for first, last in sorted(
        (prices.day(nearby[0] - 1), prices.day(nearby[-1]))
        for prices, anomalies in found
        for anomaly in filter(may_be_shared, anomalies)
        for nearby in [nearby_indices(prices, anomaly.index)]
    ):
        if spans and first <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(last, spans[-1][1])
        else:
            spans.append((first, last))
    if not spans:
        return {}
    with run.database.transaction() as connection:
        # One more is read, since an instrument is no peer of its own.
        sample = sorted(current_symbols(connection), key=fingerprint)[: MAX_PEERS + 1]
        closes = store.read_closes(connection, sample, spans)
    return {symbol: DailyPrices.from_closes(by_day) for symbol, by_day in closes.items()}
