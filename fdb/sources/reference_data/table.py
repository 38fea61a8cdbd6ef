"""Reads a small table of reference data, in any format that a price file may have."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property
from itertools import chain
from math import isfinite, nan
from pathlib import Path
from typing import NoReturn

import polars as pl

from fdb.common.errors import InputError
from fdb.sources.files import time_text
from fdb.sources.files.containers import open_table, translate_read_errors
from fdb.sources.files.delimited import SEPARATORS
from fdb.sources.files.errors import ReadError, quoted
from fdb.sources.files.header import Header
from fdb.sources.files.numbers import find_decimal, is_null_word, parse_numbers, possible_decimals
from fdb.sources.files.row_filters import parse_where
from fdb.sources.files.table import Body, Row, SourceTable, rows_to_batch
from fdb.sources.reference_data.columns import NOTE_NAMES, SYMBOL_NAMES, Vocabulary, name_key
from fdb.sources.reference_data.options import ReferenceFile

# The price reader's messages end with the flags of `fdb ingest`, which `fdb run` lacks.
_FLAG_ADVICE = re.compile(r" (Pass|Choose with|Check|Describe it with) --.*")
_KEYS_BY_FLAG: dict[str, tuple[str, Sequence[object]]] = {
    "--day-first": ("day_first", (True, False)),
    "--sheet": ("sheet", ("NAME",)),
    "--encoding": ("encoding", ("utf-8",)),
}
# A column with one of these words lists rows that did not happen.
_CANCELLED = re.compile(r"(?i)cancell?ed|deleted|withdrawn|rescinded|void|postponed")


class ReferenceTable:
    """A small table whose header names its columns, from the words of a `vocabulary`.

    `setting` is the key of fdb.toml that takes `options` for it, if there is one. `names` are the
    columns' names as written, and `roles` has the column of each role. `required_cells` has a
    value for each column by which the option `where` selects rows. Every fault is raised as an
    `InputError` that names the file and the line.
    """

    def __init__(
        self,
        path: Path,
        vocabulary: Vocabulary,
        options: ReferenceFile | None = None,
        setting: str | None = None,
    ) -> None:
        self.path, self.vocabulary, self._setting = path, vocabulary, setting
        self.options = options or ReferenceFile(file=path.name)
        with self.locate_errors(), translate_read_errors():
            table, head = self._open()
            self.names, self._header_line = list(head.cells), head.line
            body = Body(head.line + 1, len(self.names), len(self.names))
            header = Header(self.names, None, body, [], 0)
            self._chosen = vocabulary.parse_choices(header, self.options.columns)
            self._ignored = {header.locate(name, "ignore") for name in self.options.ignore}
            self.roles = vocabulary.assign_roles(header, self._chosen, self._ignored)
            self._check_names()
            cells = _read_body(table, body, self.names)
            filters = parse_where(header, self.options.where)
        for row_filter in filters:
            cells = row_filter.apply(cells)
            self._ignored.add(row_filter.column)
        self.required_cells = {
            row_filter.column: min(row_filter.values, key=lambda value: (len(value), value))
            for row_filter in filters
            if row_filter.is_inclusive and row_filter.values
        }
        self.separator, self._cells = table.separator, cells
        self.lines: list[int] = cells["line"].to_list()
        for row in cells[str(body.width)].is_not_null().arg_true():
            self.refuse(row, f"the row has more cells than the {body.width} columns.")

    def __len__(self) -> int:
        return len(self._cells)

    @cached_property
    def has_own_names(self) -> bool:
        """Return True if the columns have fdb's names, as in a file that is kept by hand."""
        return all(
            self.names[column].lower() in (SYMBOL_NAMES.split() if role == "symbol" else [role])
            for role, column in self.roles.items()
        )

    def name(self, role: str) -> str:
        """Return the name of a role's column as it is written, or "" if there is none."""
        return self.names[self.roles[role]] if role in self.roles else ""

    def refuse(self, row: int | None, cause: str) -> NoReturn:
        """Raise an `InputError` that gives `cause` at a data row, from 0, or else at the header."""
        line = self._header_line if row is None else self.lines[row]
        raise InputError(ReadError(cause, line).with_location(str(self.path)))

    def setting_line(self, **changes: object) -> str:
        """Return the line of fdb.toml that reads this file with `changes` to its options."""
        return f"{self._setting} = {self.options.to_toml(**changes)}"

    def option_advice(self, key: str, *choices: object) -> str:
        """Return a sentence that gives the option `key` one of `choices`, if the file takes any."""
        if self._setting is None:
            return ""
        lines = " or ".join(self.setting_line(**{key: choice}) for choice in choices)
        return f" In the settings, write {lines}."

    def column(self, column: int) -> list[str]:
        """Return a column as trimmed text, with "" for an empty cell."""
        return self._cells[str(column)].to_list()

    def texts(self, role: str) -> list[str]:
        """Return the cells of a role's column, which are all "" if there is none."""
        return self.column(self.roles[role]) if role in self.roles else [""] * len(self)

    def symbols(self) -> list[str]:
        """Return each row's symbol, which is the option `symbol` or "" where the row has none."""
        return [symbol or self.options.symbol or "" for symbol in self.texts("symbol")]

    def unused_columns(self) -> Iterator[tuple[int, list[str]]]:
        """Yield the index and cells of each column that nothing accounts for.

        A column is accounted for by a role, by the options, or by repeating one that has a role.
        One that marks rows as cancelled is refused.
        """
        overruled = [self.vocabulary.candidates(self.names, role) for role in self._chosen]
        settled = {*self.roles.values(), *self._ignored}.union(*overruled)
        used = [self.column(column) for column in self.roles.values()]
        for column, name in enumerate(self.names):
            cells = self.column(column)
            if column in settled or any(_repeats(cells, other) for other in used):
                continue
            cancelled = sorted(filter(_CANCELLED.fullmatch, set(cells)))
            if cancelled and not re.fullmatch(NOTE_NAMES, name_key(name)):
                advice = self.option_advice("where", [f"{name}!={','.join(cancelled)}"])
                cause = f"the row is marked {quoted(cancelled[0])}. Leave out such rows.{advice}"
                self.refuse(cells.index(cancelled[0]), cause)
            is_row_number = not name and column == 0 and all(map(str.isdigit, cells))
            if not is_row_number:
                yield column, cells

    def refuse_columns(self, columns: Sequence[int], cause: str, remedy: str) -> NoReturn:
        """Refuse columns that may change the meaning of the rows. `cause` is about the first."""
        names = [self.names[column] or str(column + 1) for column in columns]
        others = ", ".join(map(quoted, names[1:]))
        way_out = f"Check {others} too. If none matters, pass over them." if others else ""
        self.refuse(
            None,
            f"the column {quoted(names[0])} {cause}. {remedy} {way_out or 'Or else pass over it.'}"
            f"{self.option_advice('ignore', names)}",
        )

    def numbers(self, name: str, cells: Sequence[str], decimal: str | None) -> list[float]:
        """Parse one cell of each row, with NaN for an empty one, and refuse any other non-number.

        Errors call the cells `name`. `decimal` is the mark that the rest of the file shows, if any.
        It decides what 2,500 means where these cells do not.
        """
        rows = {cell: row for row, cell in reversed([*enumerate(cells)])}
        texts = sorted((cell for cell in rows if not is_null_word(cell)), key=rows.__getitem__)
        decimal = self.find_decimal(texts) or decimal
        series = pl.Series(texts, dtype=pl.String)
        readings = zip(texts, parse_numbers(series, "."), parse_numbers(series, ","), strict=True)
        values = {}
        for text, with_point, with_comma in readings:
            if self.options.decimal:
                value = with_point if self.options.decimal == "." else with_comma
            elif with_point is None or with_comma is None or with_point == with_comma:
                value = with_comma if with_point is None else with_point
            else:
                mark = self._settle_decimal(rows[text], text, decimal)
                value = with_point if mark == "." else with_comma
            if value is None or not isfinite(value):
                self.refuse(rows[text], f"the {name} {quoted(text)} is not a number.")
            values[text] = value
        return [values.get(cell, nan) for cell in cells]

    def find_decimal(self, cells: Collection[str]) -> str | None:
        """Return the decimal mark that the options give or all telling cells show, or else None."""
        marks = {*map(possible_decimals, set(cells))} & {".", ","}
        return self.options.decimal or (marks.pop() if len(marks) == 1 else None)

    def _settle_decimal(self, row: int, cell: str, decimal: str | None) -> str:
        """Return the decimal mark of a cell such as 2,500, or refuse it if nothing settles that."""
        if self.separator is None and "." in cell:  # A spreadsheet's numbers are read with a point.
            return "."
        try:
            return decimal or find_decimal([(row, cell)], self.separator)
        except ReadError:
            self._refuse_mark(row, cell)

    def _refuse_mark(self, row: int, cell: str) -> NoReturn:
        """Refuse a number whose mark may be decimal or may group thousands."""
        self.refuse(
            row,
            f"in {quoted(cell)} the mark may be decimal or may group thousands, and no other row "
            f"settles it. Write it as {re.sub('[.,]', '', cell)} or as {cell}0"
            + (
                f", or give the mark.{self.option_advice('decimal', *'.,')}"
                if self._setting
                else "."
            ),
        )

    @contextmanager
    def locate_errors(self) -> Iterator[None]:
        """Turn a `ReadError` into an `InputError` that names the file, and keys for any flags."""
        try:
            yield
        except ReadError as problem:
            message = problem.with_location(str(self.path))
            cause = _FLAG_ADVICE.sub("", message)
            advice = "".join(
                self.option_advice(key, *choices)
                for flag, (key, choices) in _KEYS_BY_FLAG.items()
                if flag in message[len(cause) :]
            )
            if "--day-first" in message:
                advice = " Write dates like 2024-03-28" + (
                    f", or give the order.{advice}" if advice else "."
                )
            cause = cause.replace("--where", "where").replace("--time-format", "time_format")
            raise InputError(cause + advice) from None

    def _open(self) -> tuple[SourceTable, Row]:
        """Open the file, and find its header.

        In a few rows, notes can outvote the separator. So others are tried until a header appears.
        """
        table = open_table(self.path, None, self.options)
        others = SEPARATORS if table.separator and not self.options.separator else ()
        retries = (self.options.model_copy(update={"separator": other}) for other in others)
        found, errors = [], []
        for candidate in chain([table], (open_table(self.path, None, retry) for retry in retries)):
            try:
                header = self._find_header(candidate)
            except ReadError as error:
                errors.append(error)
                continue
            if self._score(header)[0] == len(self.vocabulary.required):
                return candidate, header
            found.append((candidate, header))
        if not found or found[0][0] is not table:
            raise errors[0]
        return max(found, key=lambda pair: self._score(pair[1])[0])

    def _find_header(self, table: SourceTable) -> Row:
        """Return the row above the data that names most columns, which skips any title."""
        rows = [row for row in table.head() if not row.cells[0].startswith(("#", "sep=", "```"))]
        if not rows:
            raise ReadError(f"it is empty. Start it with a header like {self.vocabulary.example}")
        above_data: list[Row] = []
        for row in rows:
            # Tickers may be any words, so no row from the first of data on is a header.
            if (
                above_data
                and self._score(above_data[-1])[0]
                and any(map(time_text.match_date, row.cells))
            ):
                break
            above_data.append(row)
            n_roles, width = self._score(row)
            if n_roles == len(self.vocabulary.required) and width > 1:
                break
        return max(above_data, key=self._score)

    def _score(self, row: Row) -> tuple[int, int]:
        """Rank a row as the header: by the required roles that it names, and then by its width."""
        if any(map(time_text.match_date, row.cells)):
            return 0, 0
        chosen = dict(item.partition("=")[::2] for item in (self.options.columns or "").split(","))
        roles = {name.strip().lower(): role.strip() for role, name in chosen.items() if name}
        names = [roles.get(cell.lower(), cell) for cell in row.cells]
        return self.vocabulary.count_required(names), sum(map(bool, row.cells))

    def _check_names(self) -> None:
        """Refuse a header that repeats a name, or lacks a required role."""
        names = [name.lower() for i, name in enumerate(self.names) if i not in self._ignored]
        for name in filter(None, names):
            if names.count(name) > 1:
                self.refuse(None, f"two columns are named {quoted(name)}.")
        for group in self.vocabulary.required:
            if not self.roles.keys() & group:
                advice = self.option_advice("columns", f"{group[0]}=NAME")
                advice = advice and f" Rename the one that has it, or give its name.{advice}"
                meaning = (
                    ", for the ex-date" if (self._setting, *group) == ("actions", "day") else ""
                )
                self.refuse(None, f"it needs a column named {group[0]}{meaning}.{advice}")


def _repeats(cells: Sequence[str], others: Sequence[str]) -> bool:
    """Return True if each cell of a column is empty, or is the same as another column's."""
    return all(cell in ("", other) for cell, other in zip(cells, others, strict=True))


def _read_body(table: SourceTable, body: Body, names: Sequence[str]) -> pl.DataFrame:
    """Read all data rows as trimmed text, without blank rows, comments and repeated headers."""
    batches = [rows_to_batch([], body.width), *table.batches(body)]
    columns = [str(column) for column in range(body.width)]
    cells = pl.concat(batches, how="diagonal_relaxed").with_columns(
        pl.col(columns).cast(pl.String).str.strip_chars().fill_null("")
    )
    is_remark = pl.col("0").str.contains("^(#|```)")
    is_blank = pl.all_horizontal(pl.col(columns) == "") & pl.col(str(body.width)).is_null()
    is_header = pl.all_horizontal(pl.col(str(i)) == name for i, name in enumerate(names))
    return cells.filter(~is_remark & ~is_blank & ~is_header)
