"""Carries the record of a subject or an instrument over to a new name.

Stored rows keep the name under which they were issued. The new name continues the old one's
definition, and the two become aliases, so that a query of the record reads both. A name stays with
its record for good: it can be taken up again only by renaming back.
"""

import json
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from fdb.common.errors import InputError, format_count, suggest
from fdb.common.text import format_list
from fdb.jobs.identity.ownership import Ownership
from fdb.jobs.identity.registry import TABLES_BY_TYPE, Registry
from fdb.jobs.prices.carry_over import carry_over_prices
from fdb.settings.meanings import Meaning, symbols_of
from fdb.store.history.declarations import Declaration, Name, has_run_since
from fdb.store.history.definitions import current_definitions, past_definitions, write_definition
from fdb.store.prices.days import has_loads, stored_symbols


@dataclass(frozen=True)
class Renamer:
    """The renamings of one run. `meanings` has the subjects and groups that the run deals with."""

    run_id: int
    registry: Registry
    ownership: Ownership
    meanings: Mapping[Name, Meaning]

    def apply(self) -> list[str]:
        """Apply the renamings that have not been applied yet, and return notes on them.

        Raises InputError if one is impossible, or if the settings use a subject's former name.
        """
        document = self.ownership.settings.document
        notes: list[str] = []
        for symbol in document.instruments:
            notes += self._rename_instrument(symbol)
        notes += self._carry_over_prices()
        for name in self.meanings:
            if former := document.tables_by_type[name.type_name][name.text].renamed_from:
                notes += self._rename_as_asked(name, Name(name.type_name, former))
        notes += self._rename_members()
        for name, meaning in self.meanings.items():
            self._refuse_former_name(name)
            if name.type_name in ("series", "pair"):
                self._follow_instruments(name, meaning)
        return [*notes, *self._note_former_symbols()]

    def _rename_instrument(self, symbol: str) -> Iterator[str]:
        """Rename an instrument as its table asks, unless a later table renames it in turn."""
        document, registry = self.ownership.settings.document, self.registry
        if symbol in document.renamed_symbols:
            return
        new = Name("instrument", symbol)
        for former, current in document.renamed_symbols.items():
            old = registry.current_name(Name("instrument", former))
            if current != symbol or old == new:
                continue
            if not (has_loads(registry.connection, old.text) or registry.aliases(old)):
                if not has_loads(registry.connection, symbol):
                    hint = suggest(former, stored_symbols(registry.connection))
                    yield f"{symbol}: renamed_from names {former!r}, which has no prices. {hint}"
                continue
            self._refuse_if_used(new, old)
            if (holder := registry.current_name(new)) not in (new, old):
                cause = f"{symbol} was renamed {holder.text}, and stays a symbol of that instrument"
                raise self._error(new, cause, "Choose another symbol")
            self._rename(new, old)
            yield f"{old.text} is renamed {symbol}. Its prices and actions are {symbol}'s too."

    def _refuse_if_used(self, new: Name, old: Name) -> None:
        """Raise InputError if the settings still use `old`, which `new` would take over from."""
        document = self.ownership.settings.document
        used = document.used_symbols if old[0] == "instrument" else document.tables_by_type[old[0]]
        if old.text in used:
            raise self._error(
                new,
                f"the name in renamed_from has become {old.text}, which is in this file too",
                "Take out one of the two",
            )

    def _carry_over_prices(self) -> Iterator[str]:
        """Bring each renamed instrument up to date with the prices stored under its old symbol."""
        for name, declaration in self.registry.declarations.items():
            if name.type_name == "instrument" and (new := declaration.renamed_to):
                n_days = carry_over_prices(self.registry.connection, self.run_id, name.text, new)
                if n_days:
                    yield f"{new}: took over {format_count(n_days, 'day')} of {name.text}'s prices."

    def _rename_as_asked(self, new: Name, former: Name) -> Iterator[str]:
        """Rename a subject or group as its `renamed_from` asks, unless that has been done."""
        registry = self.registry
        old = registry.current_name(former)
        if old == new:
            return
        if old not in registry.declarations:
            if new in registry.declarations:
                return
            for other in registry.named(former.text):
                raise self._error(
                    new,
                    f"renamed_from names a {other.name.type_name}, whose record does not fit",
                    "Take that key out",
                )
            names = [name.text for name in registry.declarations if name[0] == new.type_name]
            if names and not (new.type_name == "group" and registry.members(former.text)):
                yield (
                    f"{new.text}: renamed_from names {former.text!r}, which has no record, so a "
                    f"new one starts. {suggest(former.text, names)}"
                )
            return
        self._refuse_if_used(new, old)
        if obstacle := self._find_obstacle(new, old):
            raise self._error(new, *obstacle)
        if self._has_own_definition(new):
            yield f"{new.text}: what was forecast before this renaming may not count in its record."
        self._rename(new, old)
        yield f"{old.text} is renamed {new.text}, and its record goes on."

    def _rename_members(self) -> Iterator[str]:
        """Rename the series GROUP.SYMBOL whose group or instrument has been renamed."""
        document, registry = self.ownership.settings.document, self.registry
        renamed = []
        for group, table in document.groups.items():
            prefixes = [group, *registry.aliases(Name("group", group))]
            prefixes += [table.renamed_from] if table.renamed_from else []
            for symbol in table.instruments:
                new = Name("series", f"{group}.{symbol}")
                symbols = [symbol, *registry.aliases(Name("instrument", symbol))]
                for former in (f"{prefix}.{suffix}" for prefix in prefixes for suffix in symbols):
                    old = registry.current_name(Name("series", former))
                    if (
                        new in self.meanings
                        and old in registry.declarations
                        and old.text not in document.all_series
                        and not self._find_obstacle(new, old)
                    ):
                        self._rename(new, old)
                        renamed.append(new.text)
        if renamed:
            yield f"{format_list(renamed)}: renamed with the group or the instrument."

    def _find_obstacle(self, new: Name, old: Name) -> tuple[str, str] | None:
        """Return why `new` cannot take over the record of `old`, and a way out, or else None."""
        registry, declaration = self.registry, self.registry.declarations[old]
        owner = self.ownership.other_owner(declaration)
        is_kept = self.ownership.other_meaning(declaration) is not None
        if owner and is_kept and self.ownership.is_readable(owner):
            return f"{old.text} is in {owner}", "Take it out of there, or take renamed_from out"
        if new.text in registry.aliases(old):
            return None
        tables = TABLES_BY_TYPE.get(new.type_name)
        if registry.aliases(new) or (
            tables and has_run_since(registry.connection, tables, old.text, new.text)
        ):
            cause = f"{new.text} has a record of its own, beside that of {old.text}"
            return cause, "Choose a name that is new, or take renamed_from out"
        return None

    def _has_own_definition(self, name: Name) -> bool:
        """Return True if a subject has already been run under the name that it is to be given."""
        tables = TABLES_BY_TYPE.get(name.type_name)
        return bool(tables and current_definitions(self.registry.connection, tables, [name.text]))

    def _rename(self, new: Name, old: Name) -> None:
        """Record that `new` has the record of `old`, and continue its definition."""
        registry, path = self.registry, self.ownership.identity.path
        if tables := TABLES_BY_TYPE.get(new.type_name):
            stored = current_definitions(registry.connection, tables, [old.text])
            for id, definition in stored.values():
                write_definition(registry.connection, self.run_id, tables, new.text, definition, id)
        registry.add_alias(self.run_id, new, old)
        meaning = registry.declarations[old].meaning if old in registry.declarations else {}
        declared = Declaration(new, "declared", path, meaning)
        renamed = replace(declared, name=old, state="renamed", renamed_to=new.text)
        registry.record(self.run_id, [renamed, declared])

    def _refuse_former_name(self, name: Name) -> None:
        """Raise InputError if a subject has a name whose record has gone on under another."""
        current = self.registry.current_name(name)
        if current != name:
            key = f"renamed_from = {json.dumps(current.text, ensure_ascii=False)}"
            raise self._error(
                name,
                f"{name.text} was renamed {current.text}, and the name stays with that record",
                f"Choose another name, or to rename it back, add {key}",
            )

    def _follow_instruments(self, name: Name, meaning: Meaning) -> None:
        """Continue a definition that differs from `meaning` only by instruments' former symbols."""
        registry, tables = self.registry, TABLES_BY_TYPE[name.type_name]
        new_symbols = {
            former: symbol
            for symbol in symbols_of(meaning)
            for former in registry.aliases(Name("instrument", symbol))
            if registry.current_name(Name("instrument", former)).text == symbol
        }
        if not new_symbols:
            return
        history = past_definitions(registry.connection, tables, name.text)
        for id, definition in reversed(history.items()):
            if definition != meaning and _replace_symbols(definition, new_symbols) == meaning:
                write_definition(registry.connection, self.run_id, tables, name.text, meaning, id)
                return

    def _note_former_symbols(self) -> Iterator[str]:
        """Yield a note for each former symbol that the settings use without saying so."""
        settings = self.ownership.settings
        document = settings.document
        for name, declaration in self.registry.declarations.items():
            if name.type_name != "instrument" or not declaration.renamed_to:
                continue
            old, new = name.text, self.registry.current_name(name).text
            key = f"renamed_from = {json.dumps(old, ensure_ascii=False)}"
            table = f"[instruments.{json.dumps(new, ensure_ascii=False)}]"
            if old in document.used_symbols:
                yield f"{old} was renamed {new}, whose own prices it lacks. Write {new} instead."
            elif new in document.used_symbols and old not in document.renamed_symbols:
                listed = {*settings.actions(), *(event.symbol for event in settings.events())}
                if old in listed:
                    yield (
                        f"{new} lacks the actions and events that are listed under its former "
                        f"symbol. Write {new} for {old} in those lines, or set {key} in {table}."
                    )

    def _error(self, name: Name, cause: str, way_out: str) -> InputError:
        """Return the error that refuses the table of a subject or an instrument."""
        settings = self.ownership.settings
        place = f"{settings.path}, {settings.document.table_name(*name)}"
        return InputError(f"{place}: {cause}. {way_out}. Nothing was renamed or forecast.")


def _replace_symbols(definition: Mapping[str, Any], new_symbols: Mapping[str, str]) -> Meaning:
    """Return the definition of a series or a pair with some of its symbols replaced."""
    symbols = [new_symbols.get(symbol, symbol) for symbol in symbols_of(dict(definition))]
    if "instrument" in definition:
        return {**definition, "instrument": symbols[0]}
    return {**definition, "instruments": symbols}
