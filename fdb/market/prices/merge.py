"""Merges incoming prices with stored ones, without doubling any.

A bar is identified by its end. A trade is identified by its id, or else by its time, price and size
and by how many identical trades came before it in its file.
"""

from collections import Counter
from dataclasses import dataclass

import numpy as np

from fdb.common.arrays import Booleans
from fdb.common.times import to_datetime
from fdb.market.prices.records import NO_ID, Prices, concatenate_prices, field_names, sort_by_time


class ConflictError(Exception):
    """Two different prices have the same bar end or trade id. `price` is the incoming one."""

    def __init__(self, message: str, price: np.void) -> None:
        super().__init__(message)
        self.price = price


@dataclass(frozen=True)
class MergeResult:
    """The prices after a merge, and the numbers of rows that it added, revised and removed.

    `n_interleaved` counts new trades without ids at times that the stored ones already covered,
    which may be corrections loaded as new trades.
    """

    prices: Prices
    n_added: int = 0
    n_revised: int = 0
    n_removed: int = 0
    n_interleaved: int = 0

    @property
    def is_changed(self) -> bool:
        """Return True if the merge added, revised or removed any price."""
        return bool(self.n_added or self.n_revised or self.n_removed)


def drop_duplicates(prices: Prices) -> Prices:
    """Drop the rows of one file that exactly repeat an earlier bar or trade id.

    Trades without ids are all kept. Raises ConflictError if a repeat differs from the first row.
    """
    is_bar = "trade_id" not in field_names(prices)
    key = prices["ts" if is_bar else "trade_id"]
    if (np.diff(key) > 0).all() or (not is_bar and (key == NO_ID).all()):
        return prices
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    is_repeat = (first[group] != np.arange(len(key))) & (is_bar | (key != NO_ID))
    differs = is_repeat & ~_rows_equal(prices, prices[first[group]])
    if differs.any():
        earlier, later = prices[first[group[differs][0]]], prices[differs][0]
        noun, advice = (
            ("bar", "If a column of times or symbols was missed, name it with --columns.")
            if is_bar
            else ("trade id", "If the ids are not unique, pass --columns id=none.")
        )
        versions = f"{_describe_price(earlier)} and {_describe_price(later)}"
        raise ConflictError(f"the file has this {noun} twice, as {versions}. {advice}", later)
    return prices[~is_repeat]


def merge(stored: Prices, incoming: Prices) -> MergeResult:
    """Add the incoming prices that are not stored yet, and revise the bars that changed.

    Both inputs are in time order, and so is the result. Raises ConflictError if a stored trade id
    comes again with other values.
    """
    if not len(stored):
        return MergeResult(incoming, n_added=len(incoming))
    if "trade_id" not in field_names(stored):
        return _merge_bars(stored, incoming)
    is_new, is_matched = _match_trades(stored, incoming)
    if not is_new.any():
        return MergeResult(stored)
    # Among trades of one instant, the order that counts is that of the file that starts first.
    if incoming["ts"][0] < stored["ts"][0]:
        parts = [incoming, stored[~is_matched]]
    else:
        parts = [stored, incoming[is_new]]
    new_times = incoming[is_new & (incoming["trade_id"] == NO_ID)]["ts"]
    n_interleaved = int(((stored["ts"][0] <= new_times) & (new_times < stored["ts"][-1])).sum())
    return MergeResult(
        sort_by_time(concatenate_prices(parts)), int(is_new.sum()), n_interleaved=n_interleaved
    )


def replace_span(stored: Prices, incoming: Prices, first: int, last: int) -> MergeResult:
    """Replace the stored prices from instant `first` through `last` with the incoming ones.

    A stored trade whose id comes again is replaced too, whatever its time.
    """
    is_old = (first <= stored["ts"]) & (stored["ts"] <= last)
    if "trade_id" in field_names(stored):
        is_old |= (stored["trade_id"] != NO_ID) & np.isin(stored["trade_id"], incoming["trade_id"])
    if stored[is_old].tobytes() == incoming.tobytes():
        return MergeResult(stored)
    prices = sort_by_time(concatenate_prices([stored[~is_old], incoming]))
    return MergeResult(prices, n_added=len(incoming), n_removed=int(is_old.sum()))


def _merge_bars(stored: Prices, incoming: Prices) -> MergeResult:
    """Add the new bars, and overwrite each stored bar that has the same end as an incoming one."""
    positions = np.minimum(np.searchsorted(stored["ts"], incoming["ts"]), len(stored) - 1)
    is_stored = stored["ts"][positions] == incoming["ts"]
    old, new = stored[positions[is_stored]], incoming[is_stored]
    # A file of closes alone does not erase the ranges and volumes of bars that it agrees with.
    for name in field_names(new):
        is_kept = np.isnan(new[name]) & (new["price"] == old["price"])
        new[name][is_kept] = old[name][is_kept]
    revised = stored.copy()
    revised[positions[is_stored]] = new
    prices = sort_by_time(concatenate_prices([revised, incoming[~is_stored]]))
    return MergeResult(prices, int((~is_stored).sum()), int((~_rows_equal(old, new)).sum()))


