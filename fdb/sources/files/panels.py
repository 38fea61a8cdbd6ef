"""Recognises wide tables, which set several symbols' columns side by side.

Many tickers, such as C, T and LOW, are also names of roles. So the table is judged as a whole, by
how its names are built and how its values behave, before any one name is given a role.
"""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from fdb.common.arrays import Floats
from fdb.sources.files import column_names, time_text
from fdb.sources.files.action_columns import action_kind
from fdb.sources.files.errors import ReadError
from fdb.sources.files.header import MAX_FIELD_DISTANCE, Header
from fdb.sources.files.header_levels import field_level
from fdb.sources.files.numbers import is_null_word, is_number
from fdb.sources.files.time_formats import epoch_unit, usual_style
from fdb.sources.files.unnamed_columns import MAX_SPREAD, may_be_times

# A price's log moves by less than this in a typical row. This and those below are judgements.
MAX_PRICE_STEP = 0.2
# A close lies between the low and the high in at least this share of even a careless vendor's bars.
MIN_SHARE_IN_RANGE = 0.5
# Only so many cells of a column, and so many columns of unknown name, are examined.
N_CELLS, N_COLUMNS = 20, 20
# The longest tickers in the US have four letters, but for a suffix. CLOSE and PRICE have five.
MAX_TICKER_LETTERS = 4
_TICKER = re.compile(r"[A-Z0-9^][A-Z0-9.=/^&_-]{0,14}")
_CLOCK_DIGITS = re.compile(r"\d\d?([0-5]\d){1,2}(\d{3})?")
_PRICE_SOURCES = {"close", "price", "bid", "bid_close", "ask_close"}
_FIELD_ROLES = {*column_names.PRICE_ROLES, *column_names.SIDED_ROLES, "size", "id"}


def assign_symbols(header: Header, requested_symbol: str | None) -> Header:
    """Return the header with each column's symbol and field, if one row of names shows them.

    The names may be like close_BTC, or may be tickers. Raise `ReadError` if the requested symbol's
    column may as well be an extra beside another instrument's prices.
    """
    if header.symbols or not any(header.names):
        return header
    columns = [i for i, name in enumerate(header.names) if name and not holds_times(header, i)]
    numeric = [i for i in columns if _holds_numbers(header, i)]
    if any(column_names.role_name(header.names[i]) == "symbol" for i in {*columns} - {*numeric}):
        return header
    labels = _split_names(header, numeric, requested_symbol)
    # Words beside the numbers suggest a row for each event, unless the symbol has a column or no
    # time is repeated.
    is_named = (requested_symbol or "").upper() in (header.names[i].upper() for i in numeric)
    if not labels and (numeric == columns or is_named or has_row_for_each_time(header)):
        labels = _ticker_names(header, numeric, requested_symbol)
    if not labels:
        return header
    pairs = [labels.get(i, (name, "")) for i, name in enumerate(header.names)]
    fields, symbols = zip(*pairs, strict=True)
    return replace(header, symbols=symbols, fields=fields)


def find_panel_columns(header: Header) -> dict[str, dict[str, int]]:
    """Return each symbol's columns by role, without the symbols that have no column of prices."""
    groups: dict[str, dict[str, int]] = defaultdict(dict)
    suggestions = [
        (suggestion[1], column, suggestion[0], symbol)
        for column, symbol in enumerate(header.symbols or ())
        if symbol and (suggestion := column_names.role_and_rank(header.field(column)))
    ]
    for _, column, role, symbol in sorted(suggestions):
        if role in _FIELD_ROLES:
            groups[symbol].setdefault(role, column)
    return {symbol: roles for symbol, roles in groups.items() if _PRICE_SOURCES & roles.keys()}


def holds_times(header: Header, column: int) -> bool:
    """Return True if a column's cells are dates or times, whatever its name."""
    cells = time_text.span_starts(header.cells(column, N_CELLS))
    name = header.names[column]
    role = column_names.role_name(name)
    if usual_style(cells):
        return True
    if role not in ("time", "date", "end"):
        return not role and bool(epoch_unit(cells)) and may_be_times(header, column)
    if epoch_unit(cells) or not _holds_numbers(header, column):
        return True
    # Whole numbers may be a clock's digits. A spreadsheet's day numbers run one way.
    if any(re.search(r"[.,]\d*[1-9]", cell) for cell in cells):
        return may_be_times(header, column) and (column == 0 or not _TICKER.fullmatch(name))
    if header.is_empty(column):
        return not _TICKER.fullmatch(name) or "0" in "".join(cells)
    may_be_ticker = not _is_field_word(name) and name != "TIME" and has_row_for_each_time(header)
    return not may_be_ticker or all(map(_CLOCK_DIGITS.fullmatch, cells))


def has_row_for_each_time(header: Header) -> bool:
    """Return True if the first column that has dates or times has none of them twice."""
    columns = range(min(len(header.names), N_COLUMNS))
    dated = next((i for i in columns if usual_style(header.cells(i, N_CELLS))), None)
    cells = [] if dated is None else header.cells(dated)
    return len({*cells}) == len(cells) > 1


