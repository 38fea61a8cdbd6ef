"""Warnings that prices may have been loaded by mistake, each with the command that undoes it."""

import shlex
from collections.abc import Iterator, Sequence
from datetime import date

from fdb.common import times
from fdb.common.errors import format_count
from fdb.market.checks.outliers import find_isolated_days, find_price_mismatch
from fdb.market.prices.records import Prices
from fdb.store.prices import chunks
from fdb.store.prices import days as store
from fdb.store.prices.chunks import PriceDay
from fdb.store.server.database import Connection

# This many stored days on each side of a load show what gaps between days are usual.
N_NEIGHBOUR_DAYS = 30
MAX_GROUPS_REPORTED = 3
# A feed's clock may be this far ahead of ours before its trades count as in the future.
MAX_CLOCK_SKEW = 3600 * times.SECOND


def check_price_level(
    connection: Connection, symbol: str, day: date, incoming: Prices
) -> str | None:
    """Return a warning if a day's incoming prices are far from the nearest stored ones, or None.

    Call it before the day is stored.
    """
    neighbours = store.price_days_around(connection, symbol, (day, day), 1)
    if not neighbours or not len(incoming):
        return None
    nearest = min(
        neighbours, key=lambda neighbour: (abs(neighbour.day - day), neighbour.bar_seconds)
    )
    levels = find_price_mismatch(incoming, chunks.read_prices(connection, [nearest])[0])
    if levels is None:
        return None
    return (
        f"its prices on {day} are near {levels[0]:.6g}, and those stored for {nearest.day} near "
        f"{levels[1]:.6g}. Is it another instrument or unit, or was there a split?"
    )


def check_times(
    connection: Connection, symbol: str, load_id: int, span: tuple[date, date]
) -> Iterator[str]:
    """Yield warnings about a stored load's prices that are isolated in time, or in the future.

    `span` has the load's first and last day.
    """
    days = store.price_days_around(connection, symbol, span, N_NEIGHBOUR_DAYS)
    loaded = [day for day in days if day.load_id == load_id]
    if not loaded:
        return
    same_bar_length = [day for day in days if day.bar_seconds == loaded[0].bar_seconds]
    groups = [
        group
        for group in find_isolated_days(same_bar_length)
        if any(day in loaded for day in group)
    ]
    for group in groups[:MAX_GROUPS_REPORTED]:
        hint = _undo_span_hint(symbol, group, days)
        yield f"{_describe_group(group)} far from the other prices.{hint}"
    last = max(day.last_ts or 0 for day in loaded)
    if not groups and not loaded[0].bar_seconds and last > times.now() + MAX_CLOCK_SKEW:
        yield f"its last price, at {times.format_instant(last)}, is in the future."


def describe_skipped_crash(n_rows: int) -> str:
    """Return a warning that rows with real prices of zero or less were set aside."""
    return (
        f"{format_count(n_rows, 'row')} with a price of zero or less, which seems real, "
        f"{'was' if n_rows == 1 else 'were'} set aside. That crash is missing from the stored "
        "prices, so every forecast from them will understate the risk."
    )


def undo_load_hint(load_id: int) -> str:
    """Return a sentence with the command that retracts a load."""
    return f'To undo the load: fdb retract --load {load_id} --reason "Loaded by mistake."'


def describe_trailing_outliers(symbol: str, days: Sequence[PriceDay]) -> str:
    """Return a remark if an instrument's last few prices lie far after the others, or else "".

    It is appended to a message about a gap, which a mistyped date may have caused.
    """
    days = [day for day in days if day.n_prices]
    for group in find_isolated_days(days[-N_NEIGHBOUR_DAYS:])[-1:]:
        if days[-1] in group:
            return (
                f" The prices of {symbol} end with {_describe_group(group)} far from the others, "
                f"from load {group[-1].load_id}.{_undo_span_hint(symbol, group, days)}"
            )
    return ""


def _describe_group(group: Sequence[PriceDay]) -> str:
    """Describe a run of days for a message, as in "3 prices from 2025-02-09 01:00 UTC,"."""
    count = sum(day.n_prices for day in group)
    moment = times.format_instant(group[0].first_ts or 0)
    return f"{format_count(count, 'price')} {'at' if count == 1 else 'from'} {moment},"


def _undo_span_hint(symbol: str, group: Sequence[PriceDay], days: Sequence[PriceDay]) -> str:
    """Return a sentence with the command that retracts only a group's days, or "" if unsafe.

    Retracting a span removes all bar lengths, so it is offered only where that loses nothing else.
    """
    first, last = group[0].day, group[-1].day
    if any(first <= stored.day <= last and stored not in group for stored in days):
        return ""
    return (
        f" To take back only those: fdb retract --symbol {shlex.quote(symbol)} --from {first} "
        f'--to {last} --reason "A wrong date."'
    )
