"""Reads the user's file of splits, dividends and adjustments."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from math import isclose, isnan, nan, prod
from pathlib import Path

from fdb.market.action_format import CONFIRMATION, ActionFormat
from fdb.market.actions import NO_ACTION, Action
from fdb.sources.files.errors import quoted
from fdb.sources.files.numbers import is_null_word
from fdb.sources.reference_data import action_columns, confirmations
from fdb.sources.reference_data.action_columns import AMOUNT_ROLES, CASH_NAMES, VOCABULARY
from fdb.sources.reference_data.columns import name_key
from fdb.sources.reference_data.options import ReferenceFile
from fdb.sources.reference_data.ratios import RATIO, ratio_sides, read_ratios
from fdb.sources.reference_data.table import ReferenceTable
from fdb.sources.reference_data.times import read_days

# Beyond this, a split is more likely a date or a price in the wrong column.
MAX_SPLIT = 10_000
# Two columns agree on a ratio within this share, since vendors round 1/3 to 0.333.
RATIO_TOLERANCE = 0.01
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz", ".zst")
# These match a row's type, as `name_key` writes it. CD and SC are Polygon's cash dividends.
TYPES = {
    "split": re.compile(r"(forward|reverse)?(stock|share)?splits?|consolidation"),
    "dividend": re.compile(
        r"(cash|div(idend)?s?|distribution|regular|recurring|ordinary|special|extra|supplemental"
        r"|interim|final|monthly|quarterly|(semi)?annual|income|capitalgains?)+|cd|sc|xd"
    ),
    "adjustment": re.compile(r"adjustment|(futures)?roll"),
}
# The number that a vendor gives for one of these is neither cash nor new shares for each old one.
_OTHER_TYPES = re.compile(r"bonus|stockdiv|scrip|spin|rights|merger")
_USUAL_KINDS = ("dividend", "split")
_REVERSE = re.compile(r"reverse|consolidation")


@dataclass(frozen=True)
class ActionFile:
    """Each symbol's actions, oldest first, and the format in which the file takes another."""

    actions: Mapping[str, tuple[Action, ...]]
    format: ActionFormat


def read_actions(path: Path, options: ReferenceFile | None = None) -> ActionFile:
    """Read a file of actions. A day's split, dividend and adjustment may have a row each."""
    table = ReferenceTable(path, VOCABULARY, options, "actions")
    _check_roles(table)
    action_columns.check_unused_columns(table)
    keys = [*zip(table.symbols(), read_days(table), strict=True)]
    texts = {role: table.texts(role) for role in AMOUNT_ROLES if role in table.roles}
    confirmed = {row for cells in texts.values() for row in _take_confirmations(cells)}
    sides = {side for cells in texts.values() for cell in set(cells) for side in ratio_sides(cell)}
    decimal = table.find_decimal(sides)
    amounts = _read_amounts(table, texts, decimal)

    # A row that changes nothing has a 1, alone or beside zeros, or else says nothing at all.
    bare: dict[int, tuple[str, date]] = {}
    padded: dict[int, tuple[str, date]] = {}
    changes, has_prices = {}, action_columns.has_prices(table)
    for row, (symbol, day) in enumerate(keys):
        if not symbol or not symbol.isprintable():
            table.refuse(row, "the symbol is missing or unprintable.")
        given = {kind: column[row] for kind, column in amounts.items() if not isnan(column[row])}
        if change := _find_change(table, row, given):
            changes[row] = Action(day, **change, is_confirmed=False)
        elif 1 in given.values():
            (padded if len(given) > 1 or has_prices else bare)[row] = symbol, day
        elif not given and row not in confirmed and table.has_own_names and not has_prices:
            table.refuse(row, "the row has neither a split nor a dividend nor an adjustment.")
    has_bare_fillers = confirmations.are_bare_rows_fillers(table, bare)
    if not has_bare_fillers:
        confirmed.update(bare)
    if not has_prices and not confirmations.are_padded_rows_fillers(table, padded):
        confirmed.update(padded)
    is_one_filler = has_bare_fillers or has_prices
    return ActionFile(
        _merge_days(table, keys, changes, confirmed),
        _describe_format(table, decimal, is_one_filler=is_one_filler),
    )


