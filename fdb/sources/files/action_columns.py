"""Reads the columns in which a table of prices reports its own splits, dividends and contracts."""

import re
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from datetime import date

import polars as pl

from fdb.market.reported_actions import ReportedAction
from fdb.sources.files import column_names
from fdb.sources.files.header import Header
from fdb.sources.files.numbers import is_null, parse_numbers

# Yahoo, Tiingo, Alpha Vantage, Nasdaq Data Link, Marketstack and CRSP use these names.
_NAMES = {
    "split": re.compile(r"(stock)?splits?(factor|coefficient|ratio)?"),
    "dividend": re.compile(r"(cash|ex)?div(idend)?s?(cash|amount|amt|pershare)?"),
    "capital_gain": re.compile(r"cap(ital)?gains?"),
    "contract": re.compile(
        r"(front|active|current|price|futures?)?contract(id|code|name|month|symbol|date)?"
        r"|(expiry|expiration|maturity|delivery)(date|dt|month)?|localsymbol|frontmonth"
    ),
}
# A future's code is its root, the letter of its month and its year, as in ESH4 or NGZ26.NYM.
_FUTURES_CODE = re.compile(r"(?P<root>.+?) ?[FGHJKMNQUVXZ](\d\d?|\d{4})(\.\w+)?")
# A column with a split or dividend on more than so many days, and than this share of all, holds a
# running factor or a yearly rate. Both are judgements, which allow for weekly distributions.
MIN_RUNNING_DAYS, MAX_ACTION_SHARE = 3, 0.3


def action_kind(name: str) -> str | None:
    """Return "split", "dividend", "capital_gain" or "contract" for a column's name, or None."""
    word = column_names.normalise(name)
    return next((kind for kind, pattern in _NAMES.items() if pattern.fullmatch(word)), None)


def find_action_columns(
    header: Header, used_columns: Collection[int]
) -> dict[str | None, dict[str, int]]:
    """Return the columns of each kind of action: under their ticker if they have one, or None."""
    columns: dict[str | None, dict[str, int]] = defaultdict(dict)
    for column in range(len(header.names)):
        if column not in used_columns and (kind := action_kind(header.field(column))):
            symbol = header.symbols[column] if header.symbols else None
            columns[symbol or None].setdefault(kind, column)
    return dict(columns)


def are_contracts(column_name: str, values: Collection[str]) -> bool:
    """Return True if a column's name, or else its values, show them to be one future's expiries."""
    codes = [_FUTURES_CODE.fullmatch(value) for value in values]
    has_one_root = all(codes) and len({code["root"] for code in codes if code}) == 1
    return has_one_root or action_kind(column_name) == "contract"


def parse_actions(batch: pl.DataFrame, columns: Mapping[str, int], decimal: str) -> pl.DataFrame:
    """Return each row's `split`, `dividend` and `contract`, with null where it has none.

    A cell that cannot be read counts as none, since these columns never change a price.
    """
    blank = pl.repeat(None, len(batch), dtype=pl.String, eager=True)
    cells = {kind: batch[str(columns[kind])] if kind in columns else blank for kind in _NAMES}

    def positive(texts: pl.Series) -> pl.Expr:
        """Parse cells as numbers, with null for all but those that are finite and above zero."""
        numbers = parse_numbers(texts, "," if decimal == "," else ".")
        return pl.when(numbers.is_finite() & (numbers > 0)).then(numbers)

    ratio = cells["split"].cast(pl.String).str.extract_groups(r"^(.+?)\s*(?::|/|-?for-?)\s*(.+)$")
    new_shares, old_shares = ratio.struct.unnest()
    split = positive(cells["split"]).fill_null(positive(new_shares) / positive(old_shares))
    dividend, gain = positive(cells["dividend"]), positive(cells["capital_gain"])
    # Yahoo's dividend usually includes the capital gain. One that is smaller cannot.
    cash = pl.when(dividend < gain).then(dividend + gain).otherwise(dividend.fill_null(gain))
    contract = cells["contract"].cast(pl.String).str.strip_chars().str.strip_suffix(".0")
    return pl.select(
        split=pl.when(split.is_finite() & (split > 0) & (split != 1)).then(split),
        dividend=pl.when(cash.is_finite()).then(cash),
        contract=pl.when(~is_null(contract)).then(contract.str.replace_all("\0", "")),
    )


def summarise_days(rows: pl.DataFrame) -> pl.DataFrame:
    """Reduce rows of actions to one for each `symbol` and `day`, with the day's last contract.

    The rows also have their time `ts`. Those that report nothing are dropped.
    """
    actions = ("split", "dividend", "contract")
    rows = rows.filter(pl.any_horizontal(pl.col(actions).is_not_null())).sort("ts")
    return rows.group_by("symbol", "day").agg(pl.col("ts", *actions).drop_nulls().last())


def list_actions(days: pl.DataFrame, n_days: int) -> Sequence[ReportedAction]:
    """List one instrument's actions by day, given its rows from `summarise_days`.

    A contract is listed on its first day only. `n_days` counts the days that have prices.
    """
    contract = pl.col("contract").forward_fill()
    max_count = max(MIN_RUNNING_DAYS, MAX_ACTION_SHARE * n_days)
    amounts = (pl.col("split"), pl.col("dividend"))
    days = days.sort("day").select(
        "day",
        *(pl.when(amount.count() <= max_count).then(amount) for amount in amounts),
        pl.when(contract.ne_missing(contract.shift())).then(contract),
    )
    rows: list[tuple[date, float | None, float | None, str | None]] = days.rows()
    return [
        ReportedAction(day, split or 1.0, dividend or 0.0, name)
        for day, split, dividend, name in rows
        if split or dividend or name
    ]
