"""Checks a bar's columns against each other, and chooses its close among several."""

import re
from collections.abc import Collection, Mapping, Sequence
from itertools import permutations

import numpy as np

from fdb.sources.files import column_names
from fdb.sources.files.errors import ReadError
from fdb.sources.files.header import Header

# These are shares of the first bars in which a column lies between the low and the high. All are
# judgements, since vendors' errors leave a few bars outside their range. A candidate for the close
# fits above the first. Below the second, the columns are mislabelled if another order fits. Below
# the third, an open or close is not on the scale of the range.
MIN_FITTING_SHARE = 0.9
MIN_PLAUSIBLE_SHARE = 0.5
MIN_RELATED_SHARE = 0.2
# A column that is named so lies in a bar's range without being its close.
_NOT_A_CLOSE = re.compile(r"av(era)?g|mean|wap|vw|median|typical|prev|prior|yest|[se]ma\d*$|^ma\d")


def resolve_bar_columns(
    header: Header,
    roles: Mapping[str, int],
    close_candidates: Sequence[int],
    explicit_roles: Collection[str],
) -> dict[str, int]:
    """Choose a bar's close, check it against the high and low, and return each role's column.

    `roles` has a high and a low, `close_candidates` has the likeliest column first, and
    `explicit_roles` are those that the user assigned. If an adjusted or assigned close lies outside
    the range, the open, high and low are dropped. Columns that are mislabelled, or that have
    nothing to do with the range, are refused.
    """

    def share_inside(column: int) -> float:
        """Return the share of the first bars in which a column is between the low and the high."""
        return header.share_between(roles["low"], column, roles["high"])

    shares = {column: share_inside(column) for column in close_candidates}
    fitting = [column for column in close_candidates if shares[column] >= MIN_FITTING_SHARE]
    close = (
        _choose_close(header, roles, fitting)
        if fitting
        else max(close_candidates, key=shares.__getitem__)
    )
    bar = {**roles, "close": close}
    is_other_series = (
        "close" in explicit_roles or "price" in explicit_roles or is_adjusted(header.names[close])
    )
    if (
        shares[close] < MIN_FITTING_SHARE
        and is_other_series
        and not {"high", "low"} & {*explicit_roles}
    ):
        return drop_inferred_range(bar, explicit_roles)
    role = min(
        (role for role in ("open", "close") if role in bar), key=lambda r: share_inside(bar[r])
    )
    if share_inside(bar[role]) >= MIN_PLAUSIBLE_SHARE:
        return bar
    finding = (
        f"in most bars the {role} ({header.label(bar[role])}) is below the low "
        f"({header.label(bar['low'])}) or above the high ({header.label(bar['high'])})"
    )
    if true_roles := _fitting_order(header, bar):
        listed = ",".join(f"{role}={header.reference(i)}" for role, i in true_roles.items())
        advice = f", so the columns are not what they are called. They fit as --columns {listed}."
    elif share_inside(bar[role]) < MIN_RELATED_SHARE:
        advice = (
            ", as if only some of them were adjusted. To load the closes alone, pass "
            "--columns open=none,high=none,low=none."
        )
    else:
        return bar
    raise ReadError(finding + advice, header.rows[0].line)


def infer_bar_roles(header: Header, roles: Mapping[str, int]) -> dict[str, int]:
    """Find by their values the columns of a bar whose close has no known name, or return none.

    The close lies in the range and is no average. Of several such columns, it is the one that
    follows the open, high and low.
    """
    unknown = [
        i
        for i, name in enumerate(header.names)
        if i not in roles.values()
        and not column_names.role_name(name)
        and not is_other_price(name)
        and np.nansum(header.numbers([i])) > 0
    ]
    known = {role: roles[role] for role in column_names.BAR_ROLES if role in roles}
    if not known:
        return {}
    if not {"high", "low"} <= known.keys():  # The rest must then be in their usual places.
        role, column = next(iter(known.items()))
        bar = {
            r: i
            for i, r in enumerate(
                column_names.BAR_ROLES, column - column_names.BAR_ROLES.index(role)
            )
        }
        is_free = all(known[r] == i if r in known else i in unknown for r, i in bar.items())
        return bar if is_free and _fits(header, bar) else {}
    fitting = [
        i
        for i in unknown
        if _fits(header, {"low": roles["low"], "high": roles["high"], "close": i})
    ]
    if len(fitting) > 1 and max(known.values()) + 1 not in fitting:
        raise _two_closes_error(header, *fitting[:2])
    return {"close": min(fitting, key=lambda i: i != max(known.values()) + 1)} if fitting else {}


