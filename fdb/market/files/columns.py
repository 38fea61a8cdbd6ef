"""Gives each column its role: from the user's word, else its name, else its content."""

from collections import defaultdict
from dataclasses import dataclass

from fdb.errors import suggest
from fdb.market.files import names, time_text
from fdb.market.files.header import Header
from fdb.market.files.numbers import NULL_WORDS, is_number
from fdb.market.files.options import ReadOptions
from fdb.market.files.problems import FileProblem
from fdb.market.files.time_formats import epoch_unit, usual_style
from fdb.market.files.unnamed import guess_roles, refuse_to_guess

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
VALUE_ROLES = (*names.PRICE_ROLES, "size", "id")
Roles = dict[str, int]


@dataclass(frozen=True)
class Columns:
    """`shared` has the time and symbol. `values` has the rest: once, or for each symbol of a
    table that sets symbols side by side."""

    shared: Roles
    values: dict[str | None, Roles]
    is_guessed: bool = False


def find_columns(header: Header, options: ReadOptions) -> Columns:
    given, is_complete = _parse_given(options.columns, header)
    roles: Roles = {} if is_complete else _by_name(header, taken=set(given.values()))
    has_given_price = any(given.get(role) is not None for role in ("price", "close", "bid"))
    if has_given_price:
        roles = {
            role: i for role, i in roles.items() if role not in ("price", "close", "bid", "ask")
        }
    if "time" in given or "date" in given:
        roles = {role: i for role, i in roles.items() if role not in ("time", "date", "end")}
    roles = {role: i for role, i in (roles | given).items() if i is not None}

    side_by_side = {} if has_given_price else _side_by_side(header)
    is_guessed = False
    if not side_by_side and not any(role in roles for role in names.PRICE_ROLES):
        roles, is_guessed = guess_roles(header, roles, options), True
        roles = {role: i for role, i in roles.items() if given.get(role, i) is not None}
    if not is_complete and "time" not in given:
        roles = _with_best_time(header, roles, options, keep_date="date" in given)
    if "time" not in roles and "date" not in roles:
        raise refuse_to_guess(header, "no column is known to hold the time")

    shared = {role: i for role, i in roles.items() if role not in VALUE_ROLES}
    own = {role: i for role, i in roles.items() if role in VALUE_ROLES}
    groups: dict[str | None, Roles] = dict(side_by_side.items()) or {None: own}
    values = {symbol: _one_price(header, group) for symbol, group in groups.items()}
    return Columns(shared, values, is_guessed)


def _parse_given(text: str | None, header: Header) -> tuple[dict[str, int | None], bool]:
    """Roles from --columns, and whether it lists all columns in order rather than a few by name."""
    if not text:
        return {}, False
    items = [item.strip() for item in text.split(",")]
    is_list = not any("=" in item for item in items)
    if is_list and len(items) > len(header.names):
        raise FileProblem(
            f"--columns lists {len(items)} columns and the file has {len(header.names)}."
        )
    given: dict[str, int | None] = {}
    for position, item in enumerate(items):
        word, _, column = item.partition("=")
        if is_list and word in ("", "-", "_", "skip"):
            continue
        role = word.strip() if word.strip() in ROLES else (names.role_of(word) or ("",))[0]
        if role not in ROLES:
            hint = " Write - for a column to ignore." if is_list else ""
            raise FileProblem(f"in --columns, {word!r} is not a role. {suggest(word, ROLES)}{hint}")
        if role in given:
            raise FileProblem(f"--columns gives {role} twice.")
        given[role] = position if is_list else _locate(column.strip(), header)
    return given, is_list


def _locate(column: str, header: Header) -> int | None:
    for spell in (str, str.lower):
        if column and spell(column) in (spelt := [spell(name) for name in header.names]):
            return spelt.index(spell(column))
    if column.isdecimal() and 1 <= int(column) <= len(header.names):
        return int(column) - 1
    if column == "none":
        return None
    numbers = f"Columns are numbered from 1 to {len(header.names)}."
    hint = suggest(column, header.names) if any(header.names) else numbers
    raise FileProblem(f"in --columns, there is no column {column!r}. {hint}")


def _by_name(header: Header, taken: set[int | None]) -> Roles:
    ranked = defaultdict(list)
    for column, name in enumerate(header.names):
        if column not in taken and (found := names.role_of(name)):
            # An empty column loses to any other: a quote file may have one for the last trade.
            is_empty = all(cell.lower() in NULL_WORDS for cell in header.cells(column))
            ranked[found[0]].append((is_empty, found[1], column))
    if ranked["bid"] and ranked["ask"] and all(is_empty for is_empty, _, _ in ranked["price"]):
        del ranked["price"]
    for role in ("price", "close"):
        best = sorted(ranked[role])[:2]
        if len(best) == 2 and best[0][:2] == best[1][:2] and not _side_by_side(header):
            raise refuse_to_guess(header, f"two columns may be the {role}")
    return {role: min(found)[2] for role, found in ranked.items() if found}


