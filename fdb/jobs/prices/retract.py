"""Takes loads back. Each day that one touched is merged again from the loads that remain."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from itertools import groupby

from fdb.common.errors import InputError, suggest
from fdb.jobs.runs import recorded_run, require_reason
from fdb.market.prices.merge import ConflictError, merge, reapply_change, replace_span
from fdb.market.prices.records import Prices, are_identical, blank_prices
from fdb.store.history.declarations import read_new_names
from fdb.store.prices import chunks
from fdb.store.prices import days as price_store
from fdb.store.prices import retractions as store
from fdb.store.prices.chunks import PriceDay
from fdb.store.prices.new_days import LoadTarget
from fdb.store.prices.retractions import LoadRecord, Retraction
from fdb.store.server.database import Connection, Database

ALL_TIME = (date.min, date.max)


@dataclass(frozen=True)
class RetractionResult:
    """A stored retraction, with the numbers of days that it changed and prices that it removed.

    `duplicate_load_ids` are remaining loads of the same file. `legacy_sources` names later loads by
    the first release, which did not record the prices that they repeated, and so may need loading
    again.
    """

    retraction: Retraction
    n_days: int
    n_removed: int
    duplicate_load_ids: Sequence[int]
    legacy_sources: Sequence[str]


def retract_loads(
    database: Database, load_ids: Sequence[int], reason: str
) -> list[RetractionResult]:
    """Undo loads in one transaction, leaving the prices as the other loads would have.

    It writes new versions of days, and deletes nothing. If any load is refused, it raises
    InputError and none is retracted.
    """
    require_reason(reason)
    with (
        recorded_run(database, "retract", {"loads": load_ids, "reason": reason}) as (run, _),
        database.transaction() as connection,
    ):
        results = [_retract_load(connection, run.id, id, reason) for id in dict.fromkeys(load_ids)]
    return [
        replace(
            result,
            duplicate_load_ids=[id for id in result.duplicate_load_ids if id not in load_ids],
        )
        for result in results
    ]


def retract_span(
    database: Database, symbol: str, first: date, last: date, reason: str
) -> RetractionResult:
    """Retract all of a symbol's prices on the UTC days from `first` through `last`.

    It covers every bar length and the instrument's former symbols, and writes empty versions of the
    days. Raises InputError if there are no such prices.
    """
    require_reason(reason)
    arguments = {"symbol": symbol, "from": first, "to": last, "reason": reason}
    with (
        recorded_run(database, "retract", arguments) as (run, _),
        database.transaction() as connection,
    ):
        new_symbols = read_new_names(connection, "instrument")
        formers = [former for former, new in new_symbols.items() if new == symbol]
        results = {
            name: _retract_days(connection, run.id, name, (first, last), reason)
            for name in sorted([symbol, *formers])
        }
        if (result := results[symbol]) is None:
            symbols = price_store.stored_symbols(connection)
            hint = "See bi.instruments." if symbol in symbols else suggest(symbol, symbols)
            raise InputError(f"{symbol!r} has no prices from {first} to {last}. {hint}")
        return result


def _retract_days(
    connection: Connection, run_id: int, symbol: str, span: tuple[date, date], reason: str
) -> RetractionResult | None:
    """Retract one symbol's prices in an inclusive span, or return None if it has none there."""
    price_store.lock_symbols(connection, symbol)
    days = [day for day in price_store.list_price_days(connection, symbol, span) if day.n_prices]
    if not days:
        return None
    span = (days[0].day, days[-1].day)
    records = store.read_load_history(connection, symbol)
    versions = price_store.price_day_history(connection, symbol, span)
    earliest = min(version.load_id for version in versions)
    since = next(record.loaded_at for record in records if record.id == earliest)
    retraction = Retraction(0, symbol, None, *span, since, reason)
    return _apply_retraction(connection, run_id, retraction, records, versions)


def _retract_load(
    connection: Connection, run_id: int, load_id: int, reason: str
) -> RetractionResult:
    """Retract one load within the caller's transaction.

    Raises InputError if the load is unknown, is retracted already, is itself a retraction, or
    stored no prices.
    """
    if (symbol := store.symbol_of_load(connection, load_id)) is None:
        raise InputError(f"There is no load {load_id}. See bi.loads. Nothing was retracted.")
    price_store.lock_symbols(connection, symbol)
    earlier = store.read_retractions(connection, symbol)
    retracted_ids = {retraction.load_id for retraction in earlier}
    retraction_ids = {retraction.id for retraction in earlier}
    if load_id in retracted_ids:
        raise InputError(f"Load {load_id} is retracted already. Nothing was retracted.")
    if load_id in retraction_ids:
        raise InputError(f"Load {load_id} is itself a retraction. To undo it, load the file again.")
    records = store.read_load_history(connection, symbol)
    (load,) = (record for record in records if record.id == load_id)
    versions = price_store.price_day_history(connection, symbol, ALL_TIME)
    days = {version.day for version in versions if version.load_id == load_id}.union(
        load.chunk_ids or ()
    )
    if not days:
        raise InputError(f"Load {load_id} stored no prices, so there is nothing to retract.")
    versions = [
        version for version in versions if version.day in days or _replaces_day(load, version.day)
    ]
    retraction = Retraction(0, symbol, load_id, min(days), max(days), load.loaded_at, reason)

    void_ids = {load_id, *retracted_ids, *retraction_ids}
    remaining = [record for record in records if record.id not in void_ids]
    later = [record for record in remaining if record.id > load_id and record.may_overlap]
    return replace(
        _apply_retraction(connection, run_id, retraction, records, versions),
        duplicate_load_ids=[
            record.id for record in remaining if record.sha256 == load.sha256 and record.chunk_ids
        ],
        legacy_sources=list({record.source: None for record in later if record.chunk_ids is None}),
    )


