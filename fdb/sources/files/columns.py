"""Gives each column its role: from the user's option, else from its name, else its content."""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from fdb.common.errors import suggest
from fdb.sources.files import column_names
from fdb.sources.files.action_columns import find_action_columns
from fdb.sources.files.bars import (
    drop_inferred_range,
    infer_bar_roles,
    is_adjusted,
    is_own_close,
    resolve_bar_columns,
)
from fdb.sources.files.errors import ReadError
from fdb.sources.files.header import Header
from fdb.sources.files.numbers import is_number
from fdb.sources.files.options import ReadOptions
from fdb.sources.files.panels import (
    assign_symbols,
    find_panel_columns,
    has_row_for_each_time,
    holds_times,
)
from fdb.sources.files.time_columns import choose_time_columns
from fdb.sources.files.unnamed_columns import guess_roles, unclear_columns_error

ROLES = (
    "time",
    "date",
    "price",
    "size",
    "bid",
    "ask",
    "open",
    "high",
    "low",
    "close",
    "id",
    "symbol",
)
PRICE_SOURCES = ("price", "close", "bid", "ask", *column_names.SIDED_ROLES)
VALUE_ROLES = (*column_names.PRICE_ROLES, *column_names.SIDED_ROLES, "size", "id")
# Both are judgements. A price is within this distance of the bid, in logarithms, and quotes are
# moving if the first rows have so many different bids.
MAX_DISTANCE_FROM_BID, MIN_MOVING_BIDS = 0.5, 5
Roles = dict[str, int]  # The index of the column that has each role.


class ColumnCandidate(NamedTuple):
    """A column whose name suggests some role. The best candidate sorts first."""

    is_empty: bool
    rank: int
    column: int


@dataclass(frozen=True)
class ColumnRoles:
    """The index of the column that has each role, such as time, close or size.

    `shared` has the time and symbol columns. `values` has the rest: under None, or under each
    symbol of a table that sets symbols side by side. `is_guessed` says that the price was found
    from the content alone, and `explicit_roles` are those that the user assigned. `actions` has
    the columns of splits, dividends and contracts, under the same keys as `values`.
    """

    shared: Roles
    values: dict[str | None, Roles]
    is_guessed: bool = False
    explicit_roles: Collection[str] = ()
    actions: dict[str | None, Roles] = field(default_factory=dict)


def find_columns(
    header: Header, options: ReadOptions, requested_symbol: str | None = None
) -> ColumnRoles:
    """Assign roles to a table's columns, or raise `ReadError` if they are unclear.

    `requested_symbol` is the symbol that is being loaded, if the user named one.
    """
    explicit, is_complete = _parse_columns_option(options.columns, header)
    has_explicit_price = any(explicit.get(role) is not None for role in ("price", "close", "bid"))
    if not has_explicit_price:
        if header.doubt:
            raise unclear_columns_error(header, header.doubt)
        header = assign_symbols(header, requested_symbol)
    panel = _panel_roles(header, explicit, options.columns or "")
    taken = {*explicit.values(), *(i for i, symbol in enumerate(header.symbols or ()) if symbol)}
    ranked = {} if is_complete else _candidates_by_name(header, taken)
    overruled = {*PRICE_SOURCES} if has_explicit_price else set()
    if "time" in explicit or "date" in explicit:
        overruled |= {"time", "date", "end"}
    ranked = {
        role: columns for role, columns in ranked.items() if role not in {*overruled, *explicit}
    }
    if not panel:
        _refuse_ties(header, ranked)
        ranked = _check_against_quotes(header, ranked)
    named = {role: columns[0].column for role, columns in ranked.items()}
    roles = {role: i for role, i in (named | explicit).items() if i is not None}

    has_price = bool(roles.keys() & {*column_names.PRICE_ROLES, *column_names.SIDED_ROLES})
    is_guessed = not panel and not has_price
    if not is_guessed and not panel and not is_complete and not roles.keys() & {*PRICE_SOURCES}:
        inferred = infer_bar_roles(header, roles)
        roles |= {role: i for role, i in inferred.items() if role not in explicit}
    if is_guessed:
        roles = guess_roles(header, roles, options)
        roles = {role: i for role, i in roles.items() if explicit.get(role, i) is not None}
    if not is_complete and "time" not in explicit:
        roles = choose_time_columns(header, roles, options, keep_date="date" in explicit)
    if "time" not in roles and "date" not in roles:
        raise unclear_columns_error(header, "no column is known to hold the time")

    shared = {role: i for role, i in roles.items() if role not in VALUE_ROLES}
    values: dict[str | None, Roles] = {
        symbol: _choose_price_columns(header, symbol_roles, (), explicit)
        for symbol, symbol_roles in panel.items()
    }
    if not panel:
        candidates = [*ranked.get("close", ()), *ranked.get("price", ())]
        closes = [candidate.column for candidate in candidates if not candidate.is_empty]
        value_roles = {role: i for role, i in roles.items() if role in VALUE_ROLES}
        values[None] = _choose_price_columns(header, value_roles, closes, explicit)
    used = {i for group in (shared, *values.values()) for i in group.values()}
    actions = find_action_columns(header, used)
    return ColumnRoles(shared, values, is_guessed, explicit.keys(), actions)


