"""Refuses a column of sizes that is a running total of the day's volume."""

import re

import polars as pl

from fdb.common.times import DAY, DAY_SECONDS
from fdb.sources.files import column_names
from fdb.sources.files.errors import ReadError
from fdb.sources.files.layout import FileLayout

_CUMULATIVE = re.compile(r"(?i)cum|running|累计|累計")
# All are judgements. A running total falls at most once a day. It rises at least so often, and so
# many times for each fall, and by so many different amounts. Sizes hardly ever do that by chance.
MIN_RISES, MIN_RISES_PER_FALL, MIN_DISTINCT_RISES = 8, 3, 3


def refuse_running_total(layout: FileLayout, rows: pl.DataFrame) -> None:
    """Refuse intraday sizes that are cumulative by name or by value, unless the user chose them.

    `rows` comes from `FileLayout.sorted_prices`.
    """
    column, header = layout.roles.get("size"), layout.header
    is_chosen = "size" in layout.columns.explicit_roles
    if column is None or is_chosen or layout.is_dated or layout.bar_seconds >= DAY_SECONDS:
        return
    if not _CUMULATIVE.search(header.names[column]) and not _only_rises(layout, rows, column):
        return
    others = (
        header.reference(i)
        for i in layout.unused_columns
        if column_names.role_name(header.names[i]) == "size"
        and not _CUMULATIVE.search(header.names[i])
        and not _only_rises(layout, rows, i)
    )
    other = next(others, None)
    remedy = f"If {other} is each row's own, pass" if other else "To load the prices alone, pass"
    raise ReadError(
        f"{header.label(column)} seems to be a running total of the day, and not each row's own "
        f"size. {remedy} --columns size={other or 'none'}. If it is no total, name it as the size "
        "in that option."
    )


def _only_rises(layout: FileLayout, rows: pl.DataFrame, column: int) -> bool:
    """Return True if each symbol's numbers in a column rise unevenly, but for a reset each day."""
    sizes = rows.select("symbol", "utc", size=layout.numbers(rows, column, is_size=True))
    # Rows of one time may be in either order, so only their greatest number counts.
    sizes = sizes.filter(pl.col("size").is_finite() & (pl.col("size") >= 0))
    sizes = sizes.group_by("symbol", "utc", maintain_order=True).max()
    steps = sizes.select(pl.col("size").diff().over("symbol")).to_series()
    rises, n_falls = steps.filter(steps > 0), (steps < 0).sum()
    n_days = sizes.select("symbol", pl.col("utc") // DAY).n_unique()
    return (
        n_falls <= n_days
        and len(rises) >= max(MIN_RISES, MIN_RISES_PER_FALL * n_falls)
        and rises.round_sig_figs(6).n_unique() >= MIN_DISTINCT_RISES
    )
