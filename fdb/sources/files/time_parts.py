"""Joins a date or a time of day that a table spreads over several columns, such as Year and Day."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import polars as pl

from fdb.sources.files import column_names, time_text
from fdb.sources.files.errors import ReadError
from fdb.sources.files.options import ReadOptions
from fdb.sources.files.table import Body, Row, SourceTable, rows_to_batch
from fdb.sources.files.time_formats import epoch_unit, usual_style

MAX_HEADER_ROW = 30  # The names are sought in so many rows. It is a judgement that passes a title.
# Each part has a pattern for its column's name, and one for its cells.
_PARTS = {
    "year": ("year|yr|yyyy", r"\d{4}"),
    "month": ("month|mon|mo", r"\d\d?|[^\W\d]{3,}"),
    "day": ("day|dd|dayofmonth", r"\d\d?"),
    "hour": ("(hour|hr|hh)(ending|beginning)?(utc|gmt)?", r"[01]?\d|2[0-4]"),
    "minute": ("minute|min", r"[0-5]?\d"),
    "second": ("second|sec", r"[0-5]?\d(\.\d+)?"),
}
_DATE_PARTS, _CLOCK_PARTS = ("year", "month", "day"), ("hour", "minute", "second")
_ZERO_FRACTION = r"\.0+$"  # A spreadsheet or a frame may hold whole numbers as floats.


@dataclass(frozen=True)
class JoinedTimeTable:
    """A table whose year's column holds the whole date, and whose hour's holds the time of day.

    The other parts' columns are left blank, so that every column keeps its number. `parts` has the
    column of each part, and `header` is the row of names.
    """

    table: SourceTable
    header: Row
    parts: Mapping[str, int]

    @property
    def separator(self) -> str | None:
        """Return the character between cells, or None if the table is not delimited text."""
        return self.table.separator

    def head(self) -> list[Row]:
        """Return the first rows, with the parts joined from the header on."""
        rows = self.table.head()
        titles = [row for row in rows if row.line < self.header.line]
        rows = rows[len(titles) :]
        width = max(len(row.cells) for row in rows)
        joined = self._join(rows_to_batch(rows, width)).fill_null("").iter_rows()
        return titles + [
            Row(row.line, cells[: len(row.cells)]) for row, cells in zip(rows, joined, strict=True)
        ]

    def batches(self, body: Body) -> Iterator[pl.DataFrame]:
        """Yield all the data rows in batches, with the parts joined."""
        return map(self._join, self.table.batches(body))

    def _join(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Join the parts in a batch. A header gets the new names, and other text stays as it is."""
        cells = {
            part: pl.col(str(i)).cast(pl.String).str.strip_chars().str.replace(_ZERO_FRACTION, "")
            for part, i in self.parts.items()
        }
        columns = {str(i): pl.lit(None, pl.String) for i in self.parts.values()}
        for name, group, separator in (("Date", _DATE_PARTS, "-"), ("Time", _CLOCK_PARTS, ":")):
            if (column := self.parts.get(group[0])) is None:
                continue
            old_name, first = self.header.cells[column], cells[group[0]]
            padded = (
                cells.get(part, pl.lit("0")).str.replace(r"^(\d(\.|$))", "0${1}") for part in group
            )
            columns[str(column)] = (
                pl.when(first == old_name)
                .then(pl.lit(f"{name} UTC" if column_names.says_utc(old_name) else name))
                .when(first.str.contains(r"^\d+$"))
                .then(pl.concat_str(padded, separator=separator))
                .otherwise(first)
            )
        return batch.with_columns(**columns)


def join_time_parts(table: SourceTable, options: ReadOptions) -> SourceTable:
    """Return the table with its time's parts joined, or as it is if it needs no such parts."""
    if options.time_format or options.time_unit:
        return table
    head = table.head()
    for position, row in enumerate(head[:MAX_HEADER_ROW]):
        if not re.search("(?i)year|yr|yyyy|hour|hr|hh", " ".join(row.cells)):
            continue
        rows = [below.cells for below in head[position + 1 :] if len(below.cells) >= len(row.cells)]
        columns = [
            [re.sub(_ZERO_FRACTION, "", cells[i]) for cells in rows if cells[i]]
            for i in range(len(row.cells))
        ]
        if parts := _needed_parts(row.cells, columns):
            if "hour" in parts and "minute" not in parts and not options.stamp:
                _refuse_hour_ending(row.cells[parts["hour"]], columns[parts["hour"]])
            return JoinedTimeTable(table, row, parts)
    return table


def _needed_parts(names: Sequence[str], columns: Sequence[Sequence[str]]) -> dict[str, int]:
    """Return the column of each part that tells what no column of whole dates or times does."""
    found = {
        part: i
        for i, name in enumerate(map(column_names.normalise, names))
        for part, (name_pattern, cell_pattern) in _PARTS.items()
        if re.fullmatch(name_pattern, name)
        and 2 * sum(bool(re.fullmatch(cell_pattern, cell)) for cell in columns[i]) > len(columns[i])
    }
    if not found.keys() & {"year", "hour"}:
        return {}
    times = [
        cells
        for name, cells in zip(names, columns, strict=True)
        if column_names.role_name(name) in ("time", "date", "end")
    ]
    if any(map(epoch_unit, times)):
        return {}
    dates = next(filter(usual_style, columns), None)
    if dates is None and not found.keys() >= {*_DATE_PARTS}:
        return {}
    needed = [] if dates else [*_DATE_PARTS]
    has_clock = any(time_text.is_clock(cell) for cells in columns for cell in cells[:1])
    # Beside dates that have a time, or one row each, the hour adds nothing.
    is_hour_needless = dates and (
        len({*dates}) == len(dates)
        or any(
            int(match["hour"] or 0) for _, match in filter(None, map(time_text.match_date, dates))
        )
    )
    if "hour" in found and not has_clock and not is_hour_needless:
        has_minutes = "minute" in found and not (
            # Beside a Max, a Min is the bar's low.
            column_names.role_name(names[found["minute"]]) and "max" in map(str.lower, names)
        )
        needed += _CLOCK_PARTS if has_minutes else ["hour"]
    return {part: found[part] for part in needed if part in found}


def _refuse_hour_ending(name: str, hours: Sequence[str]) -> None:
    """Refuse hours that run to 24 or are named as ends, since bars are taken to start at theirs."""
    if "24" in hours or "ending" in name.lower():
        raise ReadError(
            f"{name} seems to number each hour by its end, from 1 to 24. If so, pass --stamp close."
        )
