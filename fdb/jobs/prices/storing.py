"""Merges incoming days of prices with those stored."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from datetime import date
from typing import Any

from fdb.common.iteration import batched_by_size, prefetch_map
from fdb.jobs.prices import load_warnings
from fdb.market.prices.merge import MergeResult, merge, replace_span
from fdb.market.prices.records import Prices, are_identical, blank_prices
from fdb.market.reported_actions import ReportedAction
from fdb.store.prices import chunks
from fdb.store.prices import days as store
from fdb.store.prices.new_days import NewDay, write_new_days
from fdb.store.prices.reported_actions import write_reported_actions
from fdb.store.server.database import Connection

# Days are merged in batches of about this many prices, which bounds memory.
BATCH_PRICES = 500_000
# Each day counts as this many more prices, so that a batch of daily closes is bounded too.
DAY_OVERHEAD = 100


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


def store_delivery(
    connection: Connection, run_id: int, delivery: Delivery
) -> tuple[int, LoadSummary]:
    """Merge a delivery with the stored prices, and write a new version of each day that changes.

    It locks the symbol, and works in the caller's transaction. Returns the new load's id and a
    summary, which warns if the prices look like a mistake.
    """
    symbol, bar_seconds = delivery.symbol, delivery.bar_seconds
    store.lock_symbol(connection, symbol)
    load_id = store.reserve_load_id(connection)
    summary = LoadSummary(load_id=load_id)
    stored = _stored_days(connection, delivery)
    days = sorted({*delivery.day_sizes, *stored})
    level_warning = _check_price_levels(connection, delivery, days)

    write_new_days(connection, load_id, symbol, bar_seconds, delivery.new_days)
    # The chunks of what the load itself brought are kept, so that any other can be retracted.
    delivered_chunks = {new_day.day: new_day.chunk_ids for new_day in delivery.new_days}
    summary.n_rows = summary.n_added = sum(new_day.n_prices for new_day in delivery.new_days)
    unwritten = [day for day in days if day not in delivered_chunks]

    def size(day: date) -> int:
        """Return a day's weight in a batch: its stored and incoming prices, plus an overhead."""
        n_stored = stored[day].n_prices if day in stored else 0
        return DAY_OVERHEAD + n_stored + delivery.day_sizes.get(day, 0)

    def read(batch: Sequence[date]) -> list[tuple[date, Prices]]:
        """Return each day of a batch with its incoming prices."""
        return [(day, delivery.read_day(day)) for day in batch]

    for batch in prefetch_map(read, batched_by_size(unwritten, size, BATCH_PRICES), workers=1):
        delivered_chunks |= _merge_batch(connection, load_id, delivery, batch, stored, summary)

    counts = (summary.n_rows, summary.n_added, summary.n_revised, summary.n_removed)
    provenance = (symbol, delivery.source, delivery.sha256, delivery.reading)
    store.write_load(connection, store.Load(load_id, run_id, *provenance, *counts))
    store.write_load_chunks(connection, load_id, bar_seconds, delivered_chunks, delivery.replaces)
    if delivery.actions is not None:
        write_reported_actions(connection, load_id, symbol, delivery.actions, delivery.day_sizes)
    if summary.n_added or summary.n_revised:
        if level_warning:
            summary.warnings.append(level_warning)
        span = (days[0], days[-1])
        summary.warnings += load_warnings.check_times(connection, symbol, load_id, span)
        if summary.warnings:
            summary.warnings.append(load_warnings.undo_load_hint(load_id))
    return load_id, summary


def _check_price_levels(
    connection: Connection, delivery: Delivery, days: Sequence[date]
) -> str | None:
    """Return a warning if the first, middle or last day is far from the stored prices, or None."""
    if not store.has_loads(connection, delivery.symbol) or not days:
        return None
    # The middle day is checked too, since a mistyped row may well be the first or the last.
    for day in sorted({days[0], days[len(days) // 2], days[-1]}):
        incoming = delivery.read_day(day)
        if warning := load_warnings.check_price_level(connection, delivery.symbol, day, incoming):
            return warning
    return None


def _merge_batch(
    connection: Connection,
    load_id: int,
    delivery: Delivery,
    batch: Sequence[tuple[date, Prices]],
    stored: Mapping[date, chunks.PriceDay],
    summary: LoadSummary,
) -> dict[date, Sequence[int]]:
    """Merge a batch of incoming days with the stored ones, and write those that change.

    It adds the counts to `summary`. Returns, for each day, the ids of chunks that hold exactly the
    incoming prices.
    """
    old_days = [stored[day] for day, _ in batch if day in stored]
    old_prices = chunks.read_prices(connection, old_days)
    prices_by_day = {old.day: prices for old, prices in zip(old_days, old_prices, strict=True)}
    revisions = []
    # Where the merged day is not just the incoming prices, those need chunks of their own.
    incoming_only = []
    for day, incoming in batch:
        before = prices_by_day.get(day, blank_prices(0, delivery.bar_seconds))
        with delivery.locate_conflicts(day):
            span = delivery.replaces
            merged = replace_span(before, incoming, *span) if span else merge(before, incoming)
        summary.add_merge(incoming, merged)
        if merged.is_changed:
            revisions.append(chunks.DayRevision(day, merged.prices, stored.get(day), before))
        if not are_identical(incoming, merged.prices):
            incoming_only.append(chunks.DayRevision(day, incoming, stored.get(day), before))
    symbol, bar_seconds = delivery.symbol, delivery.bar_seconds
    written = store.write_price_days(connection, load_id, symbol, bar_seconds, revisions)
    written += chunks.write_chunks(connection, incoming_only)
    chunk_ids = {old.day: old.chunk_ids for old in old_days}
    for revision, ids in zip([*revisions, *incoming_only], written, strict=True):
        chunk_ids[revision.day] = ids
    return chunk_ids


def _stored_days(connection: Connection, delivery: Delivery) -> dict[date, chunks.PriceDay]:
    """Return the stored days that the delivery has prices for, or that its span replaces."""
    if not delivery.day_sizes:
        return {}
    span = min(delivery.day_sizes), max(delivery.day_sizes)
    return {
        day.day: day
        for day in store.list_price_days(connection, delivery.symbol, span)
        if day.bar_seconds == delivery.bar_seconds
        and (delivery.replaces or day.day in delivery.day_sizes)
    }