def _check_roles(table: ReferenceTable) -> None:
    """Refuse a table that does not say whose actions it has, or has half of a split's ratio."""
    if "symbol" not in table.roles and not table.options.symbol:
        advice = table.option_advice("symbol", "SYMBOL")
        table.refuse(None, f"it needs a column named symbol, or one symbol for all rows.{advice}")
    halves = [table.roles[role] for role in ("split_from", "split_to") if role in table.roles]
    if len(halves) == 1:
        table.refuse_columns(halves, "is half of a ratio", "Give both split_from and split_to.")


def _take_confirmations(cells: list[str]) -> list[int]:
    """Blank the cells that have the word for a confirmation, and return their rows."""
    rows = [row for row, cell in enumerate(cells) if cell.lower() == CONFIRMATION]
    for row in rows:
        cells[row] = ""
    return rows


def _read_amounts(
    table: ReferenceTable, texts: Mapping[str, Sequence[str]], decimal: str | None
) -> dict[str, list[float]]:
    """Return each row's split, dividend and adjustment, from whichever columns give them.

    `texts` has the cells of each role that holds an amount. An amount that is not given is NaN.
    """
    kinds = _find_value_kinds(table, texts.get("value", ()))
    amounts = {}
    for kind in NO_ACTION:
        cells = {role: texts[role] for role in (kind, "value") if role in texts}
        if "value" in cells:
            typed = zip(texts["value"], kinds, strict=True)
            cells["value"] = [cell if row_kind == kind else "" for cell, row_kind in typed]
        if kind == "dividend":
            readings = {role: table.numbers(kind, cells[role], decimal) for role in cells}
        else:
            readings = {role: read_ratios(table, kind, cells[role], decimal) for role in cells}
        if kind == "split":
            readings |= _read_other_splits(table, texts, decimal)
        amounts[kind] = _reconcile(table, kind, readings)
    _check_types(table, texts, amounts["split"])
    return amounts


def _find_value_kinds(table: ReferenceTable, values: Sequence[str]) -> list[str | None]:
    """Return whether each row's `value` is a split, a dividend or an adjustment, by its `type`."""
    name = table.name("value")
    is_cash = name_key(name) in CASH_NAMES.split() and "dividend" not in table.roles
    types, dividends = table.texts("type"), table.texts("dividend")
    kinds_by_type = {text: _find_kind(text) for text in set(types)}
    kinds: list[str | None] = []
    for row, value in enumerate(values):
        is_untyped = is_null_word(types[row])
        kind = "dividend" if is_cash and is_untyped else kinds_by_type[types[row]]
        kinds.append(kind)
        if kind or is_null_word(value) or not value.strip("0.,") or value == dividends[row]:
            continue
        if not is_untyped:
            _refuse_type(table, row)
        cause = f"has numbers, such as {quoted(value)}, and no type says what they are"
        remedy = "If it is the split, dividend or adjustment, name it so."
        if table.roles.keys() & {*AMOUNT_ROLES} == {"value"}:  # Without it, nothing would be left.
            advice = table.option_advice("columns", *(f"{kind}={name}" for kind in _USUAL_KINDS))
            table.refuse(None, f"the column {quoted(name)} {cause}. {remedy}{advice}")
        table.refuse_columns([table.roles["value"]], cause, remedy)
    return kinds


def _find_kind(type_text: str) -> str | None:
    """Return "split", "dividend" or "adjustment" for a row's type, or None if it is another."""
    key = name_key(type_text)
    return next((kind for kind, pattern in TYPES.items() if pattern.fullmatch(key)), None)