def _panel_roles(
    header: Header, explicit: Mapping[str, int | None], columns_option: str
) -> dict[str, Roles]:
    """Return each symbol's columns by role, or an empty dict if the table is not wide.

    A field that the user chose by name is each symbol's own. A price that was chosen by its
    position selects one symbol.
    """
    if not header.symbols:
        return {}
    panel = find_panel_columns(header)
    chosen = {role: i for role, i in explicit.items() if role in VALUE_ROLES}
    prices = [i for role, i in chosen.items() if role in PRICE_SOURCES and i is not None]
    if prices:
        is_by_name = f"={header.names[prices[0]].lower()}" in columns_option.lower()
        symbols = header.symbols if is_by_name else [header.symbols[prices[0]]]
        panel = {
            symbol: {r: i for r, i in panel.get(symbol, {}).items() if r not in PRICE_SOURCES}
            for symbol in symbols
            if symbol
        }
    columns = {(symbol, header.field(i)): i for i, symbol in enumerate(header.symbols)}
    for symbol, roles in panel.items():
        for role, column in chosen.items():
            roles.pop(role, None)
            if column is not None and (symbol, header.field(column)) in columns:
                roles[role] = columns[symbol, header.field(column)]
    panel = {symbol: roles for symbol, roles in panel.items() if roles.keys() & {*PRICE_SOURCES}}
    if not panel and not prices:
        raise unclear_columns_error(header, "no column is known to hold the price or the close")
    return panel


def _parse_columns_option(text: str | None, header: Header) -> tuple[dict[str, int | None], bool]:
    """Parse --columns into each role's column, and whether it lists all the columns in order.

    A role that is given as none maps to None, which means that no column has it.
    """
    if not text:
        return {}, False
    items = [item.strip() for item in text.split(",")]
    is_list = not any("=" in item for item in items)
    if is_list and len(items) > len(header.names):
        raise ReadError(
            f"--columns lists {len(items)} columns and the file has {len(header.names)}."
        )
    roles: dict[str, int | None] = {}
    for position, item in enumerate(items):
        word, _, column = item.partition("=")
        if is_list and word in ("", "-", "_", "skip"):
            continue
        role = word.strip() if word.strip() in ROLES else column_names.role_name(word)
        if role not in ROLES:
            hint = " Write - for a column to ignore." if is_list else ""
            raise ReadError(f"in --columns, {word!r} is not a role. {suggest(word, ROLES)}{hint}")
        if role in roles:
            raise ReadError(f"--columns gives {role} twice.")
        if is_list:
            roles[role] = position
        elif column.strip() == "none" and "none" not in header.names:
            roles[role] = None
        else:
            roles[role] = header.locate(column.strip(), "--columns")
    return roles, is_list


def _candidates_by_name(
    header: Header, taken: Collection[int | None]
) -> dict[str, list[ColumnCandidate]]:
    """Return the candidates for each role, best first, from the names of columns not `taken`."""
    ranked = defaultdict(list)
    for column, name in enumerate(header.names):
        if column not in taken and (suggestion := column_names.role_and_rank(name)):
            role, rank = suggestion
            if role == "symbol" and (
                header.has_fractions(column) or {*header.cells(column)} == {"NaN"}
            ):
                continue  # These are the prices of a ticker such as COIN.
            if role == "time" and _is_ticker_t(header, column):
                continue
            if role in PRICE_SOURCES and len(name) == 1 and _has_only_words(header, column):
                continue  # Alpaca's c has a quote's conditions.
            # An empty column loses to any other: a quote file may have one for the last trade.
            ranked[role].append(ColumnCandidate(header.is_empty(column), rank, column))
    if ranked["bid"] and ranked["ask"] and all(price.is_empty for price in ranked["price"]):
        del ranked["price"]
    if ranked["close"]:
        ranked["price"] = [
            price for price in ranked["price"] if price.rank < column_names.RANK_BY_WORDS
        ]
    return {role: sorted(candidates) for role, candidates in ranked.items() if candidates}


