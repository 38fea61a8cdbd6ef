"""A table's structure is decided before its names, so a ticker is never taken for a role."""

import io

import numpy as np
import pandas as pd
import pytest

from fdb.common.errors import InputError
from fdb.jobs.prices.ingest import preview_file
from fdb.sources.files.inputs import PriceFile
from fdb.sources.files.options import ReadOptions

DAYS = pd.bdate_range("2024-03-04", periods=12, name="Date")
LEVELS = {"AAPL": 50, "LOW": 200, "SPY": 400, "C": 70, "T": 20, "V": 300, "OPEN": 4, "DAY": 90}


def bars(level):
    close = level + np.arange(12) / 8
    fields = {"Adj Close": close / 2, "Close": close, "High": close + 1, "Low": close - 1}
    volume = 1000 * (1 + np.arange(12) % 3)
    return pd.DataFrame(fields | {"Open": close - 0.125, "Volume": volume}, DAYS)


def download(*tickers, names=("Price", "Ticker")):
    """Return a frame in yfinance's layout, with the fields above the tickers."""
    frame = pd.concat({ticker: bars(LEVELS[ticker]) for ticker in tickers}, axis=1)
    return frame.swaplevel(axis=1).sort_index(axis=1).rename_axis(columns=names)


def closes(*tickers):
    return pd.DataFrame({ticker: bars(LEVELS.get(ticker, 10))["Close"] for ticker in tickers})


def workbook(frame):
    file = io.BytesIO()
    frame.to_excel(file, engine="xlsxwriter")
    return file.getvalue()


def first_prices(result):
    return {symbol: prices["price"][0] for symbol, prices in result.by_symbol.items()}


@pytest.fixture
def preview(tmp_path):
    """Return a function that gives the first price that a text would store under each symbol."""

    def preview(text, symbol, **options):
        (tmp_path / "f.csv").write_text(text)
        (table,) = preview_file(PriceFile(tmp_path / "f.csv", ReadOptions(**options), symbol))
        return {report.symbol: report.first_price for report in table.symbols}

    return preview


@pytest.mark.parametrize("write", [pd.DataFrame.to_csv, workbook])
@pytest.mark.parametrize("names", [("Price", "Ticker"), (None, None)])
@pytest.mark.parametrize("is_ticker_first", [False, True])
@pytest.mark.parametrize("tickers", [("AAPL", "LOW", "SPY"), ("C",), ("LOW", "OPEN")])
def test_two_levels_give_each_ticker_its_own_bars(read, write, names, is_ticker_first, tickers):
    frame = download(*tickers, names=names)
    frame = frame.swaplevel(axis=1).sort_index(axis=1) if is_ticker_first else frame
    by_symbol = read(write(frame)).by_symbol
    assert {symbol: prices[0].tolist()[1:] for symbol, prices in by_symbol.items()} == {
        ticker: (level, 1000, level - 0.125, level + 1, level - 1)
        for ticker, level in LEVELS.items()
        if ticker in tickers
    }


@pytest.mark.parametrize(
    "tickers", [("AAPL", "T"), ("C", "V"), ("LOW", "OPEN", "DAY"), ("SPY", "TS"), ("SPY", "COIN")]
)
@pytest.mark.parametrize("is_named", [False, True])
def test_a_column_for_each_ticker_is_read_whatever_they_spell(read, tickers, is_named):
    result = read(closes(*tickers).to_csv(), symbol=tickers[-1] if is_named else None)
    assert first_prices(result) == {ticker: LEVELS.get(ticker, 10) for ticker in tickers}


@pytest.mark.parametrize("symbol", ["LOW", "OPEN", "O", "C", "V"])
@pytest.mark.parametrize("header", ["DATE,OPEN,HIGH,LOW,CLOSE,VOL", "T,O,H,L,C,V"])
def test_an_instruments_bars_stay_bars_though_its_ticker_names_a_column(preview, header, symbol):
    rows = bars(100)[["Open", "High", "Low", "Close", "Volume"]].to_csv(header=False)
    assert preview(f"{header}\n{rows}", symbol) == {symbol: 100}


def test_a_field_that_is_chosen_by_name_is_each_tickers_own(preview):
    text = download("AAPL", "SPY").to_csv()
    assert preview(text, "SPY", columns="close=Adj Close") == {"SPY": 200}
    assert preview(text, None, columns="close=Adj Close") == {"AAPL": 25, "SPY": 200}
    assert preview(text, None, columns="close=3") == {"SPY": 200}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (closes("AAPL", "SPY").assign(SPY=np.nan).to_csv(), "no prices of 'SPY'"),
        ("Date,Ticker,Close\n2024-03-04,AAPL,50\n2024-03-04,SPY,\n", "no prices of 'SPY'"),
        (closes("C", "V").to_csv(), r"several symbols \(C, V\)"),
        (closes("AAPL", "C").to_csv().lower(), r"several symbols \(aapl, c\)"),
        (closes("Close", "SPY").to_csv(), "either SPY or Close"),
        (
            ",AAPL,,SPY\nDate,PX_LAST,Date,PX_LAST\n2024-03-04,50,2024-03-05,400\n",
            "a column of times of its own",
        ),
    ],
)
def test_another_instruments_prices_never_get_the_symbol(preview, text, message):
    with pytest.raises(InputError, match=message):
        preview(text, "SPY")


@pytest.mark.parametrize(
    "above",
    ["Apple Inc,,,,,,", ",Daily prices,,,,,", ",Price,,,,,", "Symbol,AAPL,Exchange,XNAS,,,"],
)
@pytest.mark.parametrize("below", ["", ",USD,USD,USD,USD,USD,shares\n"])
def test_a_title_or_a_row_of_units_is_no_level(read, above, below):
    header, rows = bars(100).to_csv().split("\n", 1)
    assert first_prices(read(f"{above}\n{header}\n{below}{rows}")) == {None: 100}


def test_levels_of_sides_and_fields_give_midpoints(read):
    sides = {"bid": bars(100), "ask": bars(101)}
    frame = pd.concat(sides, axis=1).drop(columns=["Adj Close", "Volume"], level=1)
    assert first_prices(read(frame.to_csv())) == {None: 100.5}


def test_tickers_may_be_numbers(read):
    frame = download("AAPL", "SPY").rename(columns={"AAPL": "7203", "SPY": "6758"})
    for text in (frame.to_csv(), frame["Close"].to_csv()):
        assert first_prices(read(text)) == {"7203": 50, "6758": 400}


def test_tickers_are_found_above_units_and_with_decimal_commas(read):
    frame = closes("AAPL", "T") + 0.01
    header, rows = frame.to_csv(sep=";", decimal=",", float_format="%.3f").split("\n", 1)
    for below in ("", ";(USD);(USD)\n", "Date;;\n"):
        result = read(f"{header}\n{below}{rows}", decimal=",")
        assert first_prices(result) == {"AAPL": 50.01, "T": 20.01}
