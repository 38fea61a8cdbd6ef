"""Writes a first fdb.toml that pulls some symbols from a feed. It asks the feed nothing."""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import date, timedelta
from typing import NamedTuple

from fdb.common.errors import InputError, suggest
from fdb.jobs.init import template
from fdb.jobs.init.inference import InstrumentGuess
from fdb.market.calendars.calendar import AROUND_THE_CLOCK


class FeedDefaults(NamedTuple):
    """What a first file asks of a feed: its `keys`, days of history, and the step of the curves.

    `advice` says what the user must do before the first run.
    """

    keys: str
    n_days: int
    step: str
    advice: str = ""


EXAMPLE_QUERY = (
    "SELECT symbol, time, close FROM bars WHERE symbol IN :symbols AND time >= :start "
    "AND time < :end"
)
# Each has enough history for a window of 250 trading days, and for a backtest after it.
FEEDS = {
    "alpaca": FeedDefaults(
        'bar = "5m"',
        550,
        "30m",
        "Set APCA_API_KEY_ID and APCA_API_SECRET_KEY to the keys of your Alpaca account.",
    ),
    "binance": FeedDefaults('bar = "1h"', 400, "1h"),
    "bitstamp": FeedDefaults('bar = "1h"', 400, "1h"),
    "sql": FeedDefaults(
        f'url_env = "PRICES_URL", query = "{EXAMPLE_QUERY}"',
        550,
        "1h",
        "Set PRICES_URL to your database's address, and edit the query and the calendar.",
    ),
    "yahoo": FeedDefaults(
        'bar = "1h"',
        700,
        "1h",
        "Yahoo's data is for personal use only, and needs the optional package yfinance.",
    ),
}
# Yahoo names a listing's exchange by a suffix. These are the larger ones, and their main indices.
YAHOO_EXCHANGES = {
    "XNYS": "^GSPC ^DJI ^IXIC ^NDX ^RUT",
    "XAMS": ".AS ^AEX",
    "XASX": ".AX ^AXJO",
    "XBOM": ".BO .NS ^BSESN ^NSEI",
    "XBRU": ".BR",
    "XCSE": ".CO",
    "XETR": ".DE ^GDAXI ^STOXX50E",
    "XHEL": ".HE",
    "XHKG": ".HK ^HSI",
    "XJSE": ".JO",
    "XKRX": ".KS .KQ ^KS11",
    "XLON": ".L ^FTSE",
    "XMAD": ".MC ^IBEX",
    "XMEX": ".MX",
    "XMIL": ".MI",
    "XOSL": ".OL",
    "XPAR": ".PA ^FCHI",
    "XSES": ".SI",
    "XSHG": ".SS .SZ",
    "XSTO": ".ST",
    "XSWX": ".SW ^SSMI",
    "XTAE": ".TA",
    "XTAI": ".TW",
    "XTKS": ".T ^N225",
    "XTSE": ".TO ^GSPTSE",
    "BVMF": ".SA ^BVSP",
    "CMES": "=F",
}
CURRENCY_HOURS = ('hours = "17:00-17:00"', 'tz = "America/New_York"')
UNSURE = "unsure: set the instrument's exchange, such as XNYS"


def feed_settings(feed: str, symbols: Sequence[str], today: date) -> str:
    """Return an fdb.toml that pulls and forecasts these symbols, with each market as a group.

    The symbols of the commonest market also form a portfolio.
    """
    if feed not in FEEDS:
        raise InputError(f"--feed: there is no feed {feed!r}. {suggest(feed, FEEDS)}")
    if not symbols:
        raise InputError(f"Name the symbols to pull, as in: fdb init --feed {feed} AAPL MSFT")
    defaults = FEEDS[feed]
    start = today - timedelta(days=defaults.n_days)
    source = f'source = {{ feed = "{feed}", {defaults.keys}, start = {start} }}\n'
    by_market = defaultdict(list)
    for symbol in dict.fromkeys(part for text in symbols for part in text.split(",") if part):
        if not re.fullmatch(r"[\w^][\w.=^&/:-]*", symbol):
            raise InputError(f"{symbol!r} is not a ticker. Name each one, without patterns.")
        guess = _guess_market(feed, symbol.upper() if feed in ("alpaca", "yahoo") else symbol)
        by_market[guess.calendar_lines, guess.warning].append(guess)

    tables = [template.PREAMBLE.replace("the prices that were loaded", f"the feed {feed}")]
    for members in by_market.values():
        first = members[0]
        market = "all" if first.calendar == AROUND_THE_CLOCK else first.calendar.lower()
        name = f"{'fx' if first.hours_lines else 'other' if first.warning else market}-{first.step}"
        tables.append(template.group_table(name, members, source_line=source))
    # Members that are held in one currency trade in one market.
    members = max(by_market.values(), key=len)[: template.MAX_MEMBERS]
    tables.append(template.portfolio_table("book", members))
    return "\n".join(tables)


def _guess_market(feed: str, symbol: str) -> InstrumentGuess:
    """Return the calendar that a feed's name for an instrument implies, with the feed's step."""
    defaults = FEEDS[feed]

    def guess(calendar: str, hours: tuple[str, ...] = (), warning: str = "") -> InstrumentGuess:
        n_days = defaults.n_days
        return InstrumentGuess(
            symbol, calendar, defaults.step, hours, warning=warning, n_periods=n_days, n_days=n_days
        )

    if feed != "yahoo":
        calendar = "XNYS" if feed == "alpaca" else AROUND_THE_CLOCK
        return guess(calendar, warning=UNSURE if feed == "sql" else "")
    if symbol.endswith("=X"):
        return guess(AROUND_THE_CLOCK, CURRENCY_HOURS)
    if re.search("-[A-Z]{3,4}$", symbol):  # It is a coin, such as BTC-USD. BRK-B is a stock.
        return guess(AROUND_THE_CLOCK)
    for calendar, endings in YAHOO_EXCHANGES.items():
        if symbol.endswith(tuple(endings.split())):
            return guess(calendar)
    is_foreign = "." in symbol or symbol.startswith("^")
    return guess(AROUND_THE_CLOCK, warning=UNSURE) if is_foreign else guess("XNYS")