def _holds_numbers(header: Header, column: int) -> bool:
    """Return True if most of a column's first cells are numbers, or if it has none.

    A column that is named for symbols holds codes, such as 7203, unless they have fractions.
    """
    cells = [cell for cell in header.cells(column, N_CELLS) if not is_null_word(cell)]
    if 2 * sum(map(is_number, cells)) < len(cells):
        return False
    if cells and column_names.role_name(header.names[column]) == "symbol":
        return header.has_fractions(column)
    return True


def _split_names(
    header: Header, columns: Collection[int], requested_symbol: str | None
) -> dict[int, tuple[str, str]]:
    """Split names such as close_BTC or SPY.Close into (field, symbol), all on the same side."""
    readings = [
        {
            i: parts
            for i in columns
            if (parts := _split_name(header.names[i], requested_symbol, is_field_first=is_first))
        }
        for is_first in (True, False)
    ]
    side: int | None = int(len(readings[1]) > len(readings[0]))
    if len(readings[0]) == len(readings[1]):
        side = field_level(*({field for field, _ in parts.values()} for parts in readings))
    labels = {} if side is None else readings[side]
    priced = {
        symbol
        for field, symbol in labels.values()
        if column_names.role_name(field) in _PRICE_SOURCES
    }
    plain = {i for i in columns if column_names.role_name(header.names[i]) in _PRICE_SOURCES}
    if any(map(_ends_with_field, priced)):
        return {}
    if not priced or any(
        column_names.role_name(header.names[i]) in ("close", "price") for i in plain - labels.keys()
    ):
        return {}
    if not plain:
        return labels
    # Some names are known as they stand, as BID_CLOSE, LAST_PRICE and close_USD are.
    fields = {field for field, _ in labels.values()}
    if len(priced) == 1 or (len(fields) == 1 and _are_one_instrument(header, columns)):
        return {}
    if requested_symbol in priced:
        return labels if fields != {"PRICE"} or not column_names.role_name(requested_symbol) else {}
    has_only_qualifiers = all(column_names.is_qualified(header.names[i]) for i in plain)
    is_mixed_case = not all(map(str.isupper, fields)) and not priced <= {"BID", "ASK", "MID"}
    return labels if has_only_qualifiers or is_mixed_case else {}


def _ends_with_field(symbol: str) -> bool:
    """Return True if a would-be symbol is part of a field's name, as in CH_OPENING_PRICE."""
    *others, last = column_names.split_words(symbol) or [""]
    return bool(others) and len(last) > 3 and column_names.is_field_name(last)


def _split_name(
    name: str, requested_symbol: str | None, *, is_field_first: bool
) -> tuple[str, str] | None:
    """Split a name into its longest known field and a symbol in capitals, or return None."""
    cuts = [separator.start() for separator in re.finditer(r"[_. :-]", name)]
    for cut in reversed(cuts) if is_field_first else cuts:
        field, symbol = (name[:cut], name[cut + 1 :])[:: 1 if is_field_first else -1]
        is_field = len(field) > 2 and (column_names.is_field_name(field) or action_kind(field))
        is_symbol = (
            symbol.isupper() or symbol == requested_symbol or re.fullmatch(r"\d{4,}", symbol)
        )
        if is_field and is_symbol:
            return field, symbol
    return None


def _ticker_names(
    header: Header, columns: Collection[int], requested_symbol: str | None
) -> dict[int, tuple[str, str]]:
    """Return ("price", symbol) for each column, if the columns are named by tickers."""
    names = {i: header.names[i] for i in columns}
    folded = (requested_symbol or "").upper()
    matches = [i for i, name in names.items() if name.upper() == folded]
    requested = min(matches, key=lambda i: names[i] != requested_symbol, default=None)
    first = names.get(0, "")
    if first and requested != 0 and not (_TICKER.fullmatch(first) or column_names.role_name(first)):
        del names[0]  # It may number the rows.
    if requested is None:
        is_wide = _are_tickers(header, names, requested_symbol)
    else:
        is_wide = _is_own_column(header, names, requested)
        names[requested] = str(requested_symbol)
    if is_wide and len({*names.values()}) < len(names):
        raise _ambiguity_error(header, names, "two columns have the same ticker")
    return {i: ("price", name) for i, name in names.items()} if is_wide else {}


def _is_own_column(header: Header, names: Mapping[int, str], requested: int) -> bool:
    """Return True if the column named like the requested symbol has that symbol's prices.

    It does not if it is a field, as the column LOW is in a file of Lowe's bars.
    """
    roles = {i: role for i, name in names.items() if (role := column_names.role_name(name))}
    sources = [i for i, role in roles.items() if role in _PRICE_SOURCES]
    if len(names) == 1:
        return not sources
    if not _moves_like_price(header, requested):
        return not sources and requested not in roles
    is_one_instrument = _are_one_instrument(header, names)
    if requested in roles and (is_one_instrument or sources == [requested]):
        return not is_one_instrument and _are_tickers(header, names, names[requested])
    has_field_word = any(_is_field_word(names[i]) for i in sources if i != requested)
    are_near = requested in roles and sources and header.are_near([requested, *sources])
    if are_near and not names[requested].isupper():
        return False
    if is_one_instrument or has_field_word or (are_near and len(roles) == len(names)):
        other = next(i for i in sources if i != requested)
        cause = f"either {names[requested]} or {names[other]} may hold the prices"
        raise _ambiguity_error(header, [requested, other], cause)
    # Beside its own volume, a column of prices is no panel.
    return len(names) > 2 or all(_moves_like_price(header, i) for i in roles)


