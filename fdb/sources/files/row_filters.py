"""Selects the rows to read: by the user's conditions, and by the kind of event that each is."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from fdb.sources.files import column_names
from fdb.sources.files.header import Header
from fdb.sources.files.table import HEAD_ROWS

TRADES = {"trade", "trades", "trd", "last", "print", "match", "execution", "aggtrade", "deal"}
QUOTE_SIDES = {"bid", "ask", "offer", "bestbid", "bestask", "bestoffer"}
_OTHER_EVENTS = """quote quotes bbo nbbo book depth snapshot order neworder add added insert modify
    modified replace amend cancel canceled cancelled cancellation delete deleted remove clear
    rejected busted indicative imbalance summary settlement heartbeat canc cxl bust voided erroneous
    incorrect"""
NOT_TRADES = {*QUOTE_SIDES, *_OTHER_EVENTS.split()}
# Letters count only under such a name. F is a resting order's side of a trade that has its own row.
EVENT_NAMES = {"action", "event", "eventtype", "msgtype", "messagetype", "ticktype", "updatetype"}
EVENT_NAMES |= {"mdentrytype", "entrytype"}  # These are FIX's, which numbers the kinds.
KIND_NAMES = {"type", "kind"}
TRADE_LETTERS, OTHER_LETTERS = {"t"}, set("abcfmnqr")


@dataclass(frozen=True)
class RowFilter:
    """A filter that keeps the rows whose `column` has one of `values`, or else drops them.

    It drops them if `is_inclusive` is False. Without values it keeps all rows. Cells are compared
    in lower case unless `is_exact` is set.
    """

    column: int
    values: Collection[str]
    is_inclusive: bool = True
    is_exact: bool = False

    def allows(self, cell: str) -> bool:
        """Return True if a row with this cell passes the filter."""
        is_listed = (cell if self.is_exact else cell.lower()) in self.values
        return not self.values or is_listed == self.is_inclusive

    def apply(self, batch: pl.DataFrame) -> pl.DataFrame:
        """Return the rows of a batch that pass the filter."""
        cells = batch[str(self.column)].cast(pl.String).fill_null("")
        rejected = [cell for cell in cells.unique() if not self.allows(cell.strip())]
        return batch.filter(~cells.is_in(rejected)) if rejected else batch


def parse_where(header: Header, conditions: Sequence[str]) -> list[RowFilter]:
    """Parse the conditions of --where, such as side=buy,sell or type!=quote, into filters."""
    filters = []
    for condition in conditions:
        name, _, listed = condition.partition("=")
        column = header.locate(name.removesuffix("!").strip(), "--where")
        values = {value.strip().lower() for value in (listed, *listed.split(","))} - {"*"}
        filters.append(RowFilter(column, values, is_inclusive=not name.endswith("!")))
    return filters


def classify_events(name: str, values: Collection[str]) -> tuple[set[str], set[str]]:
    """Return the values of a column that mean a trade, and those that mean another kind of event.

    The column's `name` decides whether single letters count.
    """
    words = {value: column_names.normalise(value) for value in values}
    has_letters = column_names.normalise(name) in EVENT_NAMES or (
        column_names.normalise(name) in KIND_NAMES and bool(TRADE_LETTERS & {*words.values()})
    )
    if {*words.values()} <= {"b", "s"}:  # These are a buyer and a seller.
        has_letters = False
    trades = TRADES | TRADE_LETTERS if has_letters else TRADES
    others = NOT_TRADES | OTHER_LETTERS if has_letters else NOT_TRADES
    trade_values = {value for value, word in words.items() if word in trades}
    other_values = {value for value, word in words.items() if word in others}
    return trade_values, other_values


def event_filter(column: int, name: str, values: Collection[str]) -> RowFilter | None:
    """Return a filter that drops known non-trade events, or None if no value marks a trade."""
    trades, others = classify_events(name, values)
    if not trades:
        return None
    letters = OTHER_LETTERS if TRADE_LETTERS & {value.lower() for value in trades} else set()
    return RowFilter(column, {*map(str.lower, others), *NOT_TRADES, *letters}, is_inclusive=False)


def forward_fill_quotes(
    batches: Iterable[pl.DataFrame], sides: tuple[int, int], symbol_column: int | None
) -> Iterator[pl.DataFrame]:
    """Forward-fill a blank bid or ask from the same symbol's last quote, across batches.

    `sides` are the columns of the bid and the ask. The rows must be oldest first.
    """
    bid, ask = map(str, sides)
    keys = [] if symbol_column is None else [str(symbol_column)]
    # A footer or a repeated header is no quote.
    has_quote = pl.any_horizontal(pl.col(bid, ask).cast(pl.String).str.contains(r"^\W*\d"))
    last_quotes: pl.DataFrame | None = None
    for batch in batches:
        quotes = batch.select(*keys, bid, ask)
        quotes = quotes if last_quotes is None else pl.concat([last_quotes, quotes])
        if quotes[bid].has_nulls() or quotes[ask].has_nulls():
            for side in (bid, ask):
                latest = pl.when(has_quote).then(side).forward_fill()
                carried = pl.when(has_quote).then(latest.over(keys) if keys else latest)
                quotes = quotes.with_columns(carried.otherwise(side))
            batch = batch.with_columns(quotes.select(bid, ask).tail(len(batch)))
        quotes = quotes.filter(has_quote) if keys else quotes.tail(HEAD_ROWS).filter(has_quote)
        last_quotes = quotes.unique(keys, keep="last") if keys else quotes.tail(1)
        yield batch
