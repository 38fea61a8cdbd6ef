"""Words the advice to declare an action, so that it fits the user's own file of actions."""

import csv
import io
from collections.abc import Mapping
from dataclasses import dataclass, field
from fractions import Fraction
from math import isclose

from fdb.market.actions import Action

NEW_FILE = "actions.csv"
# This word in place of an amount confirms a day's move, even in a file that has a 1 on every row.
CONFIRMATION = "real"
# A split is written as a ratio if it is one of whole numbers up to this.
MAX_RATIO_TERM = 999


@dataclass(frozen=True)
class ActionFormat:
    """The layout of a file of actions. The default is that of settings that name none.

    `file` is its name in the settings, `names` its header, and `roles` the column of each role.
    `separator` is None unless it is plain delimited text. `default_symbol` is that of rows that
    name none. With `is_one_filler`, a split of 1 confirms nothing. `required_cells` has the values,
    by column, without which the settings would pass over a row.
    """

    file: str | None = None
    names: tuple[str, ...] = ("symbol", "day", "split", "dividend")
    roles: Mapping[str, int] = field(
        default_factory=lambda: {"symbol": 0, "day": 1, "split": 2, "dividend": 3}, hash=False
    )
    separator: str | None = ","
    decimal: str = "."
    default_symbol: str | None = None
    is_one_filler: bool = False
    required_cells: Mapping[int, str] = field(default_factory=dict, hash=False)

    def advice(self, symbol: str, action: Action) -> str:
        """Return the part of a sentence that tells the user how to declare an action.

        It starts in lower case, and ends with the text to copy, on indented lines of its own. An
        action that changes nothing is a confirmation of the day's move.
        """
        values = {"symbol": symbol, "day": str(action.day)} | self._amount_cells(action)
        if "symbol" not in self.roles and symbol == self.default_symbol:
            del values["symbol"]
        added = [role for role in values if role not in self.roles]
        names = [*self.names, *added]
        cells = [self.required_cells.get(column, "") for column in range(len(names))]
        columns = {role: column for column, role in enumerate(added, len(self.names))} | {
            **self.roles
        }
        for role, text in values.items():
            cells[columns[role]] = text
        if self.file is None:
            return (
                f'write actions = "{NEW_FILE}" at the top of the settings file, and create '
                f"{NEW_FILE} beside it with these lines:\n  {self._join(names)}"
                f"\n  {self._join(cells)}"
            )
        if self.separator is None:
            new_columns = "".join(f"add a column named {role}, and " for role in added)
            pairs = ", ".join(
                f"{name} = {cell}" for name, cell in zip(names, cells, strict=True) if cell
            )
            return f"{new_columns}add a row to {self.file} with:\n  {pairs}"
        if added:
            ending = self._join(["", *added])
            return (
                f'add "{ending}" to the end of the header of {self.file}, and add this line:'
                f"\n  {self._join(cells)}"
            )
        return f"add this line to {self.file}:\n  {self._join(cells)}"

    def _amount_cells(self, action: Action) -> dict[str, str]:
        """Return the cells that state an action's amounts, by their role."""
        amounts = action.amounts()
        if not amounts:
            if "split" in self.roles and not self.is_one_filler:
                return {"split": "1"}
            roles = ("split", "adjustment", "value", "ratio", "dividend", "split_to")
            return {next((role for role in roles if role in self.roles), "split"): CONFIRMATION}
        cells = {}
        for kind, amount in amounts.items():
            ratio = _find_ratio(amount) if kind == "split" else None
            text = self._format_number(amount)
            if ratio and (amount < 1 or amount != round(amount, 2)):
                # A spreadsheet would turn 1:10 into a time.
                text = (":" if self.separator else " for ").join(ratio)
            if kind in self.roles:
                cells[kind] = text
            elif kind == "split" and "split_to" in self.roles:
                cells["split_to"], cells["split_from"] = ratio or (text, "1")
            elif "value" in self.roles and len(amounts) == 1:
                cells |= {"type": kind, "value": text}
            elif kind == "split" and "ratio" in self.roles and "type" not in self.roles:
                cells["ratio"] = text
            else:
                cells[kind] = text
        return cells

    def _format_number(self, number: float) -> str:
        """Write a number with the file's decimal mark, so that it cannot be read as thousands."""
        whole, _, decimals = f"{float(f'{number:.6g}'):.12f}".rstrip("0").partition(".")
        if len(decimals) == 3 and whole != "0":
            decimals += "0"
        return f"{whole}{self.decimal}{decimals}" if decimals else whole

    def _join(self, cells: list[str]) -> str:
        """Write cells as a line of the file, with quotes where they need them."""
        line = io.StringIO()
        csv.writer(line, delimiter=self.separator or ",", lineterminator="").writerow(cells)
        return line.getvalue()


def _find_ratio(split: float) -> tuple[str, str] | None:
    """Return a split's new and old shares, or None if it is no ratio of small whole numbers."""
    ratio = Fraction(split).limit_denominator(MAX_RATIO_TERM)
    if ratio.numerator > MAX_RATIO_TERM or not isclose(ratio, split):
        return None
    return str(ratio.numerator), str(ratio.denominator)
