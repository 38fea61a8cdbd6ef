"""Stores what a source's page changes. Most of a page is usually stored already."""

import hashlib
from collections import defaultdict
from collections.abc import Mapping
from datetime import date

import numpy as np

from fdb.common.errors import FdbError
from fdb.common.times import DAY, day_start, to_utc_date
from fdb.jobs.prices.storing import Delivery
from fdb.market.prices.merge import ConflictError, merge, replace_span
from fdb.market.prices.records import Prices, are_identical, blank_prices
from fdb.sources.pages import Page, PagePart
from fdb.store.prices import chunks
from fdb.store.prices import days as store
from fdb.store.server.database import Connection

# A source has rescaled its history if so many first days of an overlap differ from the stored ones
# by one ratio, which is over the first share from 1 and steady within the second.
# All three numbers are judgements.
N_DAYS_COMPARED, MIN_RESCALING, MAX_RESCALING_SPREAD = 2, 0.02, 0.005
PRICE_FIELDS = ("price", "open", "high", "low")


def read_stored_prices(connection: Connection, page: Page) -> dict[str, dict[date, Prices]]:
    """Return each symbol's stored prices on the days that the page has or replaces."""
    spans = {}
    for symbol, part in page.parts.items():
        first = (
            to_utc_date(part.replaces[0] - bool(page.bar_seconds)) if part.replaces else date.max
        )
        spans[symbol] = (min(first, *part.days), max(part.days))
    stored = [
        (symbol, day)
        for symbol, days in store.price_days_in_spans(connection, spans).items()
        for day in days
        if day.bar_seconds == page.bar_seconds and _is_touched(day, page.parts[symbol])
    ]
    by_symbol: dict[str, dict[date, Prices]] = defaultdict(dict)
    all_prices = chunks.stream_prices(connection, [day for _, day in stored])
    for (symbol, _), (day, prices) in zip(stored, all_prices, strict=True):
        by_symbol[symbol][day.day] = prices
    return by_symbol


def _is_touched(day: chunks.PriceDay, part: PagePart) -> bool:
    """Return True if a stored day has prices, and the part has that day or may replace any."""
    if day.last_ts is None:
        return False
    return day.day in part.days or bool(part.replaces and part.replaces[0] <= day.last_ts)


def plan_delivery(page: Page, symbol: str, stored: Mapping[date, Prices]) -> Delivery | None:
    """Return the delivery of the days that a page changes, or None if there is nothing to record.

    It replaces stored prices only if merging would leave some that the source no longer has.
    """
    part, blank = page.parts[symbol], blank_prices(0, page.bar_seconds)
    if part.is_overlap:
        _refuse_rescaled_history(part, stored)
    days, changed, must_replace = dict(part.days), [], False
    for day in sorted({*days, *(stored if part.replaces else ())}):
        before, incoming = stored.get(day, blank), days.get(day, blank)
        if are_identical(before, incoming):
            continue
        if not len(before):
            changed.append(day)
            continue
        if page.price_tolerance:
            days[day] = incoming = _keep_stored_rounding(page, before, incoming)
        try:
            merged = merge(before, incoming).prices if len(incoming) else before
        except ConflictError as conflict:
            if not part.replaces:
                raise FdbError(str(conflict).replace("Pass --replace", "Set replace")) from None
            merged = blank
        after = replace_span(before, incoming, *part.replaces).prices if part.replaces else merged
        if not are_identical(before, after):
            changed.append(day)
            must_replace = must_replace or not are_identical(after, merged)
    if not changed and not part.has_advanced:
        return None

    replaces = None
    if must_replace and part.replaces:
        changed = [day for day in sorted({*days, *changed}) if changed[0] <= day <= changed[-1]]
        is_bar = bool(page.bar_seconds)  # A bar that ends at midnight is of the day before.
        first, last = day_start(changed[0]) + is_bar, day_start(changed[-1]) + DAY - 1 + is_bar
        replaces = (max(part.replaces[0], first), min(part.replaces[1], last))
    delivered = {day: days.get(day, blank) for day in changed}
    digest = hashlib.sha256()
    for prices in delivered.values():
        digest.update(np.ascontiguousarray(prices).view(np.uint8).data)
    return Delivery(
        symbol,
        page.bar_seconds,
        part.address,
        digest.hexdigest(),
        part.state,
        {day: len(prices) for day, prices in delivered.items()},
        delivered.__getitem__,
        replaces,
    )


def _keep_stored_rounding(page: Page, stored: Prices, incoming: Prices) -> Prices:
    """Return incoming bars, with the stored values of those that differ only by rounding."""
    positions = np.minimum(np.searchsorted(stored["ts"], incoming["ts"]), len(stored) - 1)
    old = stored[positions]
    is_same = old["ts"] == incoming["ts"]
    for name in (*PRICE_FIELDS, "size"):
        slack = page.size_tolerance if name == "size" else 0
        is_same &= np.isclose(
            incoming[name], old[name], page.price_tolerance, slack, equal_nan=True
        )
    return np.where(is_same, old, incoming)


def _refuse_rescaled_history(part: PagePart, stored: Mapping[date, Prices]) -> None:
    """Raise `FdbError` if the earliest prices that were read again are a multiple of those stored.

    A source that adjusts its history for a split would otherwise rewrite only the overlap. That
    leaves a false jump where the overlap starts, and hides the true one.
    """
    ratios = []
    days = sorted(part.days.keys() & stored.keys())[:N_DAYS_COMPARED]
    for day in days:
        old, new = stored[day], part.days[day]
        if are_identical(old, new):
            return
        _, in_old, in_new = np.intersect1d(old["ts"], new["ts"], return_indices=True)
        if not len(in_old):
            return
        ratios.append(float(np.median(new["price"][in_new] / old["price"][in_old])))
    if len(ratios) < N_DAYS_COMPARED or max(ratios) / min(ratios) - 1 > MAX_RESCALING_SPREAD:
        return
    if abs(ratios[0] - 1) > MIN_RESCALING:
        raise FdbError(
            f"the source now gives {ratios[0]:.4g} times the prices that it gave for {days[0]} and "
            f"{days[-1]}, as if it had adjusted them for a split. Nothing was stored, since fdb "
            "needs prices as they traded. If the new prices are right, run: fdb pull --recheck"
        )
