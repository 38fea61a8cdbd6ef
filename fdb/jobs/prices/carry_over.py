"""Gives a renamed instrument the prices that are stored under its former symbol.

Each pass is a load of the new symbol, which brings what has changed under the old one since the
last pass: new prices, corrections and retractions alike. A day that only the old symbol has shares
its chunks, so no price is stored twice. Reading an instrument's prices thus needs no other symbol.
"""

from collections import defaultdict
from collections.abc import Sequence
from shlex import quote

import numpy as np

from fdb.common.errors import InputError
from fdb.common.times import to_datetime
from fdb.market.prices.merge import ConflictError, merge, reapply_change
from fdb.market.prices.records import Prices, are_identical
from fdb.store.prices import chunks
from fdb.store.prices import days as store
from fdb.store.prices.chunks import DayRevision, PriceDay
from fdb.store.prices.new_days import LoadTarget, NewDay, write_new_days
from fdb.store.server.database import Connection

# Two vendors' prices of one instrument at one instant agree within this share. It is a judgement.
MAX_DISAGREEMENT = 0.02


def carry_over_prices(connection: Connection, run_id: int, old: str, new: str) -> int:
    """Apply to `new` what has changed in the prices of `old`, and return the number of such days.

    It works in the caller's transaction. Raises InputError if the two symbols have clearly
    different prices at the same times.
    """
    store.lock_symbols(connection, old, new)
    source = f"the prices of {old}"
    last_pass = store.latest_loads(connection, new).get(source)
    seen_id = last_pass.reading["last_price_day_id"] if last_pass else 0
    changes = store.price_day_changes(connection, old, seen_id)
    if not changes:
        return 0
    by_length = defaultdict(list)
    for before, after in changes:
        by_length[after.bar_seconds].append((before, after))
    last_id = max(after.id for _, after in changes)
    reading = {"kind": "renaming", "symbol": old, "last_price_day_id": last_id}
    for bar_seconds, days in by_length.items():
        (load_id,) = store.reserve_load_ids(connection, 1)
        target = LoadTarget(load_id, new, bar_seconds)
        n_added, n_removed = _apply_changes(connection, target, old, days)
        load = store.Load(load_id, run_id, new, source, "", reading, n_added, n_added, 0, n_removed)
        store.write_loads(connection, [load])
        # Without this record, a retraction repeats the load's effect, as a removal needs.
        if not any(before for before, _ in days):
            delivered = {after.day: after.chunk_ids for _, after in days}
            store.write_load_chunks(connection, [store.LoadChunks(target, delivered)])
    return len({after.day for _, after in changes})


def _apply_changes(
    connection: Connection,
    target: LoadTarget,
    old: str,
    changes: Sequence[tuple[PriceDay | None, PriceDay]],
) -> tuple[int, int]:
    """Write the changed days of one bar length to `target`, and count the prices added and removed.

    Each change has a day's version under `old` at the last pass, if any, and its latest one.
    """
    new, span = target.symbol, (changes[0][1].day, changes[-1][1].day)
    stored_days = {
        stored.day: stored
        for stored in store.list_price_days(connection, new, span)
        if stored.bar_seconds == target.bar_seconds and stored.n_prices
    }
    shared, clashing, gains = [], [], []
    for before, after in changes:
        stored = stored_days.get(after.day)
        if stored is None or (before and stored.chunk_ids == before.chunk_ids):
            n_stored = stored.n_prices if stored else 0
            if n_stored or after.n_prices:
                shared.append((target, _as_new_day(after, n_stored)))
                gains.append(after.n_prices - n_stored)
            continue
        prices, incoming, *seen = chunks.read_prices(
            connection, [stored, after, *filter(None, [before])]
        )
        kept = reapply_change(prices, seen[0], seen[0][:0]) if seen else prices
        merged = _merge_if_agreed(kept, incoming)
        if merged is None:
            clashing.append(after.day)
        elif not are_identical(merged, prices):
            revision = DayRevision(after.day, merged, stored, prices)
            store.write_price_days(connection, [(target, revision)])
            gains.append(len(merged) - len(prices))
    if clashing:
        is_first_pass = f"the prices of {old}" not in store.latest_loads(connection, new)
        raise InputError(
            f"{old} and {new} are to be one instrument, but their prices differ by over "
            f"{MAX_DISAGREEMENT:.0%} between {clashing[0]} and {clashing[-1]}. One may be another "
            "security, or be adjusted for splits and dividends. Nothing was forecast. To keep "
            f"those of {old if is_first_pass else new}, run:\n"
            f"  fdb retract --symbol={quote(new if is_first_pass else old)} --from {clashing[0]} "
            f'--to {clashing[-1]} --reason "other prices"'
        )
    write_new_days(connection, shared)
    return sum(gain for gain in gains if gain > 0), -sum(gain for gain in gains if gain < 0)


def _merge_if_agreed(stored: Prices, incoming: Prices) -> Prices | None:
    """Merge one day's prices under two symbols, or return None if they are of different things."""
    if not len(incoming):
        return stored
    if len(stored):
        is_within = (stored["ts"][0] <= incoming["ts"]) & (incoming["ts"] <= stored["ts"][-1])
        positions = np.searchsorted(stored["ts"], incoming["ts"][is_within])
        ratios = incoming["price"][is_within] / stored["price"][positions]
        if len(ratios) and abs(np.median(ratios) - 1) > MAX_DISAGREEMENT:
            return None
    try:
        return merge(stored, incoming).prices
    except ConflictError:
        return None


def _as_new_day(version: PriceDay, n_replaced: int) -> NewDay:
    """Return a stored day as one to write again, with the same chunks."""
    first, last = (
        None if ts is None else to_datetime(ts) for ts in (version.first_ts, version.last_ts)
    )
    return NewDay(version.day, version.n_prices, first, last, version.chunk_ids, n_replaced)
