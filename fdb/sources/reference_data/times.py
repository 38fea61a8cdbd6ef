"""Reads the dates and times of a reference table, with the price reader's parsers."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple, NoReturn

import polars as pl

from fdb.common.errors import InputError
from fdb.common.times import DAY, day_start, now, parse_zone, to_datetime, to_utc_date
from fdb.sources.files import time_text
from fdb.sources.files.errors import ReadError, quoted
from fdb.sources.files.options import ReadOptions
from fdb.sources.files.time_formats import find_time_format
from fdb.sources.files.zones import to_utc
from fdb.sources.reference_data.table import ReferenceTable

DAY_EXAMPLE, TIME_EXAMPLE = "2024-03-28", "2024-03-20T14:00-04:00"
# A year of two digits may be this far ahead, since actions and events are listed before they
# happen. It is a judgement.
MAX_YEARS_AHEAD = 10
# These stand for a place's clock in both summer and winter.
_US_ZONES = {
    "America/New_York": "et eastern",
    "America/Chicago": "ct",
    "America/Denver": "mt",
    "America/Los_Angeles": "pt pacific",
}
ZONES_BY_WORD = {word: zone for zone, words in _US_ZONES.items() for word in words.split()}


class Stamp(NamedTuple):
    """A time as it is written: `wall`, `offset` and `zone` are as in `time_text.parse_text`."""

    wall: int
    offset: int | None
    zone: str | None
    has_clock: bool


def read_days(table: ReferenceTable) -> list[date]:
    """Return the table's column of days as dates, and refuse a time whose day is in doubt."""
    cells, tz = table.texts("day"), table.options.tz
    days = {}
    for cell, stamp in parse_stamps(table, "day", cells, DAY_EXAMPLE).items():
        days[cell] = to_utc_date(stamp.wall)
        # A time with its offset from UTC is on the exchange's clock, as in Yahoo's files.
        if stamp.wall % DAY == 0 or stamp.offset:
            continue
        if tz is None:
            advice = table.option_advice("tz", "America/New_York")
            advice = f", or give the exchange's zone.{advice}" if advice else "."
            cause = f"the day {quoted(cell)} has a time of day. Write it like {DAY_EXAMPLE}{advice}"
            table.refuse(cells.index(cell), cause)
        if stamp.offset == 0:
            days[cell] = to_datetime(stamp.wall).astimezone(parse_zone(tz)).date()
    return [days[cell] for cell in cells]


def parse_stamps(
    table: ReferenceTable, name: str, cells: Sequence[str], example: str
) -> dict[str, Stamp]:
    """Parse one cell of each row, and return each distinct cell's time. Errors call it `name`.

    Each style of date is read apart, so that a line in ISO 8601 can be added to any file.
    """
    rows: dict[str, int] = {}
    for row, cell in enumerate(cells):
        rows.setdefault(cell, row)
    matches = {cell: time_text.match_date(cell) for cell in rows}
    by_style = defaultdict(list)
    for cell, match in matches.items():
        by_style[match[0] if match else None].append(cell)
    stamps = {}
    for style, texts in by_style.items():
        options = ReadOptions() if style == "year first" else table.options
        lines = [table.lines[rows[text]] for text in texts]
        with table.locate_errors():
            times = _parse_style(texts, lines, options, is_known=style is not None)
        for text, (wall, offset, zone) in zip(texts, times, strict=True):
            if wall is None or not day_start(date(1800, 1, 1)) < wall < day_start(date(2200, 1, 1)):
                cause = f"{quoted(text)} is unclear" if text else "is missing"
                table.refuse(rows[text], f"the {name} {cause}. Write it like {example}.")
            parts = match[1].groupdict() if (match := matches[text]) else {}
            if len(parts.get("year", "")) == 2:
                wall = _in_nearest_century(wall)
            stamps[text] = Stamp(wall, offset, zone, bool(parts.get("hour") or wall % DAY))
    return stamps


def _parse_style(
    texts: Sequence[str], lines: Sequence[int], options: ReadOptions, *, is_known: bool
) -> list[tuple[int | None, int | None, str | None]]:
    """Parse times of one style into (wall, offset, zone), with no wall for what is not a time."""
    batch = pl.DataFrame({"0": texts, "line": lines})
    try:
        time_format = find_time_format(lambda: iter([batch]), batch, ["date"], (0, None), options)
    except ReadError:
        if is_known:
            raise
        return [(None, None, None)] * len(texts)
    return time_format.parse(batch).select("wall", "offset", "zone").rows()


