"""All that is understood about a table before its rows are read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import polars as pl

from fdb.arrays import Floats
from fdb.errors import suggest
from fdb.market.files import bar_length, names, time_text
from fdb.market.files.columns import Columns, find_columns
from fdb.market.files.header import Header, find_header
from fdb.market.files.numbers import find_decimal, parse_numbers
from fdb.market.files.options import ReadOptions
from fdb.market.files.problems import FileProblem
from fdb.market.files.table import Table
from fdb.market.files.time_formats import TimeFormat, find_time_format
from fdb.market.files.unnamed import refuse_to_guess
from fdb.times import DAY, DAY_SECONDS, format_length, parse_length

SAMPLE_ROWS = 50_000
StoredLengths = Callable[[str | None], Sequence[int]]


@dataclass(frozen=True)
class Layout:
    header: Header
    columns: Columns
    time: TimeFormat
    decimal: str
    options: ReadOptions
    bar_seconds: int = 0
    is_dated: bool = False  # rows are trading days, which need no zone
    is_stamped_at_close: bool = False

    @property
    def roles(self) -> dict[str, int]:
        """The value columns, of the first symbol if there are several."""
        return next(iter(self.columns.values.values()))

    def scale(self, column: int) -> float:
        return self.options.price_scale or names.scale_in(self.header.names[column]) or 1.0

    def describe(self) -> dict[str, Any]:
        """For the user to check, and for the record of the load."""
        kind = "quotes, at their midpoint" if "bid" in self.roles else "trades"
        if self.bar_seconds:
            stamp = "dated" if self.is_dated else "stamped at their "
            stamp += "" if self.is_dated else "close" if self.is_stamped_at_close else "open"
            kind = f"{format_length(self.bar_seconds)} bars, {stamp}"
        roles = self.columns.shared | self.roles
        scale = self.scale(next(iter(self.roles.values())))
        facts = {
            "kind": kind,
            "columns": {
                role: self.header.label(i) for role, i in sorted(roles.items(), key=lambda r: r[1])
            },
            "times": self.time.describe(),
            "decimal": self.decimal if self.decimal != "." else None,
            "price_scale": scale if scale != 1 else None,
            "options": self.options.model_dump(mode="json", exclude_defaults=True),
        }
        return {name: fact for name, fact in facts.items() if fact}


def find_layout(table: Table, options: ReadOptions, stored_lengths: StoredLengths) -> Layout:
    header = find_header(table.head())
    columns = _picked(find_columns(header, options), options.pick)

    def batches() -> Iterator[pl.DataFrame]:
        return table.batches(header.body)

    sample = next(batches()).head(SAMPLE_ROWS)
    shared = columns.shared
    has_date = "date" in shared or options.date is not None
    time_columns = (shared.get("date"), shared.get("time")) if has_date else (shared["time"], None)
    time = find_time_format(batches, sample, header.names, time_columns, options)
    decimal = options.decimal or _decimal(sample, columns, table.separator)
    layout = Layout(header, columns, time, decimal, options)

    sample = sample.hstack(time.parse(sample)).drop_nulls("wall")
    if sample.is_empty():
        return layout  # every row is bad, and reading them will say why
    layout = _with_bars(layout, sample, stored_lengths)
    _check_plausible(layout, sample)
    return layout


def _picked(columns: Columns, pick: str | None) -> Columns:
    symbols = [symbol for symbol in columns.values if symbol is not None]
    if pick is None or "symbol" in columns.shared:
        return columns
    if pick not in symbols:
        raise FileProblem(f"--pick {pick!r} is not one of its symbols. {suggest(pick, symbols)}")
    return replace(columns, values={pick: columns.values[pick]})


def _decimal(sample: pl.DataFrame, columns: Columns, separator: str | None) -> str:
    """Judged on rows from all over the sample, as prices may grow past a thousand."""
    rows = sample.gather_every(max(1, len(sample) * len(columns.values) // 1000))
    cells = [
        (line, cell)
        for roles in columns.values.values()
        for role, column in roles.items()
        if role != "id" and rows[str(column)].dtype == pl.String
        for line, cell in rows.select("line", str(column)).drop_nulls().iter_rows()
    ]
    return find_decimal(cells, separator)


def _with_bars(layout: Layout, sample: pl.DataFrame, stored_lengths: StoredLengths) -> Layout:
    options, shared = layout.options, layout.columns.shared
    given = parse_length(options.bar) if options.bar else None
    wall = sample["wall"].to_numpy()
    if _is_dated(layout, sample, given):
        is_close = options.stamp == "close"
        seconds = given or (DAY_SECONDS if is_close else bar_length.from_dates(wall))
        return replace(layout, bar_seconds=seconds, is_dated=True, is_stamped_at_close=is_close)
    if given is None and "close" not in layout.roles:
        if options.stamp:
            raise FileProblem("--stamp is for bars, and these look like ticks. Pass --bar too.")
        return layout

    is_close = options.stamp == "close" if options.stamp else shared.get("end") == shared["time"]
    if given is None and shared.get("end", shared["time"]) != shared["time"]:
        ends = replace(layout.time, column=shared["end"]).parse(sample)["wall"]
        if not ends.is_null().all():
            given = bar_length.from_ends(wall[ends.is_not_null()], ends.drop_nulls().to_numpy())
    if given is None:
        groups = _by_symbol(
            layout, sample.with_columns(pl.col("wall") - pl.col("offset").fill_null(0))
        )
        stamps = [rows["wall"].to_numpy() for rows in groups.values()]
        given = bar_length.from_gaps(stamps, lambda: stored_lengths(next(iter(groups))))
    return replace(layout, bar_seconds=given, is_stamped_at_close=is_close)


def _is_dated(layout: Layout, sample: pl.DataFrame, bar_seconds: int | None) -> bool:
    """Whether rows are whole days: they have no time of day, or it is always midnight."""
    if bar_seconds is not None and bar_seconds < DAY_SECONDS:
        return False
    if np.mean(sample["wall"].to_numpy() % DAY == 0) < 0.99:
        return False
    is_zoned = not sample["offset"].is_null().all()
    written = time_text.match_date(layout.time.text(sample.head(1))[0].strip())
    has_clock = is_zoned or bool(written and written[1]["hour"])
    if not has_clock:
        return True
    if layout.options.stamp == "close" or "end" in layout.columns.shared:
        return False
    is_bar = "close" in layout.roles
    return bar_seconds is not None or (sample["wall"].n_unique() > 1 and (is_bar or not is_zoned))


def _by_symbol(layout: Layout, sample: pl.DataFrame) -> dict[str | None, pl.DataFrame]:
    if "symbol" not in layout.columns.shared:
        return {next(iter(layout.columns.values)): sample}
    groups = sample.partition_by(str(layout.columns.shared["symbol"]), as_dict=True)
    return {str(symbol): rows for (symbol,), rows in groups.items()}


def _check_plausible(layout: Layout, sample: pl.DataFrame) -> None:
    """Refuse a reading that fdb chose itself and that the prices contradict."""
    if layout.options.columns:
        return
    rows = max(_by_symbol(layout, sample).values(), key=len).sort("wall", maintain_order=True)
    if len(rows) < 20:
        return

    def logs(role: str) -> Floats:
        prices = parse_numbers(rows[str(layout.roles[role])], layout.decimal).to_numpy()
        return np.log(np.where(np.isfinite(prices) & (prices > 0), prices, np.nan))

    if layout.columns.is_guessed and "open" in layout.roles:
        opens, closes = logs("open"), logs("close")
        if (np.abs(opens[1:] - closes[:-1]) > np.abs(closes[1:] - opens[:-1])).mean() > 0.7:
            raise refuse_to_guess(layout.header, "the close seems to come before the open")
    are_trades = "price" in layout.roles and not layout.bar_seconds
    if are_trades and (np.abs(np.diff(logs("price"))) > np.log(1.5)).mean() > 0.25:
        raise FileProblem(
            "the price leaps by half or more on many rows, as if several instruments were mixed. "
            "Name their column with --columns symbol=NAME, or confirm the price's with "
            "--columns price=NAME."
        )
