"""Reads the user's file of scheduled events, which may be an economic or earnings calendar."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import timedelta, timezone
from pathlib import Path

from fdb.common.errors import format_count
from fdb.common.text import format_list
from fdb.common.times import DAY, SECOND
from fdb.market.events import Event
from fdb.sources.files.errors import quoted
from fdb.sources.files.numbers import is_null_word
from fdb.sources.files.time_text import match_date
from fdb.sources.reference_data.columns import (
    NOTE_NAMES,
    VENDOR_SYMBOL_NAMES,
    Vocabulary,
    classify_cells,
    name_key,
    zone_in_name,
)
from fdb.sources.reference_data.options import ReferenceFile
from fdb.sources.reference_data.table import ReferenceTable
from fdb.sources.reference_data.times import (
    TIME_EXAMPLE,
    ZONES_BY_WORD,
    Stamp,
    parse_clocks,
    parse_stamps,
    to_instants,
)

VOCABULARY = Vocabulary(
    {
        "time": """time datetime timestamp eventtime releasetime starttime start reporttime
            earningstime earningscalltime calltime uhrzeit zeit heure hora""",
        "date": """date eventdate releasedate earningsdate reportdate reporteddate announcementdate
            startdate day datum fecha data""",
        "session": "session hour when timing timeoftheday timeofday beforeaftermarket",
        "zone": "zone timezone tz utcoffset gmtoffset offset",
        "name": "name event title eventname subject indicator release summary ereignis",
        "symbol": VENDOR_SYMBOL_NAMES,
        "country": "country currency cur ccy region countrycode",
    },
    required=[["time", "date"]],
    example="time,name,symbol",
)
EARNINGS = "earnings"
# Every stock exchange is closed at these local hours, so the event counts from the right open.
SESSION_HOURS = {
    7: re.compile(r"bmo|before(the)?(market)?(open|bell)?|(time)?pre(market|open)"),
    20: re.compile(r"amc|after(the)?(market)?(close|bell)?|(time)?(afterhours|postmarket)"),
}
_UNTIMED = re.compile(
    r"allday|tentative|tb[adc]|tns|tas|dmh|dmt|day\d|(time)?notsupplied|unknown|during.*"
)
_EARNINGS_COLUMN = re.compile(r"(?!steps).*eps.*|earnings.*|fiscal.*|reporteddate")
_HARMLESS = re.compile(
    rf"{NOTE_NAMES}|impact|importance|volatility|priority|actual|(te)?forecast|previous|prior|prev"
    r"|consensus|survey|estimate|revised|change.*|unit|period|reference|category|type|description"
    r"|country|currency|year|quarter|week(day)?|day|end(date|time)?|(last)?updated?.*"
    r"|(calendar|event)id"
)
_TIME_COLUMN = re.compile(r".*(hour|minute|offset|zone|time).*")
_WEEKDAY = re.compile(r"(?i)(mon|tue|wed|thu|fri|sat|sun)[a-z]*")


@dataclass(frozen=True)
class EventFile:
    """A file's events in order of time, and notes for the user on rows that may need an edit."""

    events: tuple[Event, ...]
    notes: Sequence[str] = ()


def read_events(
    path: Path,
    options: ReferenceFile | None = None,
    exchange_zone: Callable[[str], str | None] = lambda symbol: None,
) -> EventFile:
    """Read a file of events. A row that is repeated counts once.

    `exchange_zone` returns the zone of a symbol's exchange, if it is known. That places an event
    that is only said to be before the open or after the close.
    """
    table = ReferenceTable(path, VOCABULARY, options, "events")
    _check_symbols(table)
    _check_unused_columns(table)
    names, symbols = _read_names(table), table.symbols()
    for row, (name, symbol) in enumerate(zip(names, symbols, strict=True)):
        if not name or not (name + symbol).isprintable():
            table.refuse(row, "the name is missing, or it or the symbol is unprintable.")
    instants = _read_instants(table, exchange_zone)
    events = {Event(instant, names[row], symbols[row]) for row, instant in instants.items()}
    notes = []
    if untimed := [row for row in range(len(table)) if row not in instants]:
        examples = [f"{names[row]} on line {table.lines[row]}" for row in untimed]
        notes.append(
            f"{table.options.file} has {format_count(len(untimed), 'event')} without a time of "
            f"day, which no forecast allows for: {format_list(examples)}. Give a time to any that "
            "matter."
        )
    spellings = defaultdict(list)
    for name in sorted(set(names)):
        spellings[unicodedata.normalize("NFKC", name).casefold().rstrip(".")].append(name)
    if alike := [" and ".join(map(quoted, group)) for group in spellings.values() if group[1:]]:
        notes.append(
            f"{table.options.file} has names that differ only in spelling, and each is learnt "
            f"apart: {format_list(alike)}. Spell each kind of event in one way."
        )
    return EventFile(tuple(sorted(events)), notes)


