"""Infers how a table writes its times, and parses them in that format."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from statistics import median_low
from typing import Literal

import polars as pl

from fdb.common.times import DAY, SECOND
from fdb.sources.files import column_names, time_text
from fdb.sources.files.errors import ReadError, quoted
from fdb.sources.files.options import ReadOptions

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
UNIT_NAMES = {"s": "seconds", "ms": "milliseconds", "us": "microseconds", "ns": "nanoseconds"}
EXCEL_DAY_OF_1970 = 25_569
# These are 1990 and 2100. No count since 1970 falls between them in two different units.
USUAL_TIMES = (7305 * DAY, 47_482 * DAY)
# A column holds epoch times if its median is in this range of seconds, from 1973 to the year 5138.
# The range spans a factor of 1,000, so that just one unit fits.
EPOCH_SECONDS_RANGE = (1e8, 1e11)
# Digits are read as a clock if this share are valid times. It is a judgement that allows bad rows.
MIN_VALID_CLOCK_SHARE = 0.9
_ISO = re.compile(r"\d{4}-\d\d-\d\d([T ])\d\d:\d\d:\d\d(\.\d+)?(Z|\+00:00)?")


@dataclass(frozen=True)
class TimeFormat:
    """The columns that hold a table's times, and how they are written.

    `style` is a key of `time_text.DATE_STYLES`, or epoch, excel, custom or typed. `column` holds
    the date or the whole time, and is None if `fixed_date` gives the date. `clock_column` holds a
    separate time of day, which is padded with zeros to `clock_digits`.

    `unit` is that of an epoch time, or of a clock that counts from midnight. With `has_any_unit`,
    each epoch time's size gives its unit. `custom` is the user's strptime format. Where times are
    spans, `side` says which end to read.
    """

    style: str
    column: int | None
    clock_column: int | None = None
    fixed_date: str | None = None
    unit: str | None = None
    clock_digits: int = 0
    custom: str | None = None
    is_month_first: bool = False
    is_utc: bool = False
    side: Literal["start", "end"] | None = None
    has_any_unit: bool = False

    def describe(self) -> str:
        """Describe the format in a few words for the user, such as "seconds since 1970"."""
        if self.style == "epoch":
            return f"{UNIT_NAMES[str(self.unit)]} since 1970"
        order = "month first" if self.is_month_first else "day first"
        styles = {"numeric": order, "excel": "spreadsheet day numbers", "typed": "timestamps"}
        dates = self.custom or styles.get(self.style, self.style.replace("compact", "year first"))
        return f"{dates}, and {UNIT_NAMES[self.unit]} since midnight" if self.unit else dates

    def text(self, batch: pl.DataFrame) -> pl.Series:
        """Return each row's date and time of day joined into one string."""
        if self.column is None:
            cells = pl.repeat(self.fixed_date, len(batch), eager=True)
        else:
            cells = batch[str(self.column)].cast(pl.String)
        if self.clock_column is None or self.unit:
            return self._span_side(cells)
        clock = self._span_side(batch[str(self.clock_column)].cast(pl.String).str.strip_chars())
        dates = cells.str.replace(r"[T ]00:00:00(\.0+)?$", "")
        return dates + " " + clock.str.zfill(self.clock_digits)

    def parse(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Parse a batch's times into `wall`, `offset` and `zone`, like `time_text.parse_text`."""
        if self.style == "typed":
            times = _from_datetimes(batch[str(self.column)])
        elif self.style == "epoch":
            times = _times_frame(self._epoch_micros(batch[str(self.column)]), offset=0)
        elif self.style == "excel":
            days = self.text(batch).str.replace(",", ".").cast(pl.Float64, strict=False)
            times = _times_frame(_excel_micros(days - EXCEL_DAY_OF_1970))
        elif self.custom:
            times = _from_custom(self.text(batch), self.custom)
        else:
            times = self._from_text(self.text(batch))
        if self.clock_column is not None and self.unit:
            since_midnight = _count_to_micros(batch[str(self.clock_column)], self.unit)
            is_valid = since_midnight.is_between(0, DAY)
            times = times.with_columns(pl.col("wall") + pl.when(is_valid).then(since_midnight))
        return times.with_columns(pl.col("offset").fill_null(0)) if self.is_utc else times

    def _span_side(self, cells: pl.Series) -> pl.Series:
        """Reduce spans of time to their start or end, as `side` says. Other times are unchanged."""
        if self.side == "end":
            first, second = cells.str.extract_groups(time_text.SPAN_END).struct.unnest()
            return first.fill_null(second)
        return cells.str.replace(time_text.SPAN_END, "") if self.side else cells

    def _epoch_micros(self, cells: pl.Series) -> pl.Series:
        """Convert epoch times to microseconds, in each row's own unit if `has_any_unit` is set.

        A vendor may change its unit, and files from before and after may be joined.
        """
        micros = _count_to_micros(cells, str(self.unit))
        if not self.has_any_unit:
            return micros
        is_usual = micros.is_between(*USUAL_TIMES)
        if not is_usual.all():
            for other in (_count_to_micros(cells, unit) for unit in NANOSECONDS):
                is_better = ~is_usual & other.is_between(*USUAL_TIMES)
                micros = other.zip_with(is_better.fill_null(False), micros)
        return micros

    def _from_text(self, cells: pl.Series) -> pl.DataFrame:
        """Parse times that are written in one of the date styles."""
        # The usual form in large files has a direct parser.
        if self.style == "year first" and (iso := _ISO.fullmatch(cells[0] or "")):
            strptime_format = (
                f"%Y-%m-%d{iso[1]}%H:%M:%S{_fraction_directive(cells, iso)}{iso[3] or ''}"
            )
            wall = cells.str.to_datetime(strptime_format, time_unit="us", strict=False, cache=False)
            if not wall.has_nulls():
                return _times_frame(wall.cast(pl.Int64), offset=0 if iso[3] else None)
        return time_text.parse_text(cells, self.style, is_month_first=self.is_month_first)


def epoch_unit(cells: Sequence[str]) -> str | None:
    """Return the unit (s, ms, us or ns) in which most cells are times since 1970, or else None."""
    counts = [float(cell) for cell in cells if re.fullmatch(r"-?\d{1,19}(\.\d*)?", cell)]
    if not counts or len(counts) < len(cells) / 2:
        return None
    seconds = {unit: abs(median_low(counts)) * size / 1e9 for unit, size in NANOSECONDS.items()}
    earliest, latest = EPOCH_SECONDS_RANGE
    return next((unit for unit, value in seconds.items() if earliest <= value < latest), None)


def usual_style(cells: Sequence[str]) -> str | None:
    """Return the commonest date style, or None if fewer than half of the cells are dates."""
    styles = Counter(style for style, _ in filter(None, map(time_text.match_date, cells)))
    return styles.most_common(1)[0][0] if styles and styles.total() >= len(cells) / 2 else None


def find_time_format(
    batches: Callable[[], Iterator[pl.DataFrame]],
    sample: pl.DataFrame,
    names: Sequence[str],
    columns: tuple[int | None, int | None],
    options: ReadOptions,
) -> TimeFormat:
    """Infer the format of a table's times from a sample of its rows and from the options.

    `columns` are the indexes of the date or whole time, and of a separate time of day. `names` are
    all the columns' names. `batches` yields the whole table, and is read only to settle whether the
    day or the month comes first.
    """
    column, clock_column = columns
    is_named_utc = any(column_names.says_utc(names[i]) for i in columns if i is not None)
    is_utc = is_named_utc and not options.tz
    time_format = TimeFormat("", column, clock_column, str(options.date), is_utc=is_utc)
    time_cells = sample[str(column if clock_column is None else clock_column)]
    if time_cells.dtype == pl.String and any(map(time_text.is_span, _first_cells(time_cells, 3))):
        time_format = replace(time_format, side="start")
    if options.time_format:
        if options.time_format == "excel":
            return replace(time_format, style="excel")
        unit: str | None = options.time_unit if clock_column is not None else None
        return replace(time_format, style="custom", custom=options.time_format, unit=unit)
    if clock_column is not None:
        time_format = _infer_clock(time_format, sample, names[clock_column], options)
    elif sample[str(column)].dtype == pl.Datetime:
        return replace(time_format, style="typed")

    cells = _first_cells(time_format.text(sample))
    style = usual_style(cells)
    if clock_column is None and (options.time_unit or not style):
        if unit := options.time_unit or epoch_unit(cells):
            return replace(
                time_format, style="epoch", unit=unit, has_any_unit=not options.time_unit
            )
        is_named_date = column_names.role_name(names[column or 0]) == "date"
        # A spreadsheet's day numbers from 10000 to 79999 are the years 1927 to 2119.
        if is_named_date and all(re.fullmatch(r"[1-7]\d{4}([.,]\d+)?", cell) for cell in cells):
            return replace(time_format, style="excel")
    if not style:
        raise ReadError(
            f"{quoted(cells[0] if cells else '')} is not a time that fdb knows. Describe it with "
            "--time-format, such as '%y%m%d %H%M' or excel. For a count since midnight pass "
            "--time-unit, with --date if the file has none.",
            sample["line"][0],
        )
    time_format = replace(time_format, style=style)
    if style != "numeric":
        return time_format
    if options.day_first is None:
        return replace(time_format, is_month_first=_is_month_first(time_format, batches()))
    return replace(time_format, is_month_first=not options.day_first)


def _infer_clock(
    time_format: TimeFormat, sample: pl.DataFrame, name: str, options: ReadOptions
) -> TimeFormat:
    """Add the notation of the time-of-day column, called `name`, to a time format.

    It may be like 09:30, like 093000, or a count since midnight.
    """
    if unit := options.time_unit or column_names.unit_since_midnight(name):
        return replace(time_format, unit=unit)
    cells = _first_cells(sample[str(time_format.clock_column)].cast(pl.String), 5000)
    numbers = [cell for cell in cells if re.fullmatch(r"[\d.]+", cell)]
    if len(numbers) <= len(cells) / 2:
        return time_format
    digits = max(map(len, numbers))
    patterns = {4: r"[012]\d[0-5]\d", 6: r"[012]\d([0-5]\d){2}", 9: r"[012]\d([0-5]\d){2}\d{3}"}
    n_valid = sum(
        bool(re.fullmatch(patterns.get(digits, ""), number.zfill(digits))) for number in numbers
    )
    if n_valid >= MIN_VALID_CLOCK_SHARE * len(numbers):
        return replace(time_format, clock_digits=digits)
    raise ReadError(
        f"the time of day {quoted(numbers[0])} may be a clock's digits or a count since midnight. "
        "Pass --time-unit s, ms, us or ns for a count, or else --time-format.",
        sample["line"][0],
    )


def _is_month_first(time_format: TimeFormat, batches: Iterable[pl.DataFrame]) -> bool:
    """Return True if dates like 03/04/2024 put the month first, and False if the day.

    Batches are read until a number above 12 settles the order. If none does and it matters, raise
    `ReadError`.
    """
    first_ambiguous: tuple[int, str, int, int] | None = None
    for batch in batches:
        text = time_format.text(batch)
        parts = time_text.split_parts(text, "numeric")
        first, second = (parts[part].cast(pl.Int64, strict=False) for part in ("day", "month"))
        _refuse_if_year_may_lead(parts, text, batch["line"])
        n_day_first = (first.is_between(13, 31) & (second <= 12)).sum()
        n_month_first = (second.is_between(13, 31) & (first <= 12)).sum()
        if n_day_first or n_month_first:
            return n_month_first > n_day_first
        if first_ambiguous is None and (row := (first != second).arg_true().first()) is not None:
            assert isinstance(row, int)
            first_ambiguous = batch["line"][row], text[row].split()[0], first[row], second[row]
    # No convention puts the month first between points.
    if first_ambiguous is None or re.match(r"\d+\.", first_ambiguous[1]):
        return False
    line, cell, first_number, second_number = first_ambiguous
    raise ReadError(
        f"{cell} may be day {first_number} of month {second_number} or day {second_number} of "
        f"month {first_number}, and no other row settles it. Pass --day-first or --month-first.",
        line,
    )


def _refuse_if_year_may_lead(parts: pl.DataFrame, text: pl.Series, lines: pl.Series) -> None:
    """Refuse dates such as 24/01/15 if the last number changes most often, as a day would."""
    years = parts["year"].drop_nulls()
    if years.is_empty() or (years.str.len_chars() > 2).any():
        return
    n_runs = {part: parts[part].drop_nulls().rle().len() for part in ("day", "month", "year")}
    if n_runs["year"] > max(n_runs["day"], n_runs["month"]):
        directives = iter(["%y", "%m", "%d", "%H", "%M", "%S", "%f"])
        strptime_format = re.sub(
            r"\d+", lambda digits: next(directives, digits[0]), text[0].strip()
        )
        raise ReadError(
            f"{quoted(text[0])} may start with its year. Pass --time-format {strptime_format!r}, "
            "or else --day-first or --month-first.",
            lines[0],
        )


def _fraction_directive(cells: pl.Series, first_match: re.Match[str]) -> str:
    """Return the strptime directive for the fractions of a second in ISO 8601 times.

    It has the first cell's fixed width if all cells do, since Polars reads that six times as fast
    as a width that may vary.
    """
    fixed = {0: "", 3: ".%3f", 6: ".%6f", 9: ".%9f"}.get(len(first_match[2] or ".") - 1)
    return (
        fixed if fixed is not None and (cells.str.len_bytes() == first_match.end()).all() else "%.f"
    )


def _first_cells(cells: pl.Series, count: int = 300) -> list[str]:
    """Return the first `count` text cells that are not null, trimmed, less any blank ones."""
    return [cell.strip() for cell in cells.drop_nulls().head(count) if cell.strip()]


def _times_frame(wall: pl.Series, offset: int | pl.Series | None = None) -> pl.DataFrame:
    """Assemble parsed times into the columns `wall`, `offset` and a null `zone`."""
    return pl.DataFrame({"wall": wall}).with_columns(
        offset=pl.lit(offset).cast(pl.Int64), zone=pl.lit(None, pl.String)
    )


def _from_datetimes(times: pl.Series) -> pl.DataFrame:
    """Convert typed timestamps, with or without a zone, to `wall`, `offset` and `zone`."""
    wall = times.dt.replace_time_zone(None).dt.epoch("us")
    is_aware = isinstance(times.dtype, pl.Datetime) and times.dtype.time_zone is not None
    return _times_frame(wall, wall - times.dt.epoch("us") if is_aware else None)


def _from_custom(cells: pl.Series, strptime_format: str) -> pl.DataFrame:
    """Parse text into `wall`, `offset` and `zone` with the user's strptime format."""
    # Python's %f is a fraction after a point, which polars writes %.f.
    strptime_format = strptime_format.replace(".%f", "%.f")
    try:
        times = cells.str.strip_chars().str.to_datetime(
            strptime_format, time_unit="us", strict=False
        )
    except pl.exceptions.PolarsError as error:
        cause = str(error).partition("\n")[0]
        raise ReadError(f"--time-format {strptime_format!r} cannot be used: {cause}") from None
    return _from_datetimes(times)


def _count_to_micros(cells: pl.Series, unit: str) -> pl.Series:
    """Convert counts of `unit` (s, ms, us or ns) to whole microseconds, with null for other cells.

    A fraction is parsed apart from the whole number, because a float would round it.
    """
    unit_nanos = NANOSECONDS[unit]
    whole = cells.cast(pl.Int64, strict=False) if not cells.dtype.is_float() else None
    fraction: pl.Series | int = 0
    if whole is None or whole.null_count() > cells.null_count():
        text = cells.cast(pl.String).str.strip_chars()
        parts = text.str.extract_groups(r"^(-?\d+)(?:[.,](\d*))?$").struct.unnest()
        whole = parts[:, 0].cast(pl.Int64, strict=False)
        billionths = parts[:, 1].fill_null("").str.pad_end(9, "0").str.head(9)
        fraction = billionths.cast(pl.Int64, strict=False) * unit_nanos // 10**12
        # A spreadsheet's 1.70407E+12 has lost digits, but one with all of them is exact.
        is_exact = text.str.contains(r"^\d\.\d{9,}[eE]\+?\d+$")
        from_scientific = text.cast(pl.Float64, strict=False).round().cast(pl.Int64, strict=False)
        whole = from_scientific.zip_with(is_exact.fill_null(False), whole)
    if unit == "ns":
        return whole // 1000
    max_count = 2**62 // (unit_nanos // 1000)  # Clipping keeps a wild count from wrapping round.
    return whole.clip(-max_count, max_count) * (unit_nanos // 1000) + fraction


def _excel_micros(days: pl.Series) -> pl.Series:
    """Convert fractional days to microseconds, rounding away a spreadsheet's error.

    The result is the nearest second if that is within 600 microseconds, or else the nearest
    millisecond.
    """
    micros = days * DAY
    seconds = (micros / SECOND).round() * SECOND
    millis = (micros / 1000).round() * 1000
    return seconds.zip_with((micros - seconds).abs() < 600, millis).cast(pl.Int64, strict=False)