def _refuse_type(table: ReferenceTable, row: int) -> None:
    """Refuse a row whose type leaves it unclear what its number does to the price."""
    type_text = table.texts("type")[row]
    table.refuse(
        row,
        f"fdb cannot tell what a {quoted(type_text)} does to the price. Give it the type dividend "
        "with the cash for each share, split with all shares for each old one, or adjustment with "
        "the old price over the new. If it changes no price, leave out such rows."
        + table.option_advice("where", [f"{table.name('type')}!={type_text}"]),
    )


def _read_other_splits(
    table: ReferenceTable, texts: Mapping[str, Sequence[str]], decimal: str | None
) -> dict[str, list[float]]:
    """Return the splits that a pair of columns gives, and those in a column named ratio."""
    readings = {}
    if "ratio" in texts:
        readings["ratio"] = read_ratios(table, "split", texts["ratio"], decimal)
    if "split_to" not in texts:
        return readings
    old, new = (table.numbers(role, texts[role], decimal) for role in ("split_from", "split_to"))
    splits = []
    for row, (n_old, n_new) in enumerate(zip(old, new, strict=True)):
        if (n_old > 0) != (n_new > 0) or n_old < 0:
            table.refuse(row, "a split needs both its old and its new shares, above 0.")
        splits.append(n_new / n_old if n_old > 0 and n_old != n_new else nan)
    _check_direction(table, splits)
    if "ratio" in readings:  # Beside such a pair, IEX gives the ratio of the prices.
        both = zip(readings["ratio"], splits, strict=True)
        readings["ratio"] = [nan if _agree(ratio * split, 1) else ratio for ratio, split in both]
    return {"split_to": splits} | readings


def _check_direction(table: ReferenceTable, splits: Sequence[float]) -> None:
    """Refuse a pair of columns that a description shows to run from the new shares to the old."""
    for _, cells in table.unused_columns():
        for row, (cell, split) in enumerate(zip(cells, splits, strict=True)):
            match = re.search(r"(?i)(\d+)[ -]for[ -](\d+)", cell)
            if match and _agree(split * int(match[1]), int(match[2])):
                swapped = f"split_from={table.name('split_to')},split_to={table.name('split_from')}"
                table.refuse(
                    row,
                    f"the columns give a split of {split:g}, but the row says {quoted(cell)}. "
                    f"If that is right, swap them.{table.option_advice('columns', swapped)}",
                )


def _agree(first: float, second: float) -> bool:
    """Return True if two amounts are the same but for rounding."""
    return isclose(first, second, rel_tol=RATIO_TOLERANCE)


def _reconcile(
    table: ReferenceTable, kind: str, readings: Mapping[str, Sequence[float]]
) -> list[float]:
    """Return each row's one amount of a kind, and refuse a row whose columns disagree on it."""
    if len(readings) < 2:
        return list(next(iter(readings.values()), [nan] * len(table)))
    amounts = []
    for row in range(len(table)):
        given = {role: column[row] for role, column in readings.items() if not isnan(column[row])}
        stated = {role: value for role, value in given.items() if value not in (0, NO_ACTION[kind])}
        amounts.append(next(iter((stated or given).values()), nan))
        for role, value in stated.items():
            if not _agree(value, amounts[-1]):
                advice = table.option_advice("ignore", [table.name(role)])
                cause = f"the row gives both {amounts[-1]:g} and {value:g} as its {kind}."
                table.refuse(row, f"{cause} Correct one, or pass over a column.{advice}")
    return amounts


