"""Merges incoming days of prices with those stored."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from fdb.common.iteration import batched_by_size, prefetch_map
from fdb.common.times import to_instant
from fdb.jobs.prices import load_warnings
from fdb.jobs.prices.load_warnings import IncomingDay, WrittenDay
from fdb.market.prices.merge import MergeResult, merge, replace_span
from fdb.market.prices.records import Prices, are_identical, blank_prices
from fdb.market.reported_actions import ReportedAction
from fdb.store.prices import chunks
from fdb.store.prices import days as store
from fdb.store.prices.new_days import LoadTarget, NewDay, write_new_days
from fdb.store.prices.reported_actions import LoadActions, write_reported_actions
from fdb.store.server.database import Connection

# Days are merged in batches of about this many prices, which bounds memory.
BATCH_PRICES = 500_000
# Each day counts as this many more prices, so that a batch of daily closes is bounded too.
DAY_OVERHEAD = 100
# Symbols are stored together until their spans have this many days, which also bounds memory.
BATCH_DAYS = 50_000


@dataclass
class LoadSummary:
    """What a load did to one instrument: its counts of rows, its id and its warnings.

    `n_rows` counts the incoming prices, and the other counts are as in `MergeResult`.
    """

    n_rows: int = 0
    n_added: int = 0
    n_revised: int = 0
    n_removed: int = 0
    n_interleaved: int = 0
    load_id: int | None = None
    warnings: list[str] = field(default_factory=list)

    def add_merge(self, incoming: Prices, merged: MergeResult) -> None:
        """Add the counts from merging one day's incoming prices."""
        self.n_rows += len(incoming)
        self.n_added += merged.n_added
        self.n_revised += merged.n_revised
        self.n_removed += merged.n_removed
        self.n_interleaved += merged.n_interleaved


@dataclass(frozen=True)
class Delivery:
    """One source's prices of one instrument, ready to be read a day at a time and stored.

    `reading` describes how the source was read, and is stored with the load. `day_sizes` has each
    UTC day's number of rows. Stored prices in the span of instants `replaces` are superseded.
    `locate_conflicts` gives a context that adds the line in the source to a day's ConflictError.
    `new_days` had their chunks written while the source was read, under the lock on the symbol.
    `actions` is None unless the source has columns of splits, dividends or contracts.
    """

    symbol: str
    bar_seconds: int
    source: str
    sha256: str
    reading: Mapping[str, Any]
    day_sizes: Mapping[date, int]
    read_day: Callable[[date], Prices]
    replaces: tuple[int, int] | None = None
    locate_conflicts: Callable[[date], AbstractContextManager[None]] = lambda _: nullcontext()
    new_days: Sequence[NewDay] = ()
    actions: Sequence[ReportedAction] | None = None


@dataclass
class _OpenLoad:
    """A delivery that is being stored.

    `neighbours` are its symbol's stored days in its span and next to it, of any bar length.
    `stored` are those that it will be merged with. `delivered_chunks` has the chunks of exactly
    the incoming prices, which are kept so that any other load can be retracted.
    """

    delivery: Delivery
    target: LoadTarget
    summary: LoadSummary
    neighbours: Sequence[chunks.PriceDay]
    stored: Mapping[date, chunks.PriceDay]
    delivered_chunks: dict[date, Sequence[int]] = field(default_factory=dict)
    written: list[WrittenDay] = field(default_factory=list)

    @property
    def days(self) -> list[date]:
        """Return the days that have incoming prices, or stored ones to be replaced, in order."""
        return sorted({*self.delivery.day_sizes, *self.stored})


def store_deliveries(
    connection: Connection, run_id: int, deliveries: Sequence[Delivery]
) -> list[LoadSummary]:
    """Merge deliveries with the stored prices, and write a new version of each day that changes.

    Each must be of another symbol, and becomes a load. They share their queries. It locks the
    symbols, and works in the caller's transaction. A summary warns of prices that look mistaken.
    """
    store.lock_symbols(connection, *(delivery.symbol for delivery in deliveries))
    summaries = []
    for batch in batched_by_size(deliveries, _count_span_days, BATCH_DAYS):
        loads = _open_loads(connection, batch)
        level_warnings = load_warnings.check_price_levels(connection, _sample_days(loads))
        _write_pipelined_days(connection, loads)
        _merge_days(connection, loads)
        _record_loads(connection, run_id, loads)
        _add_warnings(connection, loads, level_warnings)
        summaries += [load.summary for load in loads]
    return summaries


def _count_span_days(delivery: Delivery) -> int:
    """Return how many days a delivery spans, with the neighbours that its checks may read."""
    days = delivery.day_sizes
    return load_warnings.N_NEIGHBOUR_DAYS + ((max(days) - min(days)).days if days else 0)


def _open_loads(connection: Connection, deliveries: Sequence[Delivery]) -> list[_OpenLoad]:
    """Give each delivery a load's id, and find the stored days that it touches."""
    spans = {
        delivery.symbol: (min(delivery.day_sizes), max(delivery.day_sizes))
        for delivery in deliveries
        if delivery.day_sizes
    }
    days_by_symbol = store.price_days_in_spans(connection, spans, n_neighbours=1)
    load_ids = store.reserve_load_ids(connection, len(deliveries))
    loads = []
    for delivery, load_id in zip(deliveries, load_ids, strict=True):
        neighbours = days_by_symbol.get(delivery.symbol, [])
        first, last = spans.get(delivery.symbol, (date.max, date.min))
        stored = {
            old.day: old
            for old in neighbours
            if old.bar_seconds == delivery.bar_seconds
            and (first <= old.day <= last if delivery.replaces else old.day in delivery.day_sizes)
        }
        target = LoadTarget(load_id, delivery.symbol, delivery.bar_seconds)
        loads.append(_OpenLoad(delivery, target, LoadSummary(load_id=load_id), neighbours, stored))
    return loads


