"""Guesses the roles of columns without known names, where their content leaves no real doubt."""

from collections.abc import Mapping

import numpy as np

from fdb.common.arrays import Floats
from fdb.sources.files import column_names, time_text
from fdb.sources.files.errors import ReadError, quoted
from fdb.sources.files.header import Header
from fdb.sources.files.numbers import is_null_word, is_number
from fdb.sources.files.options import ReadOptions
from fdb.sources.files.suggestions import suggest_roles
from fdb.sources.files.time_formats import epoch_unit, usual_style

# These are Binance's dumps. T is a time in milliseconds or finer, B a boolean and N any number.
KNOWN_SHAPES = {
    "TNNNNNTNNNNN": "time open high low close size end",
    "NNNNTBB": "id price size - time",
    "NNNNTB": "id price size - time",
    "NNNNNTBB": "id price size - - time",
    "NNNNNTB": "id price size - - time",
}
SIDES = {"true", "false", "buy", "sell", "b", "s", "bid", "ask", "m", "l"}
COUNTERS = {"id", "no", "nr", "num", "number", "seq", "sequence", "index"}

# The thresholds below are judgements. Each trades refusing a file, whose columns the user must then
# name, against misreading one, and leans towards refusing.
MAX_SPREAD = 0.02  # An ask is within this share of its bid.
MIN_MATCHING_SHARE = 0.9  # Two columns are close if they are so in this share of rows.
MIN_ORDERED_SHARE = 0.97  # A quote may be crossed in the remaining rows.
MIN_BAR_SHARE = 0.8  # So many rows must be consistent as open, high, low and close.
MAX_HIGH_TO_LOW = 3
MAX_OUT_OF_ORDER_SHARE = 0.05  # Times may step against their direction this often.
MAX_PRICE_STEP = 0.05  # This bounds the median absolute change in the log of a price.
# The log of a size changes by more than this, and by so many times as much as that of its price.
MIN_SIZE_STEP = 0.1
MIN_SIZE_TO_PRICE_STEP = 5
MAX_PRICE_DISTANCE = 0.05  # A VWAP is within this share of the close.
MAX_RATIO_DRIFT = 0.02  # An adjusted close's ratio to the close varies by less than this share.


def unclear_columns_error(
    header: Header, cause: str, likely_roles: Mapping[str, int] | None = None
) -> ReadError:
    """Return an error that gives `cause`, lists the columns, and asks the user for --columns.

    It offers the `likely_roles`, if there are any.
    """
    listed = ",".join(f"{role}={header.reference(i)}" for role, i in (likely_roles or {}).items())
    offer = listed and f"If this is right, pass --columns {listed}."
    if any(header.names):
        return ReadError(
            f"{cause}. The columns are {', '.join(map(quoted, header.names[:20]))}. "
            + (offer or "Say which is which, like --columns time=NAME,price=NAME.")
        )
    return ReadError(
        f"the columns have no names, and {cause}. The first row is "
        f"{', '.join(map(quoted, header.rows[0].cells[:20]))}. "
        + (
            offer
            or "Say which is which, like --columns time=N,price=N,size=N, where each N is a "
            "column's number from 1."
        ),
        header.rows[0].line,
    )


def guess_roles(
    header: Header, known_roles: dict[str, int], options: ReadOptions
) -> dict[str, int]:
    """Complete `known_roles` by guessing from the columns' content, or raise `ReadError`."""
    kinds = "".join(_content_kind(header.cells(i)) for i in range(len(header.names))).rstrip("-")
    for shape, listed in KNOWN_SHAPES.items():
        if not known_roles and _matches_shape(kinds, shape):
            return {role: i for i, role in enumerate(listed.split()) if role != "-"}

    roles = dict(known_roles)
    if "time" not in roles and "date" not in roles:
        times = [
            i
            for i, kind in enumerate(kinds)
            if kind == "D" or (kind in "TS" and may_be_times(header, i))
        ]
        if not times or (len(times) > 1 and kinds[times[0]] == "S" and times[0]):
            raise unclear_columns_error(header, "it is not clear which holds the time")
        roles["time"] = times[0]
    time = min(roles[role] for role in ("date", "time") if role in roles)
    unassigned = [
        i
        for i, kind in enumerate(kinds)
        if i not in roles.values()
        and (kind in "NSW" or (kind == "T" and not may_be_times(header, i)))
    ]
    if (
        unassigned
        and unassigned[0] < time
        and kinds[unassigned[0]] == "W"
        and "symbol" not in roles
    ):
        roles["symbol"] = unassigned.pop(0)
    # Words that vary may be symbols, and numbers ahead of the time may be anything.
    is_unclear = any(len(set(header.cells(i))) > 1 for i in unassigned if kinds[i] == "W")
    numbers = [i for i in unassigned if kinds[i] != "W"]
    number_roles = (
        None
        if is_unclear or not numbers
        else _roles_of_numbers(_numeric_sample(header, numbers, options))
    )
    if number_roles is None or (
        len(numbers) > 1
        and (numbers[0] < time or _may_be_several_instruments(header, number_roles))
    ):
        likely_roles = suggest_roles(header, numbers, time)
        raise unclear_columns_error(header, "it is not clear which holds the price", likely_roles)
    return {role: i for role, i in zip(number_roles, numbers, strict=False) if role != "-"} | roles


