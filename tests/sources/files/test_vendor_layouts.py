"""Vendors' layouts, with made-up prices, whose roles must be told from positions and values.

Each has twelve rows, or twelve pairs of rows, and the first price is 100.25.
"""

import re
import shlex
from datetime import datetime, timedelta

import numpy as np
import pytest

from fdb.common.errors import InputError
from fdb.jobs.prices.ingest import parse_read_options, preview_file
from fdb.sources.files.inputs import PriceFile

CLOSES = [100.25, 100.75, 100.5, 101, 100, 100.5, 101.25, 100.75, 101.5, 100.25, 101, 100.75]
DAY_END, MINUTE_END, TICK = "2024-03-05 00:00:00", "2024-03-04 14:31:00", "2024-03-04 14:30:00"


def table(header, *rows):
    """Fill the templates of rows for each close: o, h, l, c, v, i, the day d and the minute t."""
    lines = [header]
    for i, (before, close) in enumerate(zip([100, *CLOSES], CLOSES, strict=False)):
        minute = datetime.fromisoformat(TICK) + timedelta(minutes=i)
        cells = {"o": before, "h": max(before, close) + 0.5, "l": min(before, close) - 0.5}
        cells |= {"c": close, "v": 300 + 170 * (i % 3), "i": i, "mean": (before + close) / 2 + 0.01}
        cells |= {"d": np.busday_offset("2024-03-04", i), "t": minute, "ask": close + 0.05}
        cells |= {"next": minute + timedelta(minutes=1), "far": close + 3, "half": close / 2}
        cells |= {"month": 4 + i // 6, "day": 10 + i}
        cells |= {"last_trade": 1709562600_000 + 60_000 * i + 37 * i**2}
        lines += [row.format(**cells) for row in rows]
    return "\n".join(lines) + "\n"


# Each layout's header, its row, and the first price's time.
LOADED = {
    "Barchart": (
        "Time,Open,High,Low,Latest,Change,%Change,Volume",
        "{t},{o},{h},{l},{c},0.25,+0.10%,{v}",
        MINUTE_END,
    ),
    "an unknown close ahead of the bar": (
        "Date,Value,Open,High,Low",
        "{d},{c},{o},{h},{l}",
        DAY_END,
    ),
    "an average before an unknown close": (
        "Date,Prev.,Open,High,Low,Average,Final,Volume",
        "{d},{o},{o},{h},{l},{mean},{c},{v}",
        DAY_END,
    ),
    "an unknown close and another price": (
        "Date,Open,High,Low,Current,Volume,Fair",
        "{d},{o},{h},{l},{c},{v},{mean}",
        DAY_END,
    ),
    "only the open known": ("Date,Open,Hi,Lo,Cls,Vol", "{d},{o},{h},{l},{c},{v}", DAY_END),
    "NSE": (
        "SYMBOL, SERIES, DATE1, PREV_CLOSE, OPEN_PRICE, HIGH_PRICE, LOW_PRICE, LAST_PRICE, "
        "CLOSE_PRICE, AVG_PRICE, TTL_TRD_QNTY",
        "X, EQ, {d}, {o}, {o}, {h}, {l}, {ask}, {c}, {mean}, {v}",
        DAY_END,
    ),
    "NSE since 2024": (
        "TradDt,BizDt,Sgmt,TckrSymb,SctySrs,OpnPric,HghPric,LwPric,ClsPric,LastPric,TtlTradgVol",
        "{d},{d},CM,X,EQ,{o},{h},{l},{c},{ask},{v}",
        DAY_END,
    ),
    "names that end in PRICE": (
        "DATE,OPEN_PRICE,CLOSE_PRICE,AVG_PRICE",
        "{d},{o},{c},{mean}",
        DAY_END,
    ),
    "CoinMarketCap": (
        "timeOpen;timeClose;timeHigh;timeLow;name;open;high;low;close;volume;timestamp",
        "{d}T00:00:00.000Z;{d}T23:59:59.999Z;{d}T04:11:00.000Z;{d}T17:02:00.000Z;2781;"
        "{o};{h};{l};{c};{v};{d}T23:59:59.999Z",
        DAY_END,
    ),
    "CoinAPI": (
        "time_period_start,time_period_end,time_open,time_close,price_open,price_high,price_low,"
        "price_close,volume_traded",
        "{t}Z,{next}Z,{t}.31Z,{t}.92Z,{o},{h},{l},{c},{v}",
        MINUTE_END,
    ),
    "CoinPaprika": (
        "time_open,time_close,open,high,low,close,volume,market_cap",
        "{d}T00:00:00Z,{d}T23:59:59Z,{o},{h},{l},{c},{v},9{v}000",
        DAY_END,
    ),
    "the time of the download": (
        "timestamp,bar_start,bar_end,open,high,low,close",
        "2024-03-05 09:00:00Z,{t}Z,{next}Z,{o},{h},{l},{c}",
        MINUTE_END,
    ),
    "a timestamp that repeats the end": (
        "timestamp,close_time,open,high,low,close",
        "{next}Z,{next}Z,{o},{h},{l},{c}",
        MINUTE_END,
    ),
    "an expiry ahead of the date": (
        "Expiry,Session,Open,High,Low,Close",
        "2024-06-21,{d},{o},{h},{l},{c}",
        DAY_END,
    ),
    "a stitched future": (
        "Date,Open,High,Low,Close,Volume,contract",
        "{d},{o},{h},{l},{c},{v},20240{month}",
        DAY_END,
    ),
    "quantmod": (
        "Index,X.Open,X.High,X.Low,X.Close,X.Volume,X.Adjusted",
        "{d},{o},{h},{l},{c},{v},{half}",
        DAY_END,
    ),
    "Tiingo": (
        "date,close,high,low,open,volume,adjClose,adjHigh,adjLow,adjOpen,divCash,splitFactor",
        "{d},{c},{h},{l},{o},{v},{half},{half},{half},{half},0.0,1.0",
        DAY_END,
    ),
    "the NSE's quote page": (
        "Date,series,OPEN,HIGH,LOW,PREV. CLOSE,ltp,close,vwap,VOLUME",
        "{d},EQ,{o},{h},{l},{o},{ask},{c},{mean},{v}",
        DAY_END,
    ),
    "the time of a revision": ("timestamp,date,close", "2024-04-01 10:00:00,{d},{c}", DAY_END),
    "trades of one size, in capitals": ("TIME,LAST,QTY", "{t},{c},0.01", TICK),
    "trades of one size, in letters": ("t,p,v", "{t},{c},1.5", TICK),
    "Refinitiv's ticks, with blank cells and a cell like a header's": (
        "#RIC,Domain,Date-Time,Type,Price,Volume,Bid Price,Ask Price",
        "X,Market Price,{t}Z,Trade,{c},{v},,",
        TICK,
    ),
    "CRSP": (
        "PERMNO,date,TICKER,BIDLO,ASKHI,PRC,VOL,BID,ASK,OPENPRC",
        "14593,{d},X,{l},{h},{c},{v},{c},{ask},{o}",
        DAY_END,
    ),
    "Xetra": (
        "Time,StartPrice,MaxPrice,MinPrice,EndPrice,TradedVolume",
        "{t},{o},{h},{l},{c},{v}",
        MINUTE_END,
    ),
    "Alpha Vantage": (
        "date,1. open,2. high,3. low,4. close,5. adjusted close,6. volume",
        "{d},{o},{h},{l},{c},{mean},{v}",
        DAY_END,
    ),
    "Upbit, with the time of each bar's last trade": (
        "candle_date_time_utc,opening_price,high_price,low_price,trade_price,timestamp",
        "{t},{o},{h},{l},{c},{last_trade}",
        MINUTE_END,
    ),
    "a local time beside UTC": ("snapshotTime,snapshotTimeUTC,close", "{next},{t},{c}", MINUTE_END),
    "snapshots with the day's range": ("time,last,open,high,low", "{t},{c},100,102,99", TICK),
    "quotes with a level's number": ("ts,bid,ask,price_level", "{t},{c},{c},1", TICK),
    "trades with sides A and B": ("time,side,price,size", "{t}Z,B,{c},{v}", TICK),
}
# Each layout's header and rows, and what the refusal says. Its first advice must then load it.
REFUSED = {
    "Kaiko": (
        "ts_exchange,symbol,type,price,size",
        ["{t}Z,X,b,{c},{v}", "{t}.5Z,X,a,{c},{v}"],
        r"type \('a', 'b'\) says that some rows are not trades",
    ),
    "Tardis' order book": (
        "timestamp,side,price,amount",
        ["{t}Z,bid,{c},{v}", "{t}Z,ask,{ask},{v}"],
        r"side \('ask', 'bid'\)",
    ),
    "sides as numbers": (
        "time,side,price,size",
        ["{t}Z,0,{c},{v}", "{t}Z,1,{ask},{v}"],
        r"side \('0', '1'\) parts the prices into bids and asks",
    ),
    "sides as a flag": (
        "time,is_ask,price,size",
        ["{t}Z,false,{c},{v}", "{t}Z,true,{ask},{v}"],
        "is_ask .* Bids and asks",
    ),
    "sides a moment apart": (
        "time,qt,price,size",
        ["{t}.1Z,1,{c},{v}", "{t}.2Z,2,{ask},{v}"],
        "qt .* bids and asks",
    ),
    "sides as letters under any name": (
        "time,flag,price,size",
        ["{t}.1Z,b,{c},{v}", "{t}.2Z,a,{c},{v}"],
        "flag .* bids and asks",
    ),
    "a buy and a sell at each time": (
        "time,side,price,size",
        ["{t}Z,buy,{c},{v}", "{t}Z,sell,{ask},{v}"],
        "side .* bids and asks",
    ),
    "the levels of a book": (
        "time,level,bid,ask",
        ["{t}Z,1,{c},{c}", "{t}Z,2,{l},{h}"],
        "level .* levels of an order book",
    ),
    "FIX's entries": (
        "time,MDEntryType,price",
        ["{t}Z,0,{c}", "{t}.1Z,1,{ask}", "{t}.2Z,2,{c}"],
        "MDEntryType .* not trades",
    ),
    "conditions named c": ("t,c,dealtPrice,lot", ["{t}Z,R,{c},{v}"], "not clear"),
    "two series of one symbol": (
        "SYMBOL,SERIES,OPEN,HIGH,LOW,CLOSE,LAST,TIMESTAMP",
        ["X,EQ,{o},{h},{l},{c},{c},{d}", "X,T0,{o},{h},{l},{ask},{ask},{d}"],
        r"SERIES \('EQ', 'T0'\) tells apart different bars",
    ),
    "two boards of one symbol": (
        "BOARDID;TRADEDATE;SECID;OPEN;LOW;HIGH;CLOSE",
        ["TQBR;{d};X;{o};{l};{h};{c}", "XMAL;{d};X;{o};{l};{h};{ask}"],
        "BOARDID .* tells apart different bars",
    ),
    "two expiries at once": (
        "Date,Expiry,Close",
        ["{d},2024-06,{c}", "{d},2024-09,{far}"],
        "Expiry .* tells apart different bars",
    ),
    "a last price and a settlement": (
        "Date,Open,High,Low,Last,Change,Settle,Volume",
        ["{d},{o},{h},{l},{c},0.25,{ask},{v}"],
        "either Last or Settle",
    ),
    "two unknown closes": (
        "Date,Final,Fair,Open,High,Low",
        ["{d},{c},{mean},{o},{h},{l}"],
        "either Final or Fair",
    ),
    "mislabelled bars": (
        "Date,Open,High,Low,Close",
        ["{d},{l},{h},{o},{c}"],
        "not what they are called",
    ),
    "a range on another scale": (
        "Date,Open,High,Low,Close",
        ["{d},1{o},1{h},1{l},{c}"],
        "only some of them were adjusted",
    ),
    "the close before the open": (
        "Date,Open,High,Low,Close",
        ["{d},{c},{h},{l},{o}"],
        "the close seems to come before the open",
    ),
    "a bar without names, in Coinbase's order": ("", ["{t},{l},{h},{o},{c},{v}"], "no names"),
    "a bar without names, with the close first": ("", ["{t},{v},{c},{h},{l},{o}"], "no names"),
    "a trade and its quote without names": ("", ["{t},{c},{l},{h},{v}"], "no names"),
    "an unknown name with a price's word": ("time,mifidPrice,lot", ["{t},{c},{v}"], "not clear"),
    "quotes beside the previous close": (
        "time,bid,ask,close",
        ["{t},{c},{c},99"],
        "stays the same",
    ),
    "another symbol": ("Date,AAPL,T", ["{d},{c},{half}"], "several symbols"),
    "a year of two digits": ("Date,Close", ["24/03/{day},{c}"], "may start with its year"),
}


@pytest.fixture
def load(tmp_path):
    """Return a function that reads text as `fdb ingest --symbol X --dry-run` with more options."""

    def load(text, *arguments):
        (tmp_path / "f.csv").write_text(text)
        pairs = zip(arguments[::2], arguments[1::2], strict=True)
        options = {flag[2:].replace("-", "_"): value for flag, value in pairs}
        file = PriceFile(tmp_path / "f.csv", parse_read_options({"tz": "UTC"} | options), "X")
        (report,) = preview_file(file)
        return report

    return load


def first_advice(message):
    return shlex.split(re.search(r"--(?!symbol|columns symbol)[a-z-]+ ('.*?'|\S*\w)", message)[0])


@pytest.mark.parametrize("name", LOADED)
def test_a_layout_loads_without_options(read, name):
    header, row, time = LOADED[name]
    result = read(table(header, row), symbol="X", tz="UTC")
    assert (result.times[0], result.prices["price"].tolist()) == (time, CLOSES)


@pytest.mark.parametrize("name", REFUSED)
def test_a_refusals_first_advice_works_as_given(load, name):
    header, rows, finding = REFUSED[name]
    text = table(header, *rows)
    with pytest.raises(InputError, match=finding) as refusal:
        load(text)
    (symbol,) = load(text, *first_advice(str(refusal.value))).symbols
    assert (symbol.n_rows, symbol.first_price, symbol.last_price) == (12, CLOSES[0], CLOSES[-1])


@pytest.mark.parametrize(
    ("header", "row", "symbols"),
    [
        ("Date,AAPL,T", "{d},{c},{day}", "AAPL T"),
        ("Date,C,T", "{d},{c},{day}", "C T"),
        ("date,c,t,low", "{d},{c},{half},2{far}", "c t low"),
        ("Source,Date,C,T", "Yahoo,{d},{c},{day}", "C T"),
        ("Date,AAPL,C,Source", "{d},{c},{half},Yahoo", "AAPL C"),
    ],
)
def test_tickers_like_roles_are_not_loaded_under_another_symbol(read, load, header, row, symbols):
    text = table(header, row)
    by_symbol = read(text).by_symbol
    assert {*by_symbol} == {*symbols.split()}
    assert by_symbol[symbols.split()[0]]["price"].tolist() == CLOSES
    with pytest.raises(InputError, match="several symbols"):
        load(text)


def test_a_lone_letter_beside_other_prices_is_not_taken_for_the_close(load):
    with pytest.raises(InputError, match="several symbols"):
        load(table("Date,Brent Crude,C", "{d},{c},{half}"))


def test_part_of_a_fields_name_is_not_taken_for_a_symbol(refusal):
    text = table("Date,CH_OPENING_PRICE,CH_LAST_TRADED_PRICE", "{d},{o},{c}")
    assert "not clear which holds the price" in refusal(text)


def test_advice_keeps_the_columns_that_were_given(load):
    text = table(
        "Date,Day2,Open,High,Low,Last,Change,Settle", "2020-01-01,{d},{o},{h},{l},{c},1,{ask}"
    )
    with pytest.raises(InputError, match="either") as refusal:
        load(text, "--columns", "time=Day2")
    assert first_advice(str(refusal.value)) == ["--columns", "time=Day2,close=Last"]
    assert load(text, *first_advice(str(refusal.value))).symbols[0].n_rows == 12


def test_bars_whose_opens_are_often_outside_their_range_load_with_a_note(load):
    lines = table("Date,Open,High,Low,Close", "{d},{o},{h},{l},{c}").splitlines()
    lines[1:8] = [re.sub(",[^,]*", ",98", line, count=1) for line in lines[1:8]]
    assert "7 bars kept with an open outside the high and low" in load("\n".join(lines)).notes


def test_an_adjusted_close_that_follows_stale_prices_is_no_instrument(read):
    closes = [0.68, 0.681, 0.68, 0.0068] * 10
    days = np.busday_offset("2024-03-04", np.arange(40))
    rows = [
        f"{day},{close},{0.5 if close > 0.1 else 0.005}"
        for day, close in zip(days, closes, strict=True)
    ]
    assert read("\n".join(["Date,Close,Adj Close", *rows])).prices["price"].tolist() == closes


@pytest.mark.parametrize(
    ("header", "row", "crash"),
    [
        ("Date,Open,High,Low,Close", "{d},{o},{h},{l},{c}", "2024-03-20,17.7,17.9,-40.3,-37.6"),
        ("Date,Open,High,Low,Close", "{d},{o},{h},{l},{c}", "2024-03-20,17.7,17.9,0,0"),
        ("Date,Close", "{d},{c}", "2024-03-20,-37.6"),
        ("time,price,size", "{t},{c},{v}", "2024-03-04 15:00:00,-2.5,7"),
    ],
)
def test_a_real_price_of_zero_or_less_is_not_skipped_in_silence(load, header, row, crash):
    text = table(header, row) + crash
    with pytest.raises(InputError, match="real price, and fdb cannot model") as refusal:
        load(text)
    assert "--" not in str(refusal.value).partition("line 14")[2]
    (warning,) = load(text, "--skip-bad-rows", True).symbols[0].summary.warnings
    assert "crash is missing" in warning


@pytest.mark.parametrize(
    ("header", "row", "mistake"),
    [
        ("Date,Open,High,Low,Close", "{d},{o},{h},{l},{c}", "2024-03-20,100,101,99,0"),
        ("Date,Close", "{d},{c}", "2024-03-20,-999"),
        ("time,price,size", "{t},{c},{v}", "2024-03-04 15:00:00,0,7"),
    ],
)
def test_a_plain_mistake_may_be_skipped(load, header, row, mistake):
    text = table(header, row) + mistake
    with pytest.raises(InputError, match="pass --skip-bad-rows"):
        load(text)
    (symbol,) = load(text, "--skip-bad-rows", True).symbols
    assert (symbol.n_rows, symbol.summary.warnings) == (12, [])


@pytest.mark.parametrize(("name", "n_rows"), [("yahoo_ELCO_L.csv", 665), ("yahoo_NVT_L.csv", 725)])
def test_yahoos_careless_bars_load(market_data, read, name, n_rows):
    assert len(read((market_data / "cases" / name).read_bytes()).prices) == n_rows