def _check_symbols(table: ReferenceTable) -> None:
    """Refuse a calendar whose events would be given to the wrong instruments, or to none."""
    keys = {*map(name_key, table.names)}
    if "symbol" not in table.roles:
        if _has_earnings_figures(table) and "name" not in table.roles and not table.options.symbol:
            advice = table.option_advice("symbol", "SYMBOL")
            table.refuse(None, f"it does not say whose earnings these are.{advice}")
    elif (
        "country" in table.roles
        and keys & {"previous", "prior"}
        and not (table.has_own_names or _has_earnings_figures(table))
        and "symbol=" not in (table.options.columns or "")
    ):
        name = table.name("symbol")
        table.refuse(
            None,
            f"in an economic calendar, {quoted(name)} may be the code of the statistic, and then "
            "no event would concern any instrument. Say whether it has your instruments' symbols."
            + table.option_advice("columns", "symbol=none", f"symbol={name}"),
        )


def _has_earnings_figures(table: ReferenceTable) -> bool:
    """Return True if a column is named like one of an earnings calendar, such as EPS Estimate."""
    return any(_EARNINGS_COLUMN.fullmatch(name_key(name)) for name in table.names)


def _check_unused_columns(table: ReferenceTable) -> None:
    """Refuse the columns without a role that may say when an event is, or whom it concerns."""
    has_symbols = "symbol" in table.roles or table.options.symbol
    has_zones = "zone" in table.roles or all(map(_has_zone, table.texts("time")))
    refused = {}
    for column, cells in table.unused_columns():
        key, values = name_key(table.names[column]), sorted(set(cells) - {""})
        if _HARMLESS.fullmatch(key) or not values:
            continue
        kind = classify_cells(values)
        is_zone = all("/" in value or value.lower() in ZONES_BY_WORD for value in values)
        is_time = kind == "times" or is_zone or any(map(_session_hour, values))
        is_time = is_time or (kind in ("numbers", "codes") and bool(_TIME_COLUMN.fullmatch(key)))
        if is_time and kind != "dates":
            if not has_zones:
                refused[column] = (
                    f"may say when the events are ({format_list(values)})",
                    "If it is their time, session or zone, name it so.",
                )
        elif kind in ("numbers", "codes") and not has_symbols and not _are_figures(values):
            refused[column] = (
                f"has {kind} ({format_list(values)}), and without it each event would concern "
                "every instrument",
                "If it is the symbol, name it so.",
            )
    if refused:
        table.refuse_columns([*refused], *next(iter(refused.values())))


def _are_figures(values: Sequence[str]) -> bool:
    """Return True if some values have a fraction or a percent sign, as no symbol does."""
    return any(re.fullmatch(r"[+-]?\d*([.,]\d*[1-9]\d*[%KMB]?|\d%)", value) for value in values)


def _has_zone(cell: str) -> bool:
    """Return True if a cell is a date and time with its zone or its offset from UTC."""
    match = match_date(cell)
    return bool(match and match[1]["hour"] and (match[1]["sign"] or match[1]["zone"]))


def _read_names(table: ReferenceTable) -> list[str]:
    """Return each event's name. Events of one name are taken to have the same effect.

    So all rows of an earnings calendar have one name, and a title that several countries share is
    prefixed with the country.
    """
    names = [
        unicodedata.normalize("NFC", name).replace("\xa0", " ") for name in table.texts("name")
    ]
    if "name" in table.roles and table.has_own_names and all(map(match_date, table.texts("time"))):
        return names
    sessions = {*table.texts("time"), *table.texts("session")}
    has_figures = _has_earnings_figures(table)
    # In a vendor's earnings calendar, a column called name has the company's.
    has_symbols = "symbol" in table.roles or (table.options.symbol and "name" not in table.roles)
    if has_symbols and (
        has_figures if "name" in table.roles else has_figures or any(map(_session_hour, sessions))
    ):
        return [EARNINGS] * len(table)
    if "name" not in table.roles:
        advice = table.option_advice("columns", "name=NAME")
        table.refuse(None, f"it needs a column named name, for the kind of each event.{advice}")
    countries = table.texts("country")
    countries_by_name = defaultdict(set)
    for name, country in zip(names, countries, strict=True):
        countries_by_name[name].add(country)
    return [
        f"{country} {name}".strip() if name and len(countries_by_name[name]) > 1 else name
        for name, country in zip(names, countries, strict=True)
    ]


