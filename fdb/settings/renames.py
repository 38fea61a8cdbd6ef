"""Checks and follows the key `renamed_from`.

`formers` has that key's value by the name of its table. `new_symbols` has the current symbol of
each renamed instrument by its former symbols.
"""

from collections.abc import Container, Mapping

from fdb.market.actions import Action
from fdb.market.events import Event
from fdb.settings.weights import toml_key


def require_distinct_former_names(
    section: str, formers: Mapping[str, str | None], names_in_use: Container[str]
) -> None:
    """Raise ValueError if a former name is in use, is claimed twice, or leads back to its table."""
    claimants: dict[str, str] = {}
    for name, former in formers.items():
        if former is None:
            continue
        place = f"{section}.{toml_key(name)}.renamed_from"
        if former == name:
            raise ValueError(f"{place}: that is its own name. Give the former one.")
        if former in names_in_use or name in _former_names(formers, name):
            raise ValueError(
                f"{place}: {former!r} is in this file too. A name stays with its record, so it "
                "cannot be swapped or given to another. Give that table a name that is new."
            )
        if claimants.setdefault(former, name) != name:
            raise ValueError(
                f"{place}: {claimants[former]} is renamed from {former!r} too, and only one can "
                "have its record. Take the key out of the other."
            )


def follow_renames(formers: Mapping[str, str | None]) -> dict[str, str]:
    """Return the last name of each chain of renamings, by each of its former names."""
    renamed = set(formers.values())
    return {
        former: name
        for name in formers
        if name not in renamed
        for former in reversed(_former_names(formers, name))
    }


def share_actions(
    actions: Mapping[str, tuple[Action, ...]], new_symbols: Mapping[str, str]
) -> Mapping[str, tuple[Action, ...]]:
    """Give every symbol of a renamed instrument all its actions. On one day, the latest's wins."""
    shared = dict(actions)
    for symbols in _symbols_by_instrument(new_symbols):
        by_day = {action.day: action for symbol in symbols for action in actions.get(symbol, ())}
        if by_day:
            shared |= dict.fromkeys(symbols, tuple(by_day[day] for day in sorted(by_day)))
    return shared


def share_events(events: tuple[Event, ...], new_symbols: Mapping[str, str]) -> tuple[Event, ...]:
    """Give every symbol of a renamed instrument all its events."""
    copies = {
        event._replace(symbol=symbol)
        for symbols in _symbols_by_instrument(new_symbols)
        for event in events
        if event.symbol in symbols
        for symbol in symbols
    }
    return tuple(sorted(copies.union(events))) if copies else events


def _symbols_by_instrument(new_symbols: Mapping[str, str]) -> list[list[str]]:
    """Return the symbols of each renamed instrument, with the current one last."""
    return [
        [*(former for former, new in new_symbols.items() if new == current), current]
        for current in dict.fromkeys(new_symbols.values())
    ]


def _former_names(formers: Mapping[str, str | None], name: str) -> list[str]:
    """Return the names that a table has had, latest first. A circle includes `name` itself."""
    names: list[str] = []
    while (former := formers.get(names[-1] if names else name)) and former not in names:
        names.append(former)
    return names
