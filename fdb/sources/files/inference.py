"""Infers a table's layout from its first rows, and checks that the prices bear it out."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from fdb.common.errors import suggest
from fdb.sources.files import column_names
from fdb.sources.files.columns import ROLES, ColumnRoles, find_columns
from fdb.sources.files.errors import ReadError
from fdb.sources.files.header import Header, find_header
from fdb.sources.files.layout import FileLayout, distinct_values
from fdb.sources.files.numbers import find_decimal, refuse_fractions
from fdb.sources.files.options import ReadOptions
from fdb.sources.files.row_filters import RowFilter, event_filter, parse_where
from fdb.sources.files.running_totals import refuse_running_total
from fdb.sources.files.spacing import StoredLengths, infer_bars
from fdb.sources.files.table import SourceTable
from fdb.sources.files.time_formats import TimeFormat, find_time_format
from fdb.sources.files.unused_columns import UnusedColumns

# The numbers below are judgements. Most trade refusing a sound file against misreading another.
SAMPLE_ROWS = 50_000
DECIMAL_SAMPLE_CELLS = 1000  # About this many cells of each role vote on the decimal mark.
MAX_EVENT_KINDS = 30  # A column with more distinct values does not name kinds of event.
MAX_BACKWARD_SHARE = 0.01  # Rows are oldest first if no more of them step back in time.
# A bar opens near the close before it. If the reverse fits better in more than this share of at
# least so many steps, the open and close are swapped. Less evidence overturns guessed columns.
MIN_STEPS, MAX_SWAPPED_SHARE = 8, 0.95
MIN_STEPS_IF_GUESSED, MAX_SWAPPED_SHARE_IF_GUESSED = 19, 0.7
# Ticks mix instruments if they leap by this ratio at least so often, and in over this share.
LEAP_RATIO, MIN_LEAPS, MAX_LEAP_SHARE = 1.5, 5, 0.25


def find_layout(
    table: SourceTable, options: ReadOptions, stored_lengths: StoredLengths, symbol: str | None
) -> tuple[FileLayout, UnusedColumns]:
    """Infer a table's layout, or raise `ReadError` if it is ambiguous or implausible.

    Also return the check of unread columns, which every batch must then pass. `symbol` is the one
    being loaded, if the user named one.
    """
    header = find_header(table.head())
    filters = parse_where(header, options.where)
    header = _filter_header_rows(header, filters)
    columns = _pick_symbol_columns(
        find_columns(header, options, options.pick or symbol), options.pick, symbol
    )
    if options.pick is not None and "symbol" in columns.shared:
        filters.append(RowFilter(columns.shared["symbol"], [options.pick], is_exact=True))
    layout = FileLayout(header, columns, TimeFormat("", None), ".", options, filters)

    def batches() -> Iterator[pl.DataFrame]:
        return layout.batches(table, [0] * len(layout.filters))

    sample = _rows_of_symbol(layout, _first_rows(layout, batches()), symbol)
    if "price" in layout.roles:
        categories = distinct_values(sample, layout.unused_columns, MAX_EVENT_KINDS)
        candidates = (event_filter(i, header.names[i], values) for i, values in categories.items())
        event_filters = list(filter(None, candidates))
        layout = replace(
            layout, filters=[*filters, *event_filters], has_trade_flag=bool(event_filters)
        )
        for row_filter in event_filters:
            sample = row_filter.apply(sample)
    shared = columns.shared
    has_date = "date" in shared or options.date is not None
    time_columns = (shared.get("date"), shared.get("time")) if has_date else (shared["time"], None)
    time_format = find_time_format(batches, sample, header.names, time_columns, options)
    decimal = options.decimal or _infer_decimal(sample, columns, table.separator)
    layout = replace(layout, time=time_format, decimal=decimal)

    timed = sample.hstack(time_format.parse(sample)).drop_nulls("wall")
    if timed.is_empty():  # Every row is bad, and reading them will say why.
        return layout, UnusedColumns(layout, sample.clear())
    try:
        spaced = infer_bars(layout, timed, stored_lengths)
        layout = replace(layout, bar_seconds=spaced.bar_seconds)
    finally:  # Mixed instruments are the likelier cause of any error in the spacing.
        unused = UnusedColumns(layout, timed.select(sample.columns))
    layout = _infer_notation(spaced, timed)
    _check_plausible(layout, layout.sorted_prices(sample))
    return layout, unused


def matches_symbol(symbol: str, name: str | None) -> bool:
    """Return True if a name in a file is the symbol, or its dollar pair, as BTC/USD is for BTC."""
    return bool(name and re.fullmatch(f"{re.escape(symbol)}([-/_]?USD[TC]?)?", name))


def _filter_header_rows(header: Header, filters: Sequence[RowFilter]) -> Header:
    """Return the header with only those of its first rows that pass the filters, if any do."""
    rows = [
        row
        for row in header.rows
        if all(
            row_filter.allows("".join(row.cells[row_filter.column : row_filter.column + 1]))
            for row_filter in filters
        )
    ]
    return replace(header, rows=rows or header.rows)


def _pick_symbol_columns(columns: ColumnRoles, pick: str | None, symbol: str | None) -> ColumnRoles:
    """Reduce a wide table's columns to those of `pick`, or else put those of `symbol` first."""
    symbols = [name for name in columns.values if name is not None]
    if "symbol" in columns.shared or (pick is None and symbol not in symbols):
        return columns
    if pick is None:  # The symbol goes first, so that the checks are of its prices.
        return replace(columns, values={symbol: columns.values[symbol], **columns.values})
    if pick not in symbols:
        raise ReadError(f"--pick {pick!r} is not one of its symbols. {suggest(pick, symbols)}")
    return replace(columns, values={pick: columns.values[pick]})


