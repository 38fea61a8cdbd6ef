"""Says what each subject of a settings file measures, without building its models."""

from collections.abc import Callable, Container
from statistics import mode
from typing import Any, TypeAlias

from fdb.common.times import format_duration, parse_duration
from fdb.settings.resolved import DEFAULT_PORTFOLIO_STEP, Settings

# Plain values, which are stored as JSON. Forecasts of two meanings are not of the same thing.
Meaning: TypeAlias = dict[str, Any]


def subject_meanings(
    settings: Settings, names: Container[str] | None = None
) -> dict[tuple[str, str], Meaning]:
    """Return the meaning of each subject and group, or of those in `names`, by type and name.

    That of a series or a pair is its definition.
    """
    describers: dict[str, Callable[[str], Meaning]] = {
        "group": lambda name: _group_meaning(settings, name),
        "series": lambda name: settings.series_curves(name).definition(),
        "pair": lambda name: settings.pair_spec(name).definition(),
        "portfolio": lambda name: _portfolio_meaning(settings, name),
    }
    return {
        (type_name, name): describers[type_name](name)
        for type_name, tables in settings.document.tables_by_type.items()
        for name in tables
        if names is None or name in names
    }


def symbols_of(meaning: Meaning) -> list[str]:
    """Return the symbols of the instruments that a meaning or a stored definition names."""
    if "instrument" in meaning:
        return [meaning["instrument"]]
    return [*meaning.get("instruments", ()), *meaning.get("weights", ())]


def _group_meaning(settings: Settings, name: str) -> Meaning:
    """Return a group's instruments. Each of its series has a meaning of its own."""
    return {"instruments": sorted(settings.document.groups[name].instruments)}


def _portfolio_meaning(settings: Settings, name: str) -> Meaning:
    """Return a portfolio's weights, step and calendar."""
    document = settings.document
    table = document.portfolios[name]
    calendars = (document.instrument(symbol, table).calendar for symbol in table.weights)
    return {
        "weights": table.weights,
        "step": format_duration(parse_duration(table.step or DEFAULT_PORTFOLIO_STEP)),
        "calendar": table.calendar or mode(calendars),
    }
