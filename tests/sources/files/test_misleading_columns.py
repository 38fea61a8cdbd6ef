"""Running totals, cancelled trades, rival closes, and times in several columns."""

import io
import re
import shlex

import numpy as np
import polars as pl
import pytest

T = 1_710_509_400
SIZES = [300, 120, 750, 40, 510, 90, 220]
CLOSES = [100.5, 101.25, 100.75, 102.5, 101.5, 103.25]


def table(header, rows):
    return "\n".join([header, *(",".join(map(str, row)) for row in rows)]) + "\n"


def advised(message):
    """Return the first option in a message, as a keyword argument."""
    name, value = re.search(r"--(\w+) ('[^']*'|\S*[^\s.,])", message).groups()
    return {name: shlex.split(value)[0]}


@pytest.mark.parametrize("name", ["price", "close"])
@pytest.mark.parametrize("order", [1, -1])
def test_a_running_total_is_not_taken_for_sizes(read, refusal, name, order):
    rows = [
        (T + 86_400 * day + 3600 * i, 100 + i / 4, sum(SIZES[: i + 1]), size)
        for day in range(3)
        for i, size in enumerate(SIZES)
    ][::order]
    text = table(f"time,{name},volume,last_size", rows)
    assert read(text, **advised(refusal(text))).prices["size"].tolist() == SIZES * 3
    text = table(f"time,{name},volume", [row[:3] for row in rows])
    assert np.isnan(read(text, **advised(refusal(text))).prices["size"]).all()
    assert read(text, columns="size=volume").prices["size"][1] == 420
    short = table(f"time,{name},Volume (cumulative)", [row[:3] for row in rows[:4]])
    assert "running total" in refusal(short)


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("CORR", "0", "8"),
        ("TR_CORR", "01", "12"),
        ("correction", "", "10"),
        ("Cancel Indicator", "N", "C"),
        ("flags", "", "CANC"),
    ],
)
def test_cancelled_trades_are_not_loaded(read, refusal, name, good, bad):
    rows = [(T + i, "N", good, 100 + i / 100) for i in range(12)]
    rows[5] = (T + 5, "N", bad, 100.07)
    if not good:
        rows[2] = (T + 2, "N", "0", 100.02)
    text = table(f"time,ex,{name},price", rows)
    assert len(read(text, **advised(refusal(text))).prices) == 11


def test_a_rare_cancelled_trade_is_noted_unless_its_price_strays(read, refusal):
    rows = [(T + i, 100 + i % 7 / 100, 0) for i in range(10_000)]
    (note,) = read(table("time,price,corr", [*rows, (T + 10_000, 100, 8)])).reading.notes
    assert "--where 'corr!=8'" in note
    assert "marks 1 of" in refusal(table("time,price,corr", [*rows, (T + 10_000, 110, 8)]))


@pytest.mark.parametrize("header", ["Price,Close", "Open,Price,Close", "Price,Open,High,Low,Close"])
def test_a_bars_close_is_preferred_to_its_price(read, header):
    offsets = {"Price": 0.1, "Open": -0.2, "High": 1, "Low": -1, "Close": 0}
    rows = [
        (f"2024-03-{11 + i}", *(close + offsets[name] for name in header.split(",")))
        for i, close in enumerate(CLOSES)
    ]
    assert read(table(f"Date,{header}", rows)).prices["price"].tolist() == CLOSES


def test_the_previous_close_is_not_preferred_to_a_price(read, refusal):
    trades = table("time,price,close", [(T + i, price, 99) for i, price in enumerate(CLOSES)])
    assert read(trades).prices["price"].tolist() == CLOSES
    days = [(f"2024-03-{11 + i}", CLOSES[i], CLOSES[i - 1]) for i in range(6)]
    text = table("date,price,close", days)
    assert read(text, **advised(refusal(text))).prices["price"].tolist() == CLOSES


@pytest.mark.parametrize("is_typed", [False, True])
@pytest.mark.parametrize(
    ("header", "cells", "second_end"),
    [
        ("Year,Month,Day", "2024,3,{}", "2024-03-06 00:00:00"),
        ("Day,Month,Year", "{},Mar,2024", "2024-03-06 00:00:00"),
        ("Year,Month,Day,Hour", "2024,3,4,{}", "2024-03-04 06:00:00"),
        ("year,month,day,hour,minute", "2024,3,4,9,{}", "2024-03-04 09:06:00"),
        ("Year,Month,Day,Time", "2024,3,4,09:0{}", "2024-03-04 09:06:00"),
        ("Date,Hour", "2024-03-04,{}", "2024-03-04 06:00:00"),
        ("Date,Year,Month,Day", "2024-03-0{0},2024,3,{0}", "2024-03-06 00:00:00"),
    ],
)
def test_a_time_may_be_in_several_columns(read, header, cells, second_end, is_typed):
    content = table(f"{header},Close", [(cells.format(4 + i), c) for i, c in enumerate(CLOSES)])
    if is_typed:
        pl.read_csv(content.encode()).write_parquet(buffer := io.BytesIO())
        content = buffer.getvalue()
    result = read(content, tz="UTC")
    assert (result.times[1], result.prices["price"].tolist()) == (second_end, CLOSES)


def test_a_wide_table_may_have_its_date_in_several_columns(read):
    rows = [(2024, 3, 4 + i, close, 3 * close) for i, close in enumerate(CLOSES)]
    by_symbol = read(table("Year,Month,Day,AAPL,SPY", rows)).by_symbol
    assert ({*by_symbol}, by_symbol["AAPL"]["price"].tolist()) == ({"AAPL", "SPY"}, CLOSES)


def test_hours_from_1_to_24_are_the_ends_of_bars(read, refusal):
    text = table("Date,Hour,Close", [("2024-03-04", hour, 50 + hour / 4) for hour in range(1, 25)])
    times = read(text, tz="UTC", **advised(refusal(text, tz="UTC"))).times
    assert (times[0], times[-1]) == ("2024-03-04 01:00:00", "2024-03-05 00:00:00")


def test_the_example_in_a_refusal_cannot_load_a_wrong_column(refusal):
    text = table("", [(34_200.5 + i, 1 + i % 4, 1600 + i, 18, 5_853_300, 1) for i in range(12)])
    options = {"date": "2024-03-04", "time_unit": "s", "tz": "UTC"}
    assert "there is no column 'N'" in refusal(text, **options, **advised(refusal(text, **options)))