def _apply_retraction(
    connection: Connection,
    run_id: int,
    retraction: Retraction,
    records: Sequence[LoadRecord],
    versions: Sequence[PriceDay],
) -> RetractionResult:
    """Rebuild the affected days from the loads that remain, and store them and the retraction.

    `records` are all the symbol's loads in order. `versions` are all stored versions of the
    affected days, grouped by day and bar length, oldest first.
    """
    symbol = retraction.symbol
    # A retraction is stored as a load, so that its versions of days have a lineage like any other.
    (retraction_id,) = price_store.reserve_load_ids(connection, 1)
    retraction = replace(retraction, id=retraction_id)
    retractions = [*store.read_retractions(connection, symbol), retraction]
    void_ids = {id for entry in retractions for id in (entry.id, entry.load_id)}
    spans = [entry for entry in retractions if not entry.load_id]
    changed_days = set()
    n_added = n_removed = 0
    by_day = groupby(versions, lambda version: (version.day, version.bar_seconds))
    for (day, bar_seconds), group in by_day:
        # Retracting a span voids every earlier load on its days.
        covering_ids = [span.id for span in spans if span.first_day <= day <= span.last_day]
        cleared_through = max(covering_ids, default=0)
        remaining = [
            record
            for record in records
            if record.id > cleared_through and record.id not in void_ids
        ]
        history = list(group)
        prices = _rebuild_day(connection, history, remaining)
        (before,) = chunks.read_prices(connection, history[-1:])
        if not are_identical(prices, before):
            revision = chunks.DayRevision(day, prices, history[-1], before)
            target = LoadTarget(retraction_id, symbol, bar_seconds)
            price_store.write_price_days(connection, [(target, revision)])
            changed_days.add(day)
            n_added += max(len(prices) - len(before), 0)
            n_removed += max(len(before) - len(prices), 0)
    source = f"retraction of {retraction.first_day} to {retraction.last_day}"
    if retraction.load_id:
        source = f"retraction of load {retraction.load_id}"
    reading = {"kind": "retraction", "reason": retraction.reason}
    load = price_store.Load(
        retraction_id, run_id, symbol, source, "", reading, 0, n_added, 0, n_removed
    )
    price_store.write_loads(connection, [load])
    store.write_retraction(connection, retraction)
    return RetractionResult(retraction, len(changed_days), n_removed, [], [])


def _rebuild_day(
    connection: Connection, history: Sequence[PriceDay], records: Sequence[LoadRecord]
) -> Prices:
    """Return one day's prices of one bar length, as only the loads in `records` would leave them.

    `history` has all the stored versions of that day, oldest first.
    """
    latest = history[-1]
    prices = blank = blank_prices(0, latest.bar_seconds)
    positions: Mapping[int, int] = {version.load_id: index for index, version in enumerate(history)}
    for record in records:
        if record.chunk_ids is None and record.id in positions:
            # The first release did not keep what a load brought, so its effect is applied instead.
            versions = history[max(positions[record.id] - 1, 0) : positions[record.id] + 1]
            before, after = [blank, *chunks.read_prices(connection, versions)][-2:]
            prices = (
                after if are_identical(prices, before) else reapply_change(prices, before, after)
            )
        elif record.chunk_ids is not None and record.bar_seconds == latest.bar_seconds:
            delivered = replace(latest, chunk_ids=record.chunk_ids.get(latest.day, ()))
            (incoming,) = chunks.read_prices(connection, [delivered])
            if record.replaces is not None and _replaces_day(record, latest.day):
                prices = replace_span(prices, incoming, *record.replaces).prices
            elif len(incoming):
                prices = _merge_or_replace(prices, incoming)
    return prices


def _merge_or_replace(stored: Prices, incoming: Prices) -> Prices:
    """Merge incoming prices, letting them win where a trade id conflicts with a stored one.

    Such a conflict arises when only the retracted load had reconciled the two.
    """
    try:
        return merge(stored, incoming).prices
    except ConflictError:
        # The span from 1 to 0 is empty, so only the trades whose ids come again are replaced.
        return replace_span(stored, incoming, 1, 0).prices


def _replaces_day(record: LoadRecord, day: date) -> bool:
    """Return True if a load was a replacement, and the day is within the span that it covered."""
    days = record.chunk_ids
    return record.replaces is not None and bool(days and min(days) <= day <= max(days))