def _are_tickers(header: Header, names: Mapping[int, str], requested_symbol: str | None) -> bool:
    """Return True if the names are tickers, each over an instrument's prices.

    They may be in lower case if they are short and their prices are far apart. If a symbol is
    requested, single letters may be so regardless, lest the ticker c be stored as its close.
    """
    roles = {i: role for i, name in names.items() if (role := column_names.role_name(name))}
    sources = [i for i, role in roles.items() if role in _PRICE_SOURCES]
    has_letter = bool(sources) and all(len(names[i]) == 1 for i in sources)
    is_any_case = requested_symbol and has_letter and all(len(names[i]) == 1 for i in roles)
    is_any_case = is_any_case or _are_unrelated_prices(header, names)
    tickers = [name.upper() if is_any_case else name for name in names.values()]
    # Beside prices under any other names, a lone C is likelier a ticker than the symbol's close.
    is_lone_letter = requested_symbol and has_letter and len(roles) == 1
    if len(names) < 2 or not (is_lone_letter or all(map(_TICKER.fullmatch, tickers))):
        return False
    has_field_word = any(_is_field_word(names[i]) for i in sources if names[i] != requested_symbol)
    are_joined = all(_split_name(name, None, is_field_first=True) for name in names.values())
    if has_field_word or are_joined or _are_one_instrument(header, names):
        return False
    examined = [i for i in {*roles, *[*names][:N_COLUMNS]} if len(_values(header, i))]
    if not examined or not all(_moves_like_price(header, i) for i in examined):
        return False
    if not sources:  # Two names that are not known may be those of a bid and an ask.
        return len(names) > 2 or len(examined) < 2 or not header.are_near(examined, MAX_SPREAD)
    if header.are_near(examined):
        return len(roles) < len(names) and has_letter and all(map(str.isupper, names.values()))
    # Whole numbers that change slowly may be the open interest, and a constant may be a lot's size.
    others = [i for i in examined if i != sources[0]]
    priced = [i for i in others if header.has_fractions(i) or roles.get(i) == "time"]
    return any(np.ptp(_values(header, i)) > 0 for i in priced)


def _are_unrelated_prices(header: Header, names: Mapping[int, str]) -> bool:
    """Return True if three or more short names head fractional numbers that are not one bar's."""
    return (
        len(names) > 2
        and all(len(name) <= MAX_TICKER_LETTERS + 1 for name in names.values())
        and all(map(header.has_fractions, [*names][:3]))
        and not header.are_near([*names][:3])
    )


def _are_one_instrument(header: Header, columns: Collection[int]) -> bool:
    """Return True if the values bear out the names as those of a bar, a quote or a trade."""
    roles = {column_names.role_name(header.names[i]): i for i in sorted(columns, reverse=True)}
    prices = [roles[role] for role in ("close", "price") if role in roles]
    if prices and "size" in roles and not _moves_like_price(header, roles["size"]):
        return True
    if {"bid", "ask"} <= roles.keys() and header.are_near([roles["bid"], roles["ask"]], MAX_SPREAD):
        return True
    if not {"high", "low"} <= roles.keys():
        return False
    low, high = roles["low"], roles["high"]
    return any(
        header.share_between(low, price, high) >= MIN_SHARE_IN_RANGE
        and header.are_near([low, price, high], 5 * MAX_FIELD_DISTANCE)
        for price in prices
    )


def _is_field_word(name: str) -> bool:
    """Return True if a role's name is too long for a ticker, or is a word not in capitals."""
    return len(name) > (MAX_TICKER_LETTERS if name.isupper() else 1)


def _values(header: Header, column: int) -> Floats:
    """Return a column's numbers in the first rows, without the missing ones."""
    values = header.numbers([column])[0]
    return values[np.isfinite(values)]


def _moves_like_price(header: Header, column: int) -> bool:
    """Return True if a column's numbers are nearly all positive, and move by small steps.

    One without numbers passes, since an instrument may have been listed later than the others.
    """
    values = _values(header, column)
    prices = values[values > 0]
    if len(prices) < 10 * (values < 0).sum() or (len(values) and not len(prices)):
        return False
    steps = np.abs(np.diff(np.log(prices)))  # A size may repeat for long, and then leap.
    return not steps.any() or bool(np.median(steps[steps > 0]) < MAX_PRICE_STEP)


def _ambiguity_error(header: Header, columns: Collection[int], cause: str) -> ReadError:
    """Return an error that gives `cause`, and offers the first two columns as the price."""
    choices = [f"--columns price={header.reference(i)}" for i in [*columns][:2]]
    return ReadError(f"{cause}. Pass {' or '.join(choices)}.")