def _match_trades(stored: Prices, incoming: Prices) -> tuple[Booleans, Booleans]:
    """Return two masks: the incoming trades that are new, and the stored ones that came again.

    Trades match by id, and by content if either has no id. Raises ConflictError if one id has two
    contents.
    """
    is_new, is_matched = np.ones(len(incoming), bool), np.zeros(len(stored), bool)
    old_ids, new_ids = stored["trade_id"], incoming["trade_id"]
    if (new_ids != NO_ID).any():
        ids, old, new = np.intersect1d(old_ids, new_ids, return_indices=True)
        old, new = old[ids != NO_ID], new[ids != NO_ID]
        if (differs := ~_rows_equal(stored[old], incoming[new], ignore_missing=True)).any():
            before, after = stored[old[differs][0]], incoming[new[differs][0]]
            raise ConflictError(
                f"this trade id is stored as {_describe_price(before)}, and comes again as "
                f"{_describe_price(after)}. Pass --replace if the file is a correction.",
                after,
            )
        is_new[new], is_matched[old] = False, True
    # Two trades with different ids are different, however alike. All others match by content.
    for is_old_eligible, is_new_eligible in (
        (old_ids == NO_ID, True),
        (old_ids != NO_ID, new_ids == NO_ID),
    ):
        is_in_overlap = (incoming["ts"][0] <= stored["ts"]) & (stored["ts"] <= incoming["ts"][-1])
        old = np.flatnonzero(~is_matched & is_old_eligible & is_in_overlap)
        if len(old):
            new = np.flatnonzero(is_new & is_new_eligible)
            is_matched[old], is_stored = _match_by_content(stored[old], incoming[new])
            is_new[new] = ~is_stored
    return is_new, is_matched


def _match_by_content(old: Prices, new: Prices) -> tuple[Booleans, Booleans]:
    """Return a mask for each side of the trades that have an identical partner on the other.

    The nth copy of a trade on one side pairs with its nth copy on the other. Trades are compared by
    time and price, and by size if both sides have sizes.
    """
    combined = concatenate_prices([old, new])
    columns = [combined["ts"], combined["price"]]
    if not (np.isnan(old["size"]).all() or np.isnan(new["size"]).all()):
        columns.append(np.nan_to_num(combined["size"], nan=-np.inf))
    order = np.lexsort(columns[::-1])  # stable, so in each group the old copies come first
    differs = np.any([np.diff(column[order]) != 0 for column in columns], axis=0)
    is_first = np.append(True, differs)
    group = np.cumsum(is_first) - 1
    is_old = order < len(old)
    n_old = np.bincount(group, is_old)[group]
    n_new = np.bincount(group)[group] - n_old
    rank = np.arange(len(combined)) - np.flatnonzero(is_first)[group]
    is_paired = np.empty(len(combined), bool)
    is_paired[order] = np.where(is_old, rank < n_new, rank - n_old < n_old)
    return is_paired[: len(old)], is_paired[len(old) :]


def _rows_equal(left: Prices, right: Prices, *, ignore_missing: bool = False) -> Booleans:
    """Return whether each pair of rows is equal in every field.

    NaN equals NaN. With `ignore_missing`, it equals any value.
    """
    combine_missing = np.logical_or if ignore_missing else np.logical_and
    is_equal = [
        (left[name] == right[name]) | combine_missing(np.isnan(left[name]), np.isnan(right[name]))
        for name in field_names(left)
    ]
    return np.asarray(np.all(is_equal, axis=0))


def _describe_price(price: np.void) -> str:
    """Describe one record for a message, as in "101.5 for 3 at 2024-01-02 10:00:00 UTC"."""
    size = "" if np.isnan(price["size"]) else f" for {price['size']:.12g}"
    moment = to_datetime(int(price["ts"])).replace(tzinfo=None)
    return f"{price['price']:.12g}{size} at {moment} UTC"


def reapply_change(stored: Prices, before: Prices, after: Prices) -> Prices:
    """Apply the difference between `before` and `after` to `stored`, like a patch.

    Rows that only `before` has are removed, and rows that only `after` has are added.
    """
    removed = before[is_unpaired(before, after)]
    added = after[is_unpaired(after, before)]
    if "trade_id" in field_names(stored):
        return sort_by_time(concatenate_prices([stored[is_unpaired(stored, removed)], added]))
    is_superseded = np.isin(stored["ts"], [*removed["ts"], *added["ts"]])
    return sort_by_time(concatenate_prices([stored[~is_superseded], added]))


def is_unpaired(prices: Prices, others: Prices) -> Booleans:
    """Flag the rows of `prices` left over when each row of `others` cancels one identical row."""
    n_available = Counter(row.tobytes() for row in others)
    is_left = np.empty(len(prices), bool)
    for index, row in enumerate(map(np.void.tobytes, prices)):
        n_available[row] -= 1
        is_left[index] = n_available[row] < 0
    return is_left