def _has_only_words(header: Header, column: int) -> bool:
    """Return True if a column has something in the first rows, and no digit."""
    return not header.is_empty(column) and not any(map(str.isdigit, "".join(header.cells(column))))


def _is_ticker_t(header: Header, column: int) -> bool:
    """Return True if a column named t has prices, beside a column that has the times."""
    is_named_t = header.names[column].lower() == "t"
    return is_named_t and has_row_for_each_time(header) and not holds_times(header, column)


def _check_against_quotes(
    header: Header, ranked: Mapping[str, list[ColumnCandidate]]
) -> dict[str, list[ColumnCandidate]]:
    """Return the candidates without any "price" that a bid and an ask show to be something else.

    A name such as price_level only suggests a price. A lone close that stands still while the
    quotes move may be the previous day's, and is refused.
    """
    checked = dict(ranked)
    if not {"bid", "ask"} <= ranked.keys():
        return checked
    bid, ask = ranked["bid"][0].column, ranked["ask"][0].column
    price = ranked["price"][0] if "price" in ranked else None
    if (
        price
        and price.rank == column_names.RANK_BY_WORDS
        and not header.are_near([bid, price.column], MAX_DISTANCE_FROM_BID, default=True)
    ):
        del checked["price"]
    if "close" in ranked and "price" not in checked:
        close = ranked["close"][0].column
        if len({*header.cells(close)}) == 1 and len({*header.cells(bid)}) >= MIN_MOVING_BIDS:
            raise ReadError(
                f"{header.label(close)} stays the same while the quotes move, as the previous "
                f"day's close would. Pass --columns bid={header.reference(bid)},"
                f"ask={header.reference(ask)} or --columns close={header.reference(close)}."
            )
    return checked


def _refuse_ties(header: Header, ranked: Mapping[str, Sequence[ColumnCandidate]]) -> None:
    """Refuse a table in which two columns are equally likely to be the price, or the close."""
    for role in ("price", "close"):
        best = ranked.get(role, [])[:2]
        if len(best) == 2 and (best[0].is_empty, best[0].rank) == (best[1].is_empty, best[1].rank):
            raise unclear_columns_error(header, f"two columns may be the {role}")


def _choose_price_columns(
    header: Header, roles: Roles, close_candidates: Sequence[int], explicit_roles: Collection[str]
) -> Roles:
    """Reduce value columns to one source of the price: a bar, a trade, or both sides of a quote.

    `explicit_roles` are those that the user assigned.
    """
    roles = dict(roles)
    price_columns = [roles[role] for role in ("close", "price") if role in roles]
    if not price_columns and (sided := _quote_bar_roles(roles)):
        roles = sided
        price_columns = [sided["close"]]
    if price_columns and {"high", "low"} <= roles.keys():
        roles = resolve_bar_columns(
            header, roles, close_candidates or price_columns, explicit_roles
        )
    elif len(price_columns) == 2:
        has_prices = any(map(is_number, header.cells(roles["price"])))
        is_close = not has_prices or ("price" not in explicit_roles and is_own_close(header, roles))
        del roles["price" if is_close else "close"]
    elif price_columns and any(header.names):
        name = header.names[price_columns[0]]
        if is_adjusted(name) or (
            explicit_roles and column_names.role_name(name) not in ("close", "price")
        ):
            roles = drop_inferred_range(roles, explicit_roles)
    if "close" in roles:
        kept = [
            *column_names.BAR_ROLES,
            "size",
            *(f"ask_{part}" for part in column_names.BAR_ROLES if part in roles),
        ]
    elif "price" in roles:
        kept = ["price", "size", "id"]
    elif "bid" in roles and "ask" in roles:
        kept = ["bid", "ask"]
    else:
        raise unclear_columns_error(header, "no column is known to hold the price or the close")
    is_sided = "bid_close" in roles and roles["bid_close"] == roles.get("close")
    return {role: roles[role] for role in kept if role in roles and (is_sided or "_" not in role)}


def _quote_bar_roles(roles: Roles) -> Roles | None:
    """Map a bar of bids, or else of asks, to the plain roles. Return None if there is neither.

    Asks keep their own roles too, and are later averaged with the bids.
    """
    sides = [side for side in ("bid", "ask") if f"{side}_close" in roles]
    if not sides:
        return None
    parts = [
        part for part in column_names.BAR_ROLES if all(f"{side}_{part}" in roles for side in sides)
    ]
    others = {role: i for role, i in roles.items() if role not in column_names.BAR_ROLES}
    return others | {part: roles[f"{sides[0]}_{part}"] for part in parts}