def may_be_times(header: Header, column: int) -> bool:
    """Return True if a column of large numbers is nearly sorted and is not named like a counter.

    Such numbers may be epoch times. The others may be scaled prices, which rise and fall, or ids.
    """
    steps = np.diff(header.numbers([column])[0])
    n_against = min((steps > 0).sum(), (steps < 0).sum())
    is_counter = bool(COUNTERS & {*column_names.split_words(header.names[column])})
    return n_against <= MAX_OUT_OF_ORDER_SHARE * len(steps) and not is_counter


def _may_be_several_instruments(header: Header, guessed_roles: tuple[str, ...]) -> bool:
    """Return True if the columns have names and the guessed roles are not those of a bar.

    Under unknown names, two similar columns may be two instruments. Only a bar proves itself.
    """
    return any(header.names) and not {"close", "bid_close"} & {*guessed_roles}


def _content_kind(cells: list[str]) -> str:
    """Classify a column's cells by a letter.

    D is a date, C a time of day, S epoch seconds, T a finer epoch time, B a boolean or a side, N
    any other number, W words, and - nothing.
    """
    cells = [cell for cell in time_text.span_starts(cells) if not is_null_word(cell)]
    if not cells:
        return "-"
    if usual_style(cells):
        return "D"
    if unit := epoch_unit(cells):
        return "S" if unit == "s" else "T"
    if all(cell.lower() in SIDES for cell in cells):
        return "B"
    for kind, is_of_kind in (("N", is_number), ("C", time_text.is_clock)):
        if sum(map(is_of_kind, cells)) >= len(cells) / 2:
            return kind
    return "W"


def _matches_shape(kinds: str, shape: str) -> bool:
    """Return True if the columns' kinds match one of `KNOWN_SHAPES`.

    Where a number is expected a date or a time will do, since a large id or volume can look like
    one.
    """
    return len(kinds) == len(shape) and all(
        kind == expected or (expected == "N" and kind in "STD")
        for kind, expected in zip(kinds, shape, strict=True)
    )


def _numeric_sample(header: Header, columns: list[int], options: ReadOptions) -> Floats:
    """Parse columns of the first rows as (columns, rows), without rows that lack a price."""
    values = header.numbers(columns, options.decimal)
    return values[:, (values[0] > 0) & np.isfinite(values[:4]).all(axis=0)]


def _roles_of_numbers(columns: Floats) -> tuple[str, ...] | None:
    """Guess the roles of numeric columns, of shape (columns, rows), or return None if unclear.

    They may be a price, a bar, a bid and an ask, or a price and a size.
    """
    if len(columns) == 1:
        return ("price",)
    if not columns.size:
        return None
    if _are_bars(columns):
        return _bar_roles(columns)
    is_near = (np.abs(columns[1:] / columns[0] - 1) < MAX_SPREAD).mean(axis=1) > MIN_MATCHING_SHARE
    if is_near[0] and not is_near[1:].any():
        ordered_share = max((columns[1] >= columns[0]).mean(), (columns[1] <= columns[0]).mean())
        return ("bid", "ask") if ordered_share > MIN_ORDERED_SHARE else None
    if len(columns) == 2 and columns.shape[1] >= 5:
        # A price moves by small steps, and sizes jump about.
        logs = np.log(np.abs(columns) + 1e-12)  # A size may be zero or negative.
        price_step, size_step = np.median(np.abs(np.diff(logs)), axis=1)
        min_size_step = max(MIN_SIZE_STEP, MIN_SIZE_TO_PRICE_STEP * price_step)
        if price_step < MAX_PRICE_STEP and size_step > min_size_step:
            return ("price", "size")
    return None


def _are_bars(columns: Floats) -> bool:
    """Return True if the first four columns mostly behave as open, high, low and close."""
    if len(columns) < 4:
        return False
    opening, high, low, close = columns[:4]
    is_bar = (low <= np.minimum(opening, close)) & (np.maximum(opening, close) <= high)
    return bool((is_bar & (high < MAX_HIGH_TO_LOW * low)).mean() >= MIN_BAR_SHARE)


def _bar_roles(columns: Floats) -> tuple[str, ...] | None:
    """Return the roles of columns that start with a bar, with - for any to ignore, or else None.

    After the close may come a bar of asks, a VWAP or an adjusted close, and none of those is the
    size.
    """
    close = columns[3]

    def is_like_price(values: Floats) -> bool:
        """Return True if values stay near the close, or in a nearly constant ratio to it."""
        ratios = values / close
        is_near = np.mean(np.abs(ratios - 1) < MAX_PRICE_DISTANCE) > MIN_MATCHING_SHARE
        return bool(
            is_near or (np.ptp(values) > 0 and np.ptp(ratios) < MAX_RATIO_DRIFT * ratios.min())
        )

    for start in (4, 5):  # The bids may have a size of their own.
        if _are_bars(columns[start:]) and is_like_price(columns[start + 3]):
            spreads = columns[start + 3] / close - 1
            if not ((spreads >= 0) & (spreads < MAX_SPREAD)).mean() > MIN_MATCHING_SHARE:
                return None
            size = ["size"] if start == 5 else []
            return (*column_names.SIDED_ROLES[:4], *size, *column_names.SIDED_ROLES[4:])
    n_prices = next(
        (n for n, values in enumerate(columns[4:]) if not is_like_price(values)), len(columns)
    )
    return (*column_names.BAR_ROLES, *["-"] * n_prices, "size")