def _check_types(
    table: ReferenceTable, texts: Mapping[str, Sequence[str]], splits: Sequence[float]
) -> None:
    """Refuse a row whose type contradicts the way in which its numbers would be read."""
    for row, type_text in enumerate(table.texts("type")):
        if is_null_word(type_text):
            continue
        key = name_key(type_text)
        filled = {role for role, cells in texts.items() if cells[row].strip("0.,") not in ("", "1")}
        # In a column that the user has named, only the 1:2 of a bonus issue is in doubt.
        vendor_roles = {role for role in ("split", "dividend") if table.name(role).lower() != role}
        is_ratio = "split" in filled and RATIO.match(texts["split"][row])
        is_doubtful = filled & vendor_roles or (is_ratio and "bonus" in key)
        if (_OTHER_TYPES.search(key) and is_doubtful) or (
            "ratio" in filled and "split_to" not in filled and _find_kind(type_text) != "split"
        ):
            _refuse_type(table, row)
        is_cash_only = filled == {"dividend"} and _find_kind(type_text) in ("split", "adjustment")
        if is_cash_only:
            name = table.name("dividend")
            table.refuse(
                row,
                f"the row is a {quoted(type_text)}, but its number is under {quoted(name)}. If the "
                "type says what each number is, name that column value."
                + table.option_advice("columns", f"value={name}"),
            )
        if _REVERSE.search(key) and splits[row] > 1:
            table.refuse(
                row,
                f"a {quoted(type_text)} leaves fewer shares, but its split is {splits[row]:g}. "
                f"Write the new shares first: 1 for {splits[row]:g}.",
            )


def _find_change(table: ReferenceTable, row: int, given: Mapping[str, float]) -> dict[str, float]:
    """Return those of a row's amounts that change something, and refuse an impossible one."""
    # Some vendors write 0 for no split.
    change = {kind: value for kind, value in given.items() if value not in (0, NO_ACTION[kind])}
    for kind, value in change.items():
        if value < 0 or (kind != "dividend" and not 1 / MAX_SPLIT <= value <= MAX_SPLIT):
            table.refuse(
                row,
                f"the {kind} cannot be {value:g}: a split is like 4 for four for one, an "
                "adjustment is the old price over the new, and no dividend is negative.",
            )
    return change


def _merge_days(
    table: ReferenceTable,
    keys: Sequence[tuple[str, date]],
    changes: Mapping[int, Action],
    confirmed: set[int],
) -> dict[str, tuple[Action, ...]]:
    """Merge the rows of each symbol and day into one action, and refuse one that is given twice.

    Dividends of different types, such as a regular and a special one, add up.
    """
    types = table.texts("type")
    seen = set()
    parts: dict[tuple[str, date], list[Action]] = {keys[row]: [] for row in confirmed}
    for row, action in changes.items():
        symbol, day = keys[row]
        for kind in action.amounts():
            entry = symbol, day, kind, types[row] if kind == "dividend" else ""
            if entry in seen:
                cause = f"{symbol} has such a row for {day} already. Give the total in one."
                table.refuse(row, cause)
            seen.add(entry)
        parts.setdefault(keys[row], []).append(action)
    confirmed_keys = {keys[row] for row in confirmed}
    by_symbol = defaultdict(list)
    for (symbol, day), actions in sorted(parts.items()):
        merged = Action(
            day,
            prod((action.split for action in actions), start=1.0),
            sum((action.dividend for action in actions), start=0.0),
            prod((action.adjustment for action in actions), start=1.0),
        )
        is_confirmed = bool(actions) and (symbol, day) in confirmed_keys
        by_symbol[symbol].append(replace(merged, is_confirmed=is_confirmed))
    return {symbol: tuple(actions) for symbol, actions in by_symbol.items()}


def _describe_format(
    table: ReferenceTable, decimal: str | None, *, is_one_filler: bool
) -> ActionFormat:
    """Describe how to add a row to the table. `is_one_filler` says that a 1 confirms nothing."""
    roles = dict(table.roles)
    if "value" in roles and "type" not in roles:
        column = roles.pop("value")
        if name_key(table.names[column]) in CASH_NAMES.split():
            roles.setdefault("dividend", column)
    is_text = table.separator != " " and table.path.suffix.lower() not in COMPRESSED_SUFFIXES
    return ActionFormat(
        file=table.options.file,
        names=tuple(table.names),
        roles=roles,
        separator=table.separator if is_text else None,
        decimal=decimal or ".",
        default_symbol=table.options.symbol,
        is_one_filler=is_one_filler,
        required_cells=table.required_cells,
    )