def _in_nearest_century(wall: int) -> int:
    """Move a time whose year had two digits on by a century, if that is not too far ahead."""
    moment = to_datetime(wall)
    if moment.year + 100 > to_utc_date(now()).year + MAX_YEARS_AHEAD:
        return wall
    return day_start(moment.date().replace(year=moment.year + 100)) + wall % DAY


def parse_clocks(cells: Sequence[str]) -> dict[str, Stamp]:
    """Parse those cells that are a time of day, such as 7pm or 08:30 ET, as times on 1970-01-01."""
    texts = list(set(filter(None, cells)))
    stamps = [re.sub(r"(?i)^(\d\d?) ?(?=[ap]\.?m)", r"\1:00", text) for text in texts]
    dated = pl.Series([f"1970-01-01 {stamp}" for stamp in stamps], dtype=pl.String)
    times = time_text.parse_text(dated, "year first").rows() if texts else []
    return {
        text: Stamp(wall, offset, zone, has_clock=True)
        for text, (wall, offset, zone) in zip(texts, times, strict=True)
        if wall is not None and text[0].isdigit()
    }


def to_instants(
    table: ReferenceTable, stamps: Mapping[int, Stamp], cells: Sequence[str]
) -> dict[int, int]:
    """Convert each row's time to UTC microseconds, and refuse one that is not one clear moment.

    `cells` has each row's time as it is written, for messages.
    """
    instants = {}
    rows_by_zone = defaultdict(list)
    for row, stamp in stamps.items():
        if stamp.offset is None:
            rows_by_zone[_find_zone(table, row, stamp, cells[row])].append(row)
        else:
            instants[row] = stamp.wall - stamp.offset
    for zone, rows in rows_by_zone.items():
        schema = {"wall": pl.Int64, "offset": pl.Int64, "zone": pl.String}
        times = pl.DataFrame([(stamps[row].wall, None, None) for row in rows], schema, orient="row")
        earlier, later = to_utc(times, pl.Series(rows), zone)
        for row, first, second in zip(rows, earlier, later, strict=True):
            if first is None or first != second:
                cause = f"the time {quoted(cells[row])} is not one moment, as the clocks changed."
                table.refuse(row, f"{cause} Write it with its offset, like {TIME_EXAMPLE}.")
            instants[row] = first
    return instants


def _find_zone(table: ReferenceTable, row: int, stamp: Stamp, cell: str) -> str:
    """Return the name of the zone of a time without an offset: its own, or else the option `tz`.

    An abbreviation with several meanings, such as CST, must be one of `tz`'s.
    """
    written, tz = stamp.zone, table.options.tz
    if written and written.lower() in ZONES_BY_WORD:
        return ZONES_BY_WORD[written.lower()]
    if written and re.search(r"[/+-]|^(?i:utc|gmt)$", written):
        try:
            parse_zone(written)
        except InputError as error:
            table.refuse(row, str(error))
        return written
    if tz and (not written or written.upper() in _abbreviations(tz, stamp.wall)):
        return tz
    return _refuse_zone(table, row, written, cell)


def _refuse_zone(table: ReferenceTable, row: int, written: str | None, cell: str) -> NoReturn:
    """Refuse a time whose zone is missing, or is `written` as an abbreviation that is in doubt."""
    advice = f"Write it with its offset, like {TIME_EXAMPLE}"
    if tz := table.options.tz:
        table.refuse(row, f"in {quoted(cell)}, {written} is not a time of {tz}. {advice}.")
    cause = f"{written} may be several zones" if written else "there is no zone"
    usual = {"CST": "America/Chicago", "BST": "Europe/London", "IST": "Asia/Kolkata"}
    option = table.option_advice("tz", usual.get((written or "").upper(), "America/New_York"))
    table.refuse(row, f"in {quoted(cell)}, {cause}. {advice}, or give the file's zone.{option}")


def _abbreviations(tz: str, wall: int) -> set[str | None]:
    """Return a zone's abbreviations for the winter and the summer of a clock reading's year."""
    moment = to_datetime(wall).replace(day=1, tzinfo=parse_zone(tz))
    return {moment.replace(month=month).tzname() for month in (1, 7)}
