"""Suggests roles for columns that are too unclear to load unasked, for the user to confirm."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import polars as pl

from fdb.sources.files import column_names, time_text
from fdb.sources.files.bars import is_other_price
from fdb.sources.files.header import Header

# All are judgements. So many columns are searched, over at least so many rows.
MAX_COLUMNS, MIN_ROWS = 12, 5
# The columns of one bar are typically within this distance of each other, in logarithms.
MAX_BAR_RANGE = 0.25


def suggest_roles(header: Header, numeric: Sequence[int], time: int) -> dict[str, int]:
    """Return likely roles for some of the `numeric` columns, or none if nothing is likely.

    They are a bar in any order, a trade beside its quote, or the only name with a word for a price.
    `time` is the column of dates or times.
    """
    columns = [i for i in numeric if not is_other_price(header.names[i])][:MAX_COLUMNS]
    if len(header.rows) >= MIN_ROWS:
        bars = [bar for four in combinations(columns, 4) if (bar := _order_bar(header, four, time))]
        if len(bars) == 1:
            return bars[0]
    if not any(header.names) and len(columns) > 2:
        price, bid, ask = columns[:3]
        if header.are_near(columns[:3]) and header.share_between(bid, price, ask) == 1:
            return {"price": price}
    named = [
        i
        for i in columns
        if any(
            len(word) > 1 and column_names.role_name(word) in ("price", "close")
            for word in column_names.split_words(header.names[i])
        )
    ]
    return {"price": named[0]} if len(named) == 1 else {}


def _order_bar(header: Header, columns: Sequence[int], time: int) -> dict[str, int]:
    """Return the roles of four columns that make a bar in some order, or none if they do not.

    Of the two inside the range, the open is the one that is nearer to the other's previous value.
    """
    if not header.are_near(columns, MAX_BAR_RANGE):
        return {}
    means = np.nanmean(header.numbers(columns), axis=1)
    low, first, second, high = (columns[i] for i in np.argsort(means))
    if any(header.share_between(low, i, high) < 1 for i in (first, second)):
        return {}
    opens, closes = header.numbers([first, second])[
        :, :: -1 if _is_newest_first(header, time) else 1
    ]
    if np.nansum(np.abs(opens[1:] - closes[:-1])) > np.nansum(np.abs(closes[1:] - opens[:-1])):
        first, second = second, first
    return {"open": first, "high": high, "low": low, "close": second}


def _is_newest_first(header: Header, time: int) -> bool:
    """Return True if the first rows' times mostly fall, whichever way their dates are written."""
    cells = header.cells(time)
    if match := time_text.match_date(cells[0]):
        times = time_text.parse_text(pl.Series(cells), match[0])["wall"].drop_nulls().to_numpy()
    else:
        times = header.numbers([time])[0]
    return bool(np.nansum(np.sign(np.diff(times))) < 0)
