"""Tells the user what a change to a portfolio means for its record."""

from collections.abc import Iterator, Mapping
from typing import Any

from fdb.jobs.portfolios.members import clock_definition
from fdb.market.calendars.calendar import AROUND_THE_CLOCK
from fdb.settings.subjects import Portfolio
from fdb.store.portfolios.outcomes import PublishedForecast


def describe_changes(portfolio: Portfolio, last: PublishedForecast) -> Iterator[str]:
    """Yield a note on each way in which a portfolio differs from that of its last forecast."""
    old, new = last.definition, clock_definition(portfolio.clock)
    if old | {"step": new["step"]} != new:
        yield (
            f"its calendar has changed from {_describe_calendar(old)} to "
            f"{_describe_calendar(new)}. Its record counts only the forecasts made on this "
            "calendar. The others stay in bi.risk, and count again if you change back."
        )
        return
    if old["step"] != new["step"]:
        yield (
            f"its step has changed from {old['step']} to {new['step']}. The record of returns and "
            f"breaches goes on, but QLIKE counts only the forecasts made at {new['step']}."
        )
    if dict(last.weights) != portfolio.weights:
        yield (
            "its weights have changed. Earlier forecasts are judged on their own, "
            "and the record goes on."
        )


def _describe_calendar(definition: Mapping[str, Any]) -> str:
    """Name the calendar of a stored definition, with any hours and time zone of its own."""
    custom = " ".join(filter(None, [*definition["hours"], definition["tz"]]))
    if custom and definition["calendar"] == AROUND_THE_CLOCK:
        return f"the hours {custom}"
    return f"{definition['calendar']} ({custom})" if custom else str(definition["calendar"])
