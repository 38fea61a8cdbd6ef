"""Tells the rows that confirm a day's move from those that only fill a vendor's daily export.

Both have a split of 1 and no other action. A confirmation silences a warning, so in doubt a row is
not one. The word "real" is a confirmation in any file.
"""

from collections import defaultdict
from collections.abc import Mapping
from datetime import date, timedelta
from itertools import pairwise

from fdb.market.action_format import CONFIRMATION
from fdb.sources.reference_data.table import ReferenceTable

# These limits are judgements. Days that are no further apart than a long weekend are consecutive.
MAX_GAP = timedelta(days=4)
# A person leaves the other cells empty, and a program writes zeros. Rows with zeros are a program's
# if there are so many in all, or so many on consecutive days.
MIN_PADDED_ROWS, MIN_PADDED_RUN = 20, 3
# Rows without zeros are in doubt on so many consecutive days, and are a program's on so many.
MIN_DOUBTFUL_RUN, MIN_BARE_RUN = 5, 20


def are_padded_rows_fillers(table: ReferenceTable, rows: Mapping[int, tuple[str, date]]) -> bool:
    """Return True if the rows that have a 1 beside zeros or prices are only a daily export's.

    `rows` has each one's symbol and day.
    """
    is_many = len(rows) >= MIN_PADDED_ROWS or len(_longest_run(rows)) >= MIN_PADDED_RUN
    return is_many or not table.has_own_names


def are_bare_rows_fillers(table: ReferenceTable, rows: Mapping[int, tuple[str, date]]) -> bool:
    """Return True if the rows that have a 1 and nothing else are only a daily export's.

    `rows` has each one's symbol and day. A run of them that may be either is refused.
    """
    run = _longest_run(rows)
    if MIN_DOUBTFUL_RUN <= len(run) < MIN_BARE_RUN:
        table.refuse(
            run[0],
            f"{rows[run[0]][0]} has a 1 and nothing else on {len(run)} days in a row, which would "
            "confirm each day's move as real. If they are from a daily export, delete those rows. "
            f"If the moves are real, write {CONFIRMATION} in place of each 1.",
        )
    return len(run) >= MIN_BARE_RUN


def _longest_run(rows: Mapping[int, tuple[str, date]]) -> list[int]:
    """Return the longest run of rows that are one symbol's consecutive trading days."""
    by_symbol: dict[str, dict[date, int]] = defaultdict(dict)
    for row, (symbol, day) in rows.items():
        by_symbol[symbol][day] = row
    runs: list[list[int]] = [[]]
    for by_day in by_symbol.values():
        for previous, day in pairwise([date.min, *sorted(by_day)]):
            if day - previous > MAX_GAP:
                runs.append([])
            runs[-1].append(by_day[day])
    return max(runs, key=len)
