"""Writes a first fdb.toml that suits the prices already loaded."""

import json
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import groupby
from typing import Any

import numpy as np

from fdb import times
from fdb.arrays import Integers
from fdb.errors import InputError
from fdb.market.calendars import AROUND_THE_CLOCK, Calendar
from fdb.market.observations import observe
from fdb.store.prices import chunks
from fdb.store.prices import days as price_store
from fdb.store.reading import overview
from fdb.store.server.database import Connection, Database

USUAL_WINDOW = 250
FEWEST_FOR_AUTO = 5
SAMPLE_DAYS = 15
LIKELY_EXCHANGES = ("XNYS", "XLON", "XETR", "XTKS", "XHKG", "XSHG", "XBOM", "XASX", "XMOS", "BVMF")
PREAMBLE = """\
# Written by fdb init, for the prices that were loaded. docs/settings.md lists every key.
"""


@dataclass(frozen=True)
class _Guess:
    calendar: str
    step: str
    n_periods: int
    remark: str = ""


def starter_settings(database: Database) -> str:
    with database.transaction() as connection:
        stored = overview.instruments(connection)
        if not stored:
            raise InputError("No prices are loaded yet. Start with: fdb ingest FILE --symbol NAME")
        tables, names = [PREAMBLE], set[str]()
        for symbol, resolutions in groupby(stored, lambda row: row.symbol):
            # The longest record that can fill a day, or failing that the longest of all.
            best = max(resolutions, key=lambda row: (row.bar_seconds <= 3600, row.n_days))
            guess = _guess(connection, best)
            name = (
                f"{re.sub(r'[^a-z0-9]+', '-', symbol.lower()).strip('-') or 'series'}-{guess.step}"
            )
            name += f"-{len(names)}" if name in names else ""
            names.add(name)
            tables.append(_tables(symbol, name, guess))
    return "\n".join(tables)


def _guess(connection: Connection, stored: Any) -> _Guess:
    if stored.bar_seconds > 3600:
        n_years = stored.last_day.year - stored.first_day.year - 1
        return _Guess(AROUND_THE_CLOCK, "1mo", n_years, "a curve spans a year")
    span = (stored.last_day - timedelta(days=SAMPLE_DAYS), stored.last_day)
    days = price_store.list_price_days(connection, stored.symbol, span)
    days = [day for day in days if day.bar_seconds == stored.bar_seconds]
    minutes = [
        np.unique(-(-observe(prices, day.bar_seconds).end // (60 * times.SECOND)))
        for day, prices in chunks.stream_prices(connection, days)
    ]
    ends = np.concatenate(minutes) * 60 * times.SECOND
    if len(np.unique(ends // (3600 * times.SECOND) % 24)) >= 22:
        return _Guess(AROUND_THE_CLOCK, "1h", stored.n_days)
    step = times.format_length(max(stored.bar_seconds, 300))
    exchange = _nearest_exchange(ends, span, max(stored.bar_seconds, 1800))
    if exchange is None:
        remark = "prices cover only part of the day: name the exchange, or give hours and tz"
        return _Guess(AROUND_THE_CLOCK, step, stored.n_days, remark)
    return _Guess(exchange, step, stored.n_days, "guessed from the hours of the prices: check it")


def _nearest_exchange(ends: Integers, span: tuple[date, date], step_seconds: int) -> str | None:
    """Of the exchanges whose slots nearly all have prices, the one that holds most of them."""
    shares: dict[str, float] = {}
    for name in LIKELY_EXCHANGES:
        sessions = Calendar(calendar=name).sessions(*span)
        inside = [(s, ends[s.contains(ends)]) for s in sessions]
        filled = [
            len(np.unique(np.searchsorted(slots := s.slot_ends(step_seconds), own))) / len(slots)
            for s, own in inside
            if len(own)
        ]
        if filled and np.median(filled) > 0.9:
            shares[name] = sum(len(own) for _, own in inside) / len(ends)
    return max(shares, key=lambda name: shares[name], default=None)


def _tables(symbol: str, name: str, guess: _Guess) -> str:
    # Some days will be left out, and a backtest needs some to spare.
    window = max(2, min(USUAL_WINDOW, int(guess.n_periods * 0.7)))
    models: Sequence[str] = ["naive", "auto"] if window >= FEWEST_FOR_AUTO else ["naive"]
    short = f'  # add "auto" once window can be {FEWEST_FOR_AUTO}'
    quoted = json.dumps(symbol, ensure_ascii=False)
    key = symbol if re.fullmatch(r"[A-Za-z0-9_-]+", symbol) else quoted
    is_yearly = guess.step == "1mo"
    return f"""\
[instruments.{key}]
calendar = "{guess.calendar}"{f"  # {guess.remark}" if guess.remark and not is_yearly else ""}

[series.{name}]
instrument = {quoted}
step = "{guess.step}"{f"  # {guess.remark}" if is_yearly else ""}
transform = "return"  # or "cidr", "abs-return", "level"
window = {window}  # {"years" if is_yearly else "days"}
levels = [0.8, 0.95]
models = {json.dumps(models)}{"" if "auto" in models else short}
"""
