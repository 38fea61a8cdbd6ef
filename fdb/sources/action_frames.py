"""Reads the splits and dividends that a source gives, as a frame or one by one."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import date, datetime, time
from math import isnan, prod
from typing import Any

import pandas as pd
import polars as pl

from fdb.common.errors import FdbError
from fdb.market.actions import NO_ACTION, Action
from fdb.sources.files.frames import Frame
from fdb.sources.reference_data.actions import MAX_SPLIT

DAY_NAMES = ("day", "date", "ex_date")


def read_action_frame(
    frame: Frame, name: str, ticker: str | None = None
) -> dict[str, list[Action]]:
    """Return the actions of each ticker in a frame, which messages call `name`.

    It has the columns day, and split, dividend or adjustment. It needs a column symbol unless it
    is all of one `ticker`.
    """
    rows = _to_rows(frame)
    if not rows:
        return {}
    columns = {*rows[0]}
    day_columns = columns & {*DAY_NAMES}
    required = {"symbol"} if ticker is None else set()
    is_known = required <= columns <= {"symbol", *day_columns, *NO_ACTION}
    if not is_known or len(day_columns) != 1 or columns.isdisjoint(NO_ACTION):
        expected = ", ".join([*required, "day", "split"])
        raise FdbError(
            f"{name} have the columns {', '.join(rows[0])}. They must be {expected} and dividend."
        )
    (day_column,) = day_columns
    # Rows that all name one instrument are of the requested one, under whatever name.
    is_single = ticker is not None and len({row.get("symbol") for row in rows}) == 1
    by_ticker = defaultdict(list)
    for position, row in enumerate(rows):
        try:
            amounts = {kind: _read_amount(kind, row.get(kind)) for kind in NO_ACTION}
            action = Action(_read_day(row[day_column]), **amounts, is_confirmed=False)
        except ValueError as error:
            raise FdbError(f"{name}, row {position}: {error}") from None
        by_ticker[str(ticker if is_single else row["symbol"]).strip()].append(action)
    return {symbol: combine_actions(actions) for symbol, actions in by_ticker.items()}


def combine_actions(actions: Iterable[Action]) -> list[Action]:
    """Combine the actions of each day, such as a regular and a special dividend, and sort them.

    A split that several rows repeat, as a join makes them, counts once. Actions that change nothing
    are left out, since only the user can confirm a move.
    """
    by_day = defaultdict(list)
    for action in actions:
        if action.amounts():
            by_day[action.day].append(action)
    return [
        Action(
            day,
            prod(sorted({action.split for action in parts})),
            sum(sorted(action.dividend for action in parts)),
            prod(sorted({action.adjustment for action in parts})),
        )
        for day, parts in sorted(by_day.items())
    ]


def check_amount(kind: str, amount: float) -> float:
    """Return a split, dividend or adjustment, or raise `ValueError` if it is impossible."""
    lowest, highest = (0, float("inf")) if kind == "dividend" else (1 / MAX_SPLIT, MAX_SPLIT)
    if not lowest <= amount < highest:
        raise ValueError(f"the {kind} cannot be {amount:g}.")
    return amount


def _to_rows(frame: Frame) -> list[dict[str, Any]]:
    """Return a frame's rows by lower-case column name. A pandas index of days is a column."""
    if isinstance(frame, pl.DataFrame | pl.LazyFrame):
        rows = frame.lazy().collect().to_dicts()
    else:
        table = pd.DataFrame(frame)
        if any(table.index.names) or not pd.api.types.is_integer_dtype(table.index):
            table = table.reset_index(names="day" if table.index.names == [None] else None)
        rows = table.to_dict("records")
    return [{str(column).lower(): cell for column, cell in row.items()} for row in rows]


def _read_day(cell: Any) -> date:
    """Return an ex-date from a date, a timestamp on the exchange's clock, or ISO 8601 text."""
    try:
        moment = datetime.fromisoformat(cell.strip()) if isinstance(cell, str) else cell
        day = date(moment.year, moment.month, moment.day)
    except (AttributeError, TypeError, ValueError):
        raise ValueError(f"the day {cell!r} is not a date such as 2024-06-10.") from None
    # Midnight in Tokyo is on the day before in UTC.
    if isinstance(moment, datetime) and moment.tzname() == "UTC" and moment.time() != time():
        raise ValueError(f"the day {moment} is a time in UTC. Give the exchange's date instead.")
    return day


def _read_amount(kind: str, cell: Any) -> float:
    """Return a cell's split, dividend or adjustment. A blank or a zero means that there is none."""
    try:
        amount = 0.0 if pd.isna(cell) or cell == "" else float(cell)
    except (TypeError, ValueError):
        raise ValueError(f"the {kind} {cell!r} is not a number.") from None
    return check_amount(kind, amount) if amount and not isnan(amount) else NO_ACTION[kind]
