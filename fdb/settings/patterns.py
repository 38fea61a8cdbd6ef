"""Patterns among a group's instruments: * and ? are wildcards, and a leading ! excludes."""

import re
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import TypeAlias

from fdb.common.errors import InputError
from fdb.settings.schema import SettingsDocument

SymbolLookup: TypeAlias = Callable[[], Collection[str]]


def expand_group_patterns(
    path: Path, document: SettingsDocument, stored_symbols: SymbolLookup
) -> dict[str, list[str]]:
    """Return the matching symbols of each group that has patterns, by the group's name.

    Patterns match the stored symbols and those with an `[instruments]` table, but no former symbol.
    `stored_symbols` queries the database, so it is called only if there is a pattern. Raises
    InputError if a group matches nothing.
    """
    groups = {
        name: group.instruments
        for name, group in document.groups.items()
        if any(map(_is_pattern, group.instruments))
    }
    known_symbols = {*stored_symbols(), *document.instruments} if groups else set()
    known_symbols -= document.renamed_symbols.keys()
    expanded = {name: expand_patterns(entries, known_symbols) for name, entries in groups.items()}
    for name, symbols in expanded.items():
        if not symbols:
            raise InputError(
                f"{path}, groups.{name}.instruments: no instrument matches {list(groups[name])}. "
                "Load their prices first, or see fdb status."
            )
    return expanded


def expand_patterns(entries: Sequence[str], symbols: Collection[str]) -> list[str]:
    """Expand a list of symbols and patterns against the known `symbols`, without duplicates.

    A known symbol that only looks like a pattern, as WALMEX* does, stands for itself.
    """

    def expand(entry: str) -> list[str]:
        """Return the sorted symbols that a pattern matches, or a plain symbol alone."""
        if entry in symbols or not _is_pattern(entry):
            return [entry]
        pattern = re.compile(re.escape(entry).replace(r"\*", ".*").replace(r"\?", "."))
        return sorted(filter(pattern.fullmatch, symbols))

    exclusions = [entry for entry in entries if entry.startswith("!") and entry not in symbols]
    excluded = {symbol for entry in exclusions for symbol in expand(entry[1:])}
    included = (symbol for entry in entries if entry not in exclusions for symbol in expand(entry))
    return [symbol for symbol in dict.fromkeys(included) if symbol not in excluded]


def _is_pattern(entry: str) -> bool:
    """Return True if an entry has a wildcard or starts with an exclamation mark."""
    return entry.startswith("!") or "*" in entry or "?" in entry