def _sample_days(loads: Sequence[_OpenLoad]) -> Iterator[IncomingDay]:
    """Yield the first, middle and last day of each load, whose level of prices is to be checked."""
    for load in loads:
        days, delivery = load.days, load.delivery
        # The middle day is checked too, since a mistyped row may well be the first or the last.
        for day in sorted({days[0], days[len(days) // 2], days[-1]} if days else ()):
            yield IncomingDay(delivery.symbol, day, delivery.read_day, load.neighbours)


def _write_pipelined_days(connection: Connection, loads: Sequence[_OpenLoad]) -> None:
    """Write the rows of the days whose chunks were written while their file was being read."""
    days = [(load, new_day) for load in loads for new_day in load.delivery.new_days]
    write_new_days(connection, [(load.target, new_day) for load, new_day in days])
    for load, new_day in days:
        load.delivered_chunks[new_day.day] = new_day.chunk_ids
        load.summary.n_rows += new_day.n_prices
        load.summary.n_added += new_day.n_prices
        if new_day.last_ts:
            load.written.append(
                WrittenDay(new_day.day, new_day.n_prices, to_instant(new_day.last_ts))
            )


def _merge_days(connection: Connection, loads: Sequence[_OpenLoad]) -> None:
    """Merge and write the remaining days in batches, reading each while the last is sent."""
    days = [(load, day) for load in loads for day in load.days if day not in load.delivered_chunks]

    def size(item: tuple[_OpenLoad, date]) -> int:
        """Return a day's weight in a batch: its stored and incoming prices, plus an overhead."""
        load, day = item
        n_stored = load.stored[day].n_prices if day in load.stored else 0
        return DAY_OVERHEAD + n_stored + load.delivery.day_sizes.get(day, 0)

    def read(batch: Sequence[tuple[_OpenLoad, date]]) -> list[tuple[_OpenLoad, date, Prices]]:
        """Return each day of a batch with its incoming prices."""
        return [(load, day, load.delivery.read_day(day)) for load, day in batch]

    for batch in prefetch_map(read, batched_by_size(days, size, BATCH_PRICES), workers=1):
        _merge_batch(connection, batch)


def _merge_batch(connection: Connection, batch: Sequence[tuple[_OpenLoad, date, Prices]]) -> None:
    """Merge incoming days with the stored ones, write those that change, and update their loads."""
    old_days = [load.stored[day] for load, day, _ in batch if day in load.stored]
    old_prices = iter(chunks.read_prices(connection, old_days))
    revisions = []
    # Where the merged day is not just the incoming prices, those need chunks of their own.
    incoming_only = []
    for load, day, incoming in batch:
        old, span = load.stored.get(day), load.delivery.replaces
        before = next(old_prices) if old else blank_prices(0, load.target.bar_seconds)
        with load.delivery.locate_conflicts(day):
            merged = replace_span(before, incoming, *span) if span else merge(before, incoming)
        load.summary.add_merge(incoming, merged)
        if old:
            load.delivered_chunks[day] = old.chunk_ids
        if merged.is_changed:
            revisions.append((load, chunks.DayRevision(day, merged.prices, old, before)))
            if n_prices := len(merged.prices):
                load.written.append(WrittenDay(day, n_prices, int(merged.prices["ts"][-1])))
        if not are_identical(incoming, merged.prices):
            incoming_only.append((load, chunks.DayRevision(day, incoming, old, before)))
    written = store.write_price_days(connection, [(load.target, day) for load, day in revisions])
    written += chunks.write_chunks(connection, [revision for _, revision in incoming_only])
    for (load, revision), ids in zip([*revisions, *incoming_only], written, strict=True):
        load.delivered_chunks[revision.day] = ids


def _record_loads(connection: Connection, run_id: int, loads: Sequence[_OpenLoad]) -> None:
    """Write each load's record, the chunks that it brought and the actions that it reports."""
    records, load_chunks, actions = [], [], {}
    for load in loads:
        delivery, summary, load_id = load.delivery, load.summary, load.target.load_id
        provenance = (delivery.symbol, delivery.source, delivery.sha256, delivery.reading)
        counts = (summary.n_rows, summary.n_added, summary.n_revised, summary.n_removed)
        records.append(store.Load(load_id, run_id, *provenance, *counts))
        load_chunks.append(store.LoadChunks(load.target, load.delivered_chunks, delivery.replaces))
        if delivery.actions is not None:
            actions[delivery.symbol] = LoadActions(load_id, delivery.actions, delivery.day_sizes)
    store.write_loads(connection, records)
    store.write_load_chunks(connection, load_chunks)
    write_reported_actions(connection, actions)


def _add_warnings(
    connection: Connection, loads: Sequence[_OpenLoad], level_warnings: Mapping[str, str]
) -> None:
    """Add warnings to the summary of each load that changed prices, with the way to undo it."""
    changed = [load for load in loads if load.summary.n_added or load.summary.n_revised]
    written = {load.target: load.written for load in changed}
    time_warnings = load_warnings.check_times(connection, written)
    for load in changed:
        symbol, warnings = load.target.symbol, load.summary.warnings
        if symbol in level_warnings:
            warnings.append(level_warnings[symbol])
        warnings += time_warnings[symbol]
        if warnings:
            warnings.append(load_warnings.undo_load_hint(load.target.load_id))