def _read_instants(
    table: ReferenceTable, exchange_zone: Callable[[str], str | None]
) -> dict[int, int]:
    """Return the instant of each row that has a time of day."""
    time_cells = table.texts("time")
    columns = table.texts("date"), time_cells, table.texts("session")
    parts = [_split_time(*cells) for cells in zip(*columns, strict=True)]
    written = [" ".join(filter(None, part)) for part in parts]
    dates = parse_stamps(table, "time", [part[0] for part in parts], TIME_EXAMPLE)
    clocks = parse_clocks([word for part in parts for word in part[1:]])
    has_one_column = len(table.roles.keys() & {"date", "time", "session"}) == 1
    has_other_hours = any(stamp.wall % DAY for stamp in dates.values())
    zones, symbols = _read_zones(table), table.symbols()
    stamps = {}
    for row, (date_text, *words) in enumerate(parts):
        stamp, words = dates[date_text], [word for word in words if not is_null_word(word)]
        midnight = stamp.wall - stamp.wall % DAY
        clock = next((clocks[word] for word in words if word in clocks), None)
        hour = next(filter(None, map(_session_hour, words)), None)
        is_untimed = all(_UNTIMED.fullmatch(name_key(word)) for word in words)
        is_whole = has_one_column or bool(match_date(time_cells[row]))
        # A program writes a date as a midnight, so a midnight needs some sign of being a time.
        is_midnight_meant = (
            stamp.has_clock
            and is_whole
            and not (clock or hour or (words and is_untimed))
            and (stamp.offset is not None or bool(stamp.zone) or has_other_hours)
        )
        if stamp.wall != midnight or is_midnight_meant:
            stamps[row] = _with_zone(stamp, zones[row])
        elif clock:
            zone = stamp if clock.offset is None and not clock.zone and stamp.offset else clock
            stamps[row] = _with_zone(zone._replace(wall=midnight + clock.wall), zones[row])
        elif hour:
            zone_name = exchange_zone(symbols[row]) or _session_zone(
                table, row, zones[row], written
            )
            stamps[row] = Stamp(midnight + hour * 3600 * SECOND, None, zone_name, has_clock=True)
        elif (has_one_column and not words) or not is_untimed:
            cause = f"the time {quoted(written[row])} needs its hour and zone."
            table.refuse(row, f"{cause} Write it like {TIME_EXAMPLE}.")
    return to_instants(table, stamps, written)


def _split_time(date_cell: str, time_cell: str, session_cell: str) -> tuple[str, str, str]:
    """Return a row's date or whole time, and then two cells that may give its time of day."""
    time_cell = re.sub(r"(?i) ?\((\w+)\)$|(?<=eastern) time$", r" \1", time_cell).strip()
    if not date_cell or _WEEKDAY.fullmatch(date_cell) or match_date(time_cell):
        date_cell, time_cell = time_cell, ""
    # A word such as AMC may follow the date in its cell.
    match = re.fullmatch(r"(.*\d)[ ,]+([A-Za-z][A-Za-z -]+)", date_cell)
    if match and (_session_hour(match[2]) or _UNTIMED.fullmatch(name_key(match[2]))):
        return match[1], time_cell or match[2], session_cell
    return date_cell, time_cell, session_cell


def _session_hour(cell: str) -> int | None:
    """Return the local hour that stands for a word such as AMC or Before Open, or else None."""
    key = name_key(cell)
    return next((hour for hour, words in SESSION_HOURS.items() if words.fullmatch(key)), None)


def _read_zones(table: ReferenceTable) -> list[str | None]:
    """Return the zone that each row has in a column of its own, or else in a column's name.

    The option `tz` overrules a name, since Time (EST) often heads summer times too.
    """
    named = zone_in_name(table.name("time")) or zone_in_name(table.name("date"))
    default = None if table.options.tz else named
    zones = {"": default}
    for cell in filter(None, dict.fromkeys(table.texts("zone"))):
        if re.fullmatch(r"[^\W\d][^\d/]{5,}", cell) and cell.lower() not in ZONES_BY_WORD:
            table.refuse(
                table.texts("zone").index(cell),
                f"{quoted(cell)} is not a time zone. Write it like America/New_York, or pass over "
                "the column if it has countries." + table.option_advice("columns", "zone=none"),
            )
        stamp = parse_clocks([f"00:00 {cell}"]).get(f"00:00 {cell}")
        # An abbreviation with one meaning, such as EDT, becomes a name such as UTC-04:00.
        offset = stamp and stamp.offset
        zones[cell] = cell if offset is None else str(timezone(timedelta(microseconds=offset)))
    return [zones[cell] for cell in table.texts("zone")]


def _with_zone(stamp: Stamp, zone: str | None) -> Stamp:
    """Give a time the zone of its row, unless it has its own."""
    return stamp._replace(zone=stamp.zone or zone)


def _session_zone(table: ReferenceTable, row: int, zone: str | None, written: Sequence[str]) -> str:
    """Return the file's zone for a word such as AMC, and refuse it unless that is an exchange's."""
    zone = zone or table.options.tz
    if zone is None or not ("/" in zone or zone.lower() in ZONES_BY_WORD):
        advice = (
            "." if zone else f", or give the zone.{table.option_advice('tz', 'America/New_York')}"
        )
        table.refuse(
            row,
            f"the time {quoted(written[row])} depends on an exchange that is not known. Write it "
            f"with its offset, like {TIME_EXAMPLE}, or give the instrument a calendar{advice}",
        )
    return zone