def is_own_close(header: Header, roles: Mapping[str, int]) -> bool:
    """Return True if a close beside a price, with no range to test it by, is each row's own.

    Beside trades, a close is the previous day's, and stands still while they move.
    """
    if roles.keys() & {"bid", "ask"} or is_adjusted(header.names[roles["close"]]):
        return False
    values = header.numbers([roles["close"], roles["price"]])
    closes, prices = values[:, (values > 0).all(axis=0)]
    n_closes, n_prices = len(np.unique(closes)), len(np.unique(prices))
    if n_closes < 2 or 2 * n_closes <= n_prices:
        return False
    share_lagging = max(np.mean(closes[1:] == prices[:-1]), np.mean(closes[:-1] == prices[1:]))
    if share_lagging >= MIN_FITTING_SHARE:  # Either may be the other's value of the row before.
        raise _two_closes_error(header, roles["price"], roles["close"])
    return True


def is_other_price(name: str) -> bool:
    """Return True if a column is named like an average, or like an earlier bar's price."""
    return bool(_NOT_A_CLOSE.search(column_names.normalise(name)))


def _fits(header: Header, bar: Mapping[str, int]) -> bool:
    """Return True if a bar's close, and its open if it has one, nearly always lie in its range."""
    return all(
        header.share_between(bar["low"], bar[role], bar["high"]) >= MIN_FITTING_SHARE
        for role in ("open", "close")
        if role in bar
    )


def _fitting_order(header: Header, roles: Mapping[str, int]) -> dict[str, int] | None:
    """Reassign a bar's columns so that they fit, keeping the close if possible, or return None."""
    parts = [role for role in column_names.BAR_ROLES if role in roles]
    orders = permutations(sorted(roles[role] for role in parts))
    bars = [bar for order in orders if _fits(header, bar := dict(zip(parts, order, strict=True)))]
    if "open" in roles:  # An adjusted close would pass for a low, but then every bar would fall.
        moves = (np.diff(header.numbers([bar["open"], bar["close"]]), axis=0) for bar in bars)
        bars = [
            bar
            for bar, move in zip(bars, [*moves], strict=True)
            if (move > 0).any() and (move < 0).any()
        ]
    return min(bars, key=lambda bar: bar["close"] != roles["close"], default=None)


def drop_inferred_range(
    roles: Mapping[str, int], explicit_roles: Collection[str]
) -> dict[str, int]:
    """Drop the roles open, high and low, except those that the user assigned."""
    dropped = {"open", "high", "low"} - set(explicit_roles)
    return {role: column for role, column in roles.items() if role not in dropped}


def is_adjusted(name: str) -> bool:
    """Return True if a column's name says that its prices are adjusted, as Adj Close does."""
    return "adj" in name.lower()


def _choose_close(header: Header, roles: Mapping[str, int], fitting: Sequence[int]) -> int:
    """Choose the close among the columns that fit within the bars' range, or refuse to guess.

    A last price and a close that are side by side both belong to the bar, and the likelier is
    taken. A chart study adds its own columns further on.
    """
    first_by_role = {
        column_names.role_name(header.names[column]): column for column in reversed(fitting)
    }
    block = {roles[role] for role in ("open", "high", "low") if role in roles} | {*fitting}
    between = [header.names[i] for i in range(min(block), max(block)) if i not in block]
    if len(first_by_role) < 2 or all(map(is_other_price, between)):
        return fitting[0]
    last, close = first_by_role["price"], first_by_role["close"]
    if not (np.abs(np.diff(header.numbers([last, close]), axis=0)) > 0).any():
        return close
    repeated = [
        column
        for column, name in enumerate(header.names)
        if column_names.role_name(name) in ("open", "high", "low") and column not in block
    ]
    if repeated and min(last, close) < repeated[0] < max(last, close):
        return min(last, close)
    raise _two_closes_error(header, last, close)


def _two_closes_error(header: Header, first: int, second: int) -> ReadError:
    """Return an error that asks which of two columns is the close."""
    return ReadError(
        f"either {header.label(first)} or {header.label(second)} may be the bars' close. Pass "
        f"--columns close={header.reference(first)} or --columns close={header.reference(second)}."
    )
