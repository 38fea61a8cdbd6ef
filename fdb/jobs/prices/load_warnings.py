"""Warnings that prices may have been loaded by mistake, each with the command that undoes it."""

import shlex
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from typing import NamedTuple

from fdb.common import times
from fdb.common.errors import format_count
from fdb.market.checks.outliers import MAX_OUTLIER_PRICES, find_isolated_days, find_price_mismatch
from fdb.market.prices.records import Prices
from fdb.store.prices import chunks
from fdb.store.prices import days as store
from fdb.store.prices.chunks import PriceDay
from fdb.store.prices.new_days import LoadTarget
from fdb.store.server.database import Connection

# This many stored days on each side of a load show what gaps between days are usual.
N_NEIGHBOUR_DAYS = 30
MAX_GROUPS_REPORTED = 3
# A feed's clock may be this far ahead of ours before its trades count as in the future.
MAX_CLOCK_SKEW = 3600 * times.SECOND


class WrittenDay(NamedTuple):
    """A day with prices that a load has written, and the instant of the last of them."""

    day: date
    n_prices: int
    last_ts: int


class IncomingDay(NamedTuple):
    """A day that is about to be stored, with a way to read it and its symbol's days around it."""

    symbol: str
    day: date
    read: Callable[[date], Prices]
    neighbours: Sequence[PriceDay]


def check_price_levels(connection: Connection, days: Iterable[IncomingDay]) -> dict[str, str]:
    """Return a warning for each symbol that has a day far from the nearest stored prices.

    Call it before the days are stored.
    """
    compared, nearest_days = [], []
    for incoming in days:
        if priced := [stored for stored in incoming.neighbours if stored.n_prices]:
            compared.append(incoming)
            nearest_days.append(
                min(priced, key=lambda stored: (abs(stored.day - incoming.day), stored.bar_seconds))
            )
    warnings: dict[str, str] = {}
    for incoming, (nearest, stored_prices) in zip(
        compared, chunks.stream_prices(connection, nearest_days), strict=True
    ):
        prices = incoming.read(incoming.day)
        if len(prices) and (levels := find_price_mismatch(prices, stored_prices)):
            warnings.setdefault(
                incoming.symbol,
                f"its prices on {incoming.day} are near {levels[0]:.6g}, and those stored for "
                f"{nearest.day} near {levels[1]:.6g}. Is it another instrument or unit, or was "
                "there a split?",
            )
    return warnings


def check_times(
    connection: Connection, written: Mapping[LoadTarget, Sequence[WrittenDay]]
) -> dict[str, list[str]]:
    """Return each symbol's warnings about newly stored days that are isolated, or in the future."""
    # Only a day of few prices can be isolated, so most loads need not read their neighbours.
    spans = {
        target.symbol: (min(day.day for day in days), max(day.day for day in days))
        for target, days in written.items()
        if any(day.n_prices <= MAX_OUTLIER_PRICES for day in days)
    }
    neighbours = store.price_days_in_spans(connection, spans, N_NEIGHBOUR_DAYS)
    warnings = {}
    for target, days in written.items():
        around = [day for day in neighbours.get(target.symbol, ()) if day.n_prices]
        messages = [*_describe_isolated_days(target, around)]
        last = max((day.last_ts for day in days), default=0)
        if not messages and not target.bar_seconds and last > times.now() + MAX_CLOCK_SKEW:
            messages = [f"its last price, at {times.format_instant(last)}, is in the future."]
        warnings[target.symbol] = messages
    return warnings


def _describe_isolated_days(target: LoadTarget, days: Sequence[PriceDay]) -> Iterator[str]:
    """Yield a warning for each run of isolated `days` to which the load has written."""
    same_bar_length = [day for day in days if day.bar_seconds == target.bar_seconds]
    groups = [
        group
        for group in find_isolated_days(same_bar_length)
        if any(day.load_id == target.load_id for day in group)
    ]
    for group in groups[:MAX_GROUPS_REPORTED]:
        hint = _undo_span_hint(target.symbol, group, days)
        yield f"{_describe_group(group)} far from the other prices.{hint}"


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
