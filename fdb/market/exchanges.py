"""Exchanges' sessions, from exchange-calendars. It loads pandas, so it is imported on use."""

from datetime import date, tzinfo
from functools import lru_cache
from typing import Any

import numpy as np

from fdb.errors import FdbError, suggest
from fdb.market.sessions import Session


def canonical_name(name: str) -> str:
    import exchange_calendars

    known = exchange_calendars.get_calendar_names()
    if name not in known:
        raise ValueError(f"{name!r} is not an exchange calendar. {suggest(name, known)}")
    return str(exchange_calendars.resolve_alias(name))


@lru_cache
def zone(name: str) -> tzinfo:
    import exchange_calendars

    found: tzinfo = exchange_calendars.get_calendar(name).tz
    return found


def sessions(name: str, first: date, last: date) -> list[Session]:
    # Building a calendar takes a while, so whole decades are built and kept.
    decades = range(first.year // 10 * 10, last.year + 1, 10)
    found = [session for decade in decades for session in _decade(name, decade)]
    if not found:
        raise FdbError(f"the {name} calendar has no trading days from {first} to {last}.")
    return [session for session in found if first <= session.day <= last]


@lru_cache
def _decade(name: str, first_year: int) -> list[Session]:
    calendar = _build(name, date(first_year, 1, 1), date(first_year + 9, 12, 31))
    if calendar is None:
        return []
    schedule = calendar.schedule[["open", "break_start", "break_end", "close"]]
    edges = schedule.to_numpy(dtype="datetime64[us]")
    short = {*calendar.early_closes, *calendar.late_opens}
    found = []
    for day, row in zip(schedule.index, edges, strict=True):
        instants = row[~np.isnat(row)].astype(np.int64).tolist()
        spans = tuple(zip(instants[::2], instants[1::2], strict=True))
        found.append(Session(day.date(), spans, day in short))
    return found


def _build(name: str, first: date, last: date) -> Any:
    """The calendar for as much of a span as its holidays are known, or None."""
    import exchange_calendars

    try:
        return exchange_calendars.get_calendar(name, start=first, end=last)
    except ValueError:
        exchange = type(exchange_calendars.get_calendar(name))
    earliest, latest = exchange.bound_min(), exchange.bound_max()
    first = max(first, earliest.date()) if earliest else first
    last = min(last, latest.date()) if latest else last
    return exchange(start=first, end=last) if first < last else None
