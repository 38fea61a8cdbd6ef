"""Infers whether a table's rows are ticks, bars or days, and which end of a bar a time marks."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from fdb.common.times import DAY, DAY_SECONDS, SECOND, WEEK_SECONDS, parse_duration
from fdb.sources.files import bar_length, column_names, time_text
from fdb.sources.files.daily import shift_to_trading_day
from fdb.sources.files.errors import ReadError
from fdb.sources.files.layout import FileLayout
from fdb.sources.files.time_formats import TimeFormat

# Returns the bar lengths, in seconds, that are already stored for a name in the file.
StoredLengths = Callable[[str | None], Sequence[int]]

# Rows are days if this share are at midnight. It is a judgement that allows a few bad rows.
MIN_MIDNIGHT_SHARE = 0.99
# Rows are ticks if more than this share repeat a time. It is a judgement that allows a few
# duplicated bars.
MAX_REPEATED_BAR_SHARE = 0.1
# An open is the day's, and not a bar's, if so many different prices share it. It is a judgement.
MIN_PRICES_PER_OPEN = 5


def infer_bars(
    layout: FileLayout, sample: pl.DataFrame, stored_lengths: StoredLengths
) -> FileLayout:
    """Add to a layout the length of its bars and which end their times mark. Ticks have length 0.

    `sample` has its times parsed. Daily and weekly bars are marked as dated.
    """
    options, shared = layout.options, layout.columns.shared
    bar_seconds = parse_duration(options.bar) if options.bar else None
    wall = sample["wall"].to_numpy()
    if _is_dated(layout, sample, bar_seconds):
        is_close = options.stamp == "close"
        seconds = bar_seconds or (DAY_SECONDS if is_close else bar_length.from_dates(wall))
        return replace(layout, bar_seconds=seconds, is_dated=True, is_stamped_at_close=is_close)
    if bar_seconds is None and "close" in layout.roles and _are_ticks(layout, sample):
        ticks = {"price": layout.roles["close"]}
        if "size" in layout.roles:
            ticks["size"] = layout.roles["size"]
        layout = replace(layout, columns=replace(layout.columns, values={None: ticks}))
    has_ends = layout.time.side or shared.get("end", shared.get("time")) != shared.get("time")
    if bar_seconds is None and "close" not in layout.roles and not has_ends:
        if options.stamp:
            raise ReadError("--stamp is for bars, and these look like ticks. Pass --bar too.")
        return layout

    if bar_seconds is None and has_ends:
        ends = _end_format(layout, sample).parse(sample)["wall"]
        if not ends.is_null().all():
            bar_seconds = bar_length.from_ends(
                wall[ends.is_not_null()], ends.drop_nulls().to_numpy()
            )
    if bar_seconds is None:
        in_utc = sample.with_columns(pl.col("wall") - pl.col("offset").fill_null(0))
        groups = _split_by_symbol(layout, in_utc)
        stamps = [rows["wall"].to_numpy() for rows in groups.values()]
        bar_seconds = bar_length.from_gaps(stamps, lambda: stored_lengths(next(iter(groups))))
    is_close = (
        options.stamp == "close"
        if options.stamp
        else _is_stamped_at_close(layout, sample, bar_seconds)
    )
    layout = replace(layout, bar_seconds=bar_seconds, is_stamped_at_close=is_close)
    if bar_seconds in (DAY_SECONDS, WEEK_SECONDS) and not (is_close or has_ends):
        shift = shift_to_trading_day(wall, sample["offset"][0], options.tz)
        return replace(layout, is_dated=True, day_shift=shift)
    return layout


def _end_format(layout: FileLayout, sample: pl.DataFrame) -> TimeFormat:
    """Return the format in which to parse the bars' closing times: that of their opening times.

    Beside typed timestamps, closing times of another type are read as ISO 8601 text. Counts then
    parse as null, since they are in UTC and the timestamps may not be.
    """
    if layout.time.side:
        return replace(layout.time, side="end")
    column = layout.columns.shared["end"]
    if layout.time.style == "typed" and sample[str(column)].dtype != pl.Datetime:
        return replace(layout.time, column=column, style="year first")
    return replace(layout.time, column=column)


def _is_dated(layout: FileLayout, sample: pl.DataFrame, bar_seconds: int | None) -> bool:
    """Return True if rows are whole days: they have no time of day, or it is always midnight."""
    if bar_seconds is not None and bar_seconds < DAY_SECONDS:
        return False
    if np.mean(sample["wall"].to_numpy() % DAY == 0) < MIN_MIDNIGHT_SHARE or layout.time.side:
        return False
    is_zoned = not sample["offset"].is_null().all()
    first_date = time_text.match_date(layout.time.text(sample.head(1))[0].strip())
    has_clock = is_zoned or bool(first_date and first_date[1]["hour"])
    if not has_clock:
        return True
    if layout.options.stamp == "close" or "end" in layout.columns.shared:
        return False
    is_bar = "close" in layout.roles
    return bar_seconds is not None or (sample["wall"].n_unique() > 1 and (is_bar or not is_zoned))


def _are_ticks(layout: FileLayout, sample: pl.DataFrame) -> bool:
    """Return True if rows that have a bar's columns are really trades.

    Some vendors write trades in a bar's columns, with no open or with that of the day. Their times
    are then irregular, or else the price moves on while the open stays.
    """
    roles = layout.roles
    is_explicit = "price" in layout.columns.explicit_roles
    is_last = column_names.role_name(layout.header.names[roles["close"]]) == "price"
    if None not in layout.columns.values or not (is_explicit or is_last):
        return False
    rows = max(_split_by_symbol(layout, sample).values(), key=len)
    gaps = np.diff(np.sort(rows["wall"].to_numpy()))
    n_opens = rows[str(roles["open"])].n_unique() if "open" in roles else 0
    n_days = len(np.unique(rows["wall"].to_numpy() // DAY))
    has_opens = n_opens > n_days + 1
    if not len(gaps):
        return False
    has_days_open = n_opens and not has_opens and (layout.numbers(rows, roles["open"]) > 0).any()
    n_prices = rows[str(roles["close"])].n_unique()
    if has_days_open and n_prices >= MIN_PRICES_PER_OPEN * max(n_opens, n_days):
        return True
    is_irregular = (gaps % SECOND != 0).any() or (gaps == 0).mean() > MAX_REPEATED_BAR_SHARE
    return bool(is_irregular) and (is_explicit or not has_opens)


def _is_stamped_at_close(layout: FileLayout, sample: pl.DataFrame, bar_seconds: int) -> bool:
    """Return True if the table's times mark the ends of its bars rather than their starts.

    They do if the column's name says so, if they are the last second of a minute, or if another
    column's times are one bar earlier.
    """
    shared = layout.columns.shared
    if "end" in shared:
        return shared["end"] == shared.get("time")
    wall = sample["wall"].to_numpy()
    minute = 60 * SECOND
    if bar_seconds >= 60 and (-wall % minute <= SECOND).all() and (wall % minute).all():
        return True
    if layout.time.clock_column is not None:
        return False
    length = bar_seconds * SECOND
    first_rows = sample.head(20)
    for column in layout.unused_columns:
        if sample[str(column)].dtype == sample[str(layout.time.column)].dtype:
            lags = (
                first_rows["wall"] - replace(layout.time, column=column).parse(first_rows)["wall"]
            )
            if lags.is_between(max(length - SECOND, 1), length).all(ignore_nulls=False):
                return True
    return False


def _split_by_symbol(layout: FileLayout, sample: pl.DataFrame) -> dict[str | None, pl.DataFrame]:
    """Split a sample's rows by symbol. Without a symbol column they are one group."""
    if "symbol" not in layout.columns.shared:
        return {next(iter(layout.columns.values)): sample}
    groups = sample.partition_by(str(layout.columns.shared["symbol"]), as_dict=True)
    return {str(symbol): rows for (symbol,), rows in groups.items()}