def _side_by_side(header: Header) -> dict[str, Roles]:
    """The columns of each symbol, where they are named like close_BTC or sit under a ticker row."""
    groups: dict[str, Roles] = defaultdict(dict)
    by_rank = sorted(enumerate(header.names), key=lambda c: (names.role_of(c[1]) or ("", 0))[1])
    for column, name in by_rank:
        role = (names.role_of(name) or ("",))[0]
        if header.symbols and column and role in VALUE_ROLES:
            groups[header.symbols[column]].setdefault(role, column)
        elif split := names.split_symbol(name):
            groups[split[1]].setdefault(split[0], column)
        elif role in ("close", "price") and not header.symbols:
            return {}
    priced = {s: roles for s, roles in groups.items() if {"close", "price", "bid"} & set(roles)}
    return priced if len(priced) > 1 or not _has_plain_price(header) else {}


def _has_plain_price(header: Header) -> bool:
    roles = [(names.role_of(name) or ("",))[0] for name in header.names]
    return not header.symbols and ("close" in roles or "price" in roles)


def _with_best_time(
    header: Header, roles: Roles, options: ReadOptions, *, keep_date: bool
) -> Roles:
    """Choose among the columns that tell the time. One that needs no zone is best."""
    others = {role: i for role, i in roles.items() if role not in ("time", "date")}
    named = [roles[role] for role in ("time", "date") if role in roles]
    unnamed = [i for i in range(len(header.names)) if i not in roles.values()]
    also_named = [i for i in unnamed if (names.role_of(header.names[i]) or ("",))[0] == "time"]
    kinds = {i: _time_kind(header.cells(i)) for i in named + unnamed}
    # Unless its name says so, a column of large numbers is more likely ids than times.
    kinds |= {i: None for i in unnamed if i not in also_named and kinds[i] == "epoch"}
    candidates = named + also_named or ([] if "end" in roles else unnamed)

    def first(columns: list[int], *wanted: str | None) -> int | None:
        return next((i for i in columns if kinds[i] in wanted), None)

    date = roles["date"] if keep_date else first(candidates + unnamed, "date")
    clock = first(named + unnamed, "clock")
    if clock is None and "time" in roles and kinds[roles["time"]] is None:
        clock = roles["time"]
    is_described = bool(options.time_format or options.time_unit)
    whole = first(candidates, "epoch", "zoned")
    if whole is None:
        whole = first(candidates, "naive")
    if whole is not None and not keep_date and not (is_described and clock is not None):
        return others | {"time": whole}
    if clock is not None and (date := roles.get("date") if date is None else date) is not None:
        return others | {"date": date, "time": clock}
    if not named and date is None and "end" in roles:
        return others | {"time": roles["end"]}
    found = next((i for i in (clock, date, *named) if i is not None), None)
    return others if found is None else others | {"time": found}


def _time_kind(cells: list[str]) -> str | None:
    if usual_style(cells):
        matches = [found[1] for cell in cells if (found := time_text.match_date(cell))]
        if not any(int(match["hour"] or 0) or int(match["minute"] or 0) for match in matches):
            return "date"
        return "zoned" if matches[0]["sign"] or matches[0]["zone"] else "naive"
    if cells and sum(map(time_text.is_clock, cells)) >= len(cells) / 2:
        return "clock"
    return "epoch" if epoch_unit(cells) else None


def _one_price(header: Header, roles: Roles) -> Roles:
    """Reduce to one source of the price: a bar's close, a trade, or both sides of a quote."""
    roles = dict(roles)
    if "price" in roles and "close" in roles:
        # Beside a trade's price, a lone close is the previous day's.
        has_range = "high" in roles and "low" in roles
        is_price = sum(map(is_number, header.cells(roles["price"]))) > 0
        del roles["price" if has_range or not is_price else "close"]
    if "price" in roles and {"high", "low"} <= set(roles):
        roles["close"] = roles.pop("price")
    if "close" in roles:
        kept = ["open", "high", "low", "close", "size"]
    elif "price" in roles:
        kept = ["price", "size", "id"]
    elif "bid" in roles and "ask" in roles:
        kept = ["bid", "ask"]
    else:
        raise refuse_to_guess(header, "no column is known to hold the price or the close")
    return {role: roles[role] for role in kept if role in roles}
