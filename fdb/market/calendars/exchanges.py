"""Exchanges' sessions, from exchange-calendars. That loads pandas, so it is imported on use."""

from datetime import date, tzinfo
from functools import lru_cache
from typing import Any

import numpy as np

from fdb.common.errors import suggest
from fdb.market.calendars.sessions import Session


def canonical_name(name: str) -> str:
    """Return the exchange's code for a name or alias, or raise ValueError if it is unknown."""
    import exchange_calendars

    names = exchange_calendars.get_calendar_names()
    if name not in names:
        raise ValueError(f"{name!r} is not an exchange calendar. {suggest(name, names)}")
    return str(exchange_calendars.resolve_alias(name))


def zone(name: str) -> tzinfo:
    """Return an exchange's time zone."""
    exchange_zone: tzinfo = _exchange_class(name).tz
    return exchange_zone


@lru_cache
def last_day(name: str) -> date:
    """Return the last day for which the library knows an exchange's holidays, or `date.max`."""
    bound = _exchange_class(name).bound_max()
    return bound.date() if bound else date.max


def sessions(name: str, first: date, last: date, until: date) -> list[Session]:
    """Return an exchange's sessions from `first` through `last`, but none after `until`.

    Sessions after `last_day(name)` have the usual weekdays and hours, and no holidays.
    """
    # Building a calendar takes a while, so whole decades are built and kept.
    decades = range(first.year // 10 * 10, min(last, until).year + 1, 10)
    spans = [(date(year, 1, 1), min(date(year + 9, 12, 31), until)) for year in decades]
    return [
        session
        for span in spans
        for session in _build_sessions(name, *span)
        if first <= session.day <= last
    ]


@lru_cache
def _build_sessions(name: str, first: date, last: date) -> list[Session]:
    """Build and cache an exchange's sessions from `first` through `last`."""
    exchange = _exchange_class(name)
    if earliest := exchange.bound_min():
        first = max(first, earliest.date())
    if first >= last:
        return []
    # The library refuses days after its known holidays, but the user may have listed later ones.
    unbounded_class = type(
        exchange.__name__, (exchange,), {"bound_max": classmethod(lambda _: None)}
    )
    calendar = unbounded_class(start=first, end=last)
    schedule = calendar.schedule[["open", "break_start", "break_end", "close"]]
    boundaries = schedule.to_numpy(dtype="datetime64[us]")
    short_days = {*calendar.early_closes, *calendar.late_opens}
    result = []
    for day, row in zip(schedule.index, boundaries, strict=True):
        instants = row[~np.isnat(row)].astype(np.int64).tolist()
        spans = tuple(zip(instants[::2], instants[1::2], strict=True))
        result.append(Session(day.date(), spans, day in short_days))
    return result


@lru_cache
def _exchange_class(name: str) -> Any:
    """Return the library's calendar class for an exchange, without instantiating it.

    `get_calendar` builds twenty years of sessions, which can take seconds. It is left for a
    calendar that was registered under another name than its class has.
    """
    from exchange_calendars import ExchangeCalendar, get_calendar

    classes = [ExchangeCalendar]
    for exchange in classes:
        if vars(exchange).get("name") == name:
            return exchange
        classes += exchange.__subclasses__()
    return type(get_calendar(name))