def _first_rows(layout: FileLayout, batches: Iterator[pl.DataFrame]) -> pl.DataFrame:
    """Return the first rows of the first batch, or raise `ReadError` if no row is selected."""
    if (first := next(batches, None)) is not None:
        return first.head(SAMPLE_ROWS)
    options = layout.options
    if options.where:
        column = layout.filters[0].column
        hint = suggest(options.where[0].partition("=")[2], set(layout.header.cells(column)))
        raise ReadError(f"no row has {' and '.join(options.where)}. {hint}")
    raise ReadError(
        f"it has no prices of {options.pick!r}." if options.pick else "it has no prices."
    )


def _rows_of_symbol(layout: FileLayout, sample: pl.DataFrame, symbol: str | None) -> pl.DataFrame:
    """Return the sample's rows of `symbol`, or all rows if it has no such symbol or column."""
    if symbol is None or (column := layout.columns.shared.get("symbol")) is None:
        return sample
    names = [
        name
        for name in distinct_values(sample, [column], None)[column]
        if matches_symbol(symbol, name)
    ]
    return RowFilter(column, names, is_exact=True).apply(sample)


def _infer_decimal(sample: pl.DataFrame, columns: ColumnRoles, separator: str | None) -> str:
    """Infer the decimal mark of the prices and sizes that are text.

    Rows are taken from all over the sample, as prices may grow past a thousand.
    """
    rows = sample.gather_every(max(1, len(sample) * len(columns.values) // DECIMAL_SAMPLE_CELLS))
    prices: list[tuple[int, str]] = []
    sizes: list[tuple[int, str]] = []
    for roles in columns.values.values():
        for role, column in roles.items():
            if role != "id" and rows[str(column)].dtype == pl.String:
                cells = sizes if role == "size" else prices
                cells.extend(rows.select("line", str(column)).drop_nulls().iter_rows())
    refuse_fractions(prices)
    return find_decimal([*prices, *sizes], separator)


def _infer_notation(layout: FileLayout, sample: pl.DataFrame) -> FileLayout:
    """Add to a layout whether blank quotes are forward-filled, and whether sizes have signs."""
    steps = np.diff(sample["wall"].to_numpy())
    is_oldest_first = (steps < 0).sum() <= MAX_BACKWARD_SHARE * len(steps)
    is_single_quote_series = "bid" in layout.roles and len(layout.columns.values) == 1
    layout = replace(layout, is_forward_filled=is_single_quote_series and bool(is_oldest_first))
    if "size" not in layout.roles or layout.bar_seconds:
        return layout
    sizes = layout.numbers(sample, layout.roles["size"], is_size=True)
    return replace(layout, has_signed_sizes=bool(((sizes < 0) & (sizes != -1)).any()))


def _check_plausible(layout: FileLayout, rows: pl.DataFrame) -> None:
    """Refuse an inferred layout that the prices contradict.

    The prices may seem scaled, have their open and close swapped, or mix instruments, and the sizes
    may be running totals. `rows` comes from `FileLayout.sorted_prices`.
    """
    if rows.is_empty():
        return
    _refuse_fixed_point(layout, rows)
    refuse_running_total(layout, rows)
    if layout.columns.explicit_roles:
        return
    log_prices = rows["log_price"].to_numpy()
    is_same_symbol = np.diff(rows["symbol"].to_numpy()) == 0
    n_steps = int(is_same_symbol.sum())
    if "open" in layout.roles and n_steps >= MIN_STEPS:
        opens = layout.numbers(rows, layout.roles["open"]).clip(1e-300).log().to_numpy()
        is_swapped = (np.abs(opens[1:] - log_prices[:-1]) > np.abs(log_prices[1:] - opens[:-1]))[
            is_same_symbol
        ]
        is_strict = layout.columns.is_guessed and n_steps >= MIN_STEPS_IF_GUESSED
        if is_swapped.mean() > (MAX_SWAPPED_SHARE_IF_GUESSED if is_strict else MAX_SWAPPED_SHARE):
            first, second = (layout.header.reference(layout.roles[r]) for r in ("close", "open"))
            raise ReadError(
                "the close seems to come before the open. If so, pass "
                f"--columns {_listed_roles(layout, open=first, close=second)}."
            )
    is_leap = np.abs(np.diff(log_prices))[is_same_symbol] > np.log(LEAP_RATIO)
    if not layout.bar_seconds and is_leap.sum() >= MIN_LEAPS and is_leap.mean() > MAX_LEAP_SHARE:
        raise ReadError(
            "the price leaps by half or more on many rows, as if several instruments were mixed. "
            "Name their column with --columns symbol=NAME, or confirm the price's with "
            f"--columns price={layout.header.reference(layout.price_column)}."
        )


def _listed_roles(layout: FileLayout, **changes: str) -> str:
    """Write the layout's roles as --columns takes them, with other columns for some."""
    roles = layout.columns.shared | layout.roles
    references = {role: layout.header.reference(i) for role, i in roles.items() if role in ROLES}
    return ",".join(f"{role}={column}" for role, column in (references | changes).items())


def _refuse_fixed_point(layout: FileLayout, rows: pl.DataFrame) -> None:
    """Refuse prices that look like fixed-point integers, unless their scale is known."""
    column = layout.price_column
    if layout.options.price_scale or layout.scale(column) != 1:
        return
    prices = layout.numbers(rows, column).to_numpy()
    median = np.median(prices)
    # The user may have chosen a column of volumes as the price.
    is_volume = column_names.role_name(layout.header.names[column]) == "size"
    # Some true prices are whole numbers in the millions, so those must also end in five zeros.
    unit = 1 if median >= 1e9 else 1e5
    if median >= 1e7 and not (prices % unit).any() and not is_volume:
        raise ReadError(
            f"the price {prices[0]:.0f} seems to be scaled to a whole number. Pass --price-scale, "
            "such as --price-scale 1e9, or --price-scale 1 if it is the price.",
            rows["line"][0],
        )
