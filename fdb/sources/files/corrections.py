"""Finds the trades that a correction indicator, such as TAQ's, marks as cancelled or wrong."""

import re
import shlex

import polars as pl

from fdb.sources.files import column_names
from fdb.sources.files.errors import ReadError
from fdb.sources.files.layout import FileLayout

_INDICATOR = re.compile(r"(tr|trade)?corr(ection)?(ind|indicator|code|flag)?")
# In TAQ's specification, 0 is a regular trade and 1 has its corrected values. The higher codes are
# cancelled or erroneous trades, and the records that cancel or correct them.
LAST_GOOD_CODE = 1
# Both are judgements. Marked trades get only a note if they are at most this share of the rows, and
# each is within this share of the price of a good trade beside it.
MAX_MARKED_SHARE, MAX_PRICE_DISTANCE = 1e-4, 0.005


class CorrectionCheck:
    """A check of a table of trades for those that an unread correction indicator marks.

    Every batch is given to `add`, and `finish` follows the last.
    """

    def __init__(self, layout: FileLayout) -> None:
        self._layout = layout
        indicators = (
            i
            for i in layout.unused_columns
            if _INDICATOR.fullmatch(column_names.normalise(layout.header.names[i]))
        )
        self._column = next(indicators, None) if "price" in layout.roles else None
        self._codes: set[str] = set()
        self._n_rows = self._n_marked = 0
        self._has_stray_price = False

    def add(self, batch: pl.DataFrame) -> None:
        """Count a batch's marked trades, and compare their prices with their neighbours'."""
        if self._column is None:
            return
        self._n_rows += len(batch)
        codes = batch[str(self._column)].cast(pl.String).str.strip_chars()
        is_marked = (codes.cast(pl.Float64, strict=False).fill_nan(0) > LAST_GOOD_CODE).fill_null(
            False
        )
        if not is_marked.any():
            return
        self._codes |= {*codes.filter(is_marked)}
        self._n_marked += int(is_marked.sum())
        prices = self._layout.numbers(batch, self._layout.price_column)
        good = prices.set(is_marked, None).forward_fill().backward_fill()
        is_near = ((prices / good - 1).abs() <= MAX_PRICE_DISTANCE).fill_null(False)
        self._has_stray_price |= not is_near.filter(is_marked).all()

    def finish(self) -> list[str]:
        """Refuse the table for its marked trades, or return a note if they are rare and in line."""
        if self._column is None or not self._codes:
            return []
        header = self._layout.header
        condition = f"{header.reference(self._column)}!={','.join(sorted(self._codes))}"
        finding = (
            f"{header.label(self._column)} marks {self._n_marked:,} of {self._n_rows:,} trades as "
            "cancelled or corrected"
        )
        option = f"--where {shlex.quote(condition)}"
        if self._has_stray_price or self._n_marked > MAX_MARKED_SHARE * self._n_rows:
            raise ReadError(f"{finding}. To leave them out, pass {option}.")
        return [
            f"{finding}. Their prices are in line, so they were kept, and count as volume. To "
            f"leave them out, load the file again with --replace {option}"
        ]
