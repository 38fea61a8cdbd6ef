"""Writes known actions and events in random layouts. Each is read right or refused.

FDB_TEST_LAYOUTS=10000 tries that many files of each kind.
"""

import csv
import gzip
import io
import json
import os
import re
from datetime import UTC, date, datetime, timedelta
from random import Random
from zoneinfo import ZoneInfo

import polars as pl

from fdb.common.errors import InputError
from fdb.common.times import to_instant
from fdb.market.actions import Action
from fdb.market.events import Event
from fdb.sources.files.column_names import _RANKED
from fdb.sources.reference_data import action_columns, events
from fdb.sources.reference_data.actions import read_actions
from fdb.sources.reference_data.options import ReferenceFile

N_FILES = int(os.environ.get("FDB_TEST_LAYOUTS", "150"))
# About a third of the files are drawn with one of these doubts, and no other may be refused.
DOUBTS = re.compile(
    "Issuer|column '(multiple|payout)'|needs a column named split|there is no zone|several zones"
    "|not one moment|no other row settles it|may start with its year"
)
VOCABULARIES = (action_columns.VOCABULARY, events.VOCABULARY)
VALUE_WORDS = "real na nan null none amc bmo et tbd usd for void"
WORDS = {*_RANKED, *VALUE_WORDS.split()}.union(
    *(names.split() for vocabulary in VOCABULARIES for names in vocabulary.names.values())
)
TICKERS = sorted({word.upper() for word in WORDS if word.isascii()} | {"7203", "0700.HK", "BRK.B"})
DATE_FORMATS = ("%Y-%m-%d", "%Y%m%d", "%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%d-%b-%y", "%b %d, %Y")
SYMBOL_NAMES = ("symbol", "Ticker", "code", "Stock Code", "RIC")
SPLITS = ((4, 1), (1, 10), (3, 2), (1, 2.5), (1, 1000), (21, 20))


def write_table(random, path, columns, decimal):
    """Write columns of text in a random order, container, separator and encoding."""
    names = random.sample(list(columns), len(columns))
    frame = pl.DataFrame({name: columns[name] for name in names})
    container = random.choice(["csv"] * 6 + ["gz", "json", "parquet", "xlsx"])
    if container == "json":
        path.write_text(json.dumps(frame.to_dicts()))
    elif container == "parquet":
        frame.write_parquet(path)
    elif container == "xlsx":
        with path.open("wb") as file:
            frame.write_excel(file)
    else:
        text = io.StringIO()
        text.write(random.choice(["", "", "Exported from my broker\r\n\r\n", "# date, time\r\n"]))
        separator = random.choice(",;\t|" if decimal == "." else ";;\t,")
        csv.writer(text, delimiter=separator).writerows([names, *frame.rows()])
        content = text.getvalue().encode(random.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
        path.write_bytes(gzip.compress(content) if container == "gz" else content)


def draw_rows(random, tickers):
    """Draw a few (symbol, day) pairs, whose symbols are the next of `tickers`."""
    symbols = [next(tickers) for _ in range(random.randint(2, 6))]
    return [(symbol, date(2020, 1, 1) + timedelta(random.randrange(1500))) for symbol in symbols]


def draw_actions(random, tickers):
    """Return random actions, columns of text that state them, their decimal mark and options."""
    decimal, is_grouped = random.choice("..,"), random.random() < 0.5

    def number(value):
        text = f"{value:,g}" if is_grouped else f"{value:g}"
        if decimal == ".":
            return text
        # A lone 2.500 is 2.5 by convention, unless the file has semicolons or another such number.
        return (text + ".00" * ("," in text)).translate(str.maketrans(".,", ",."))

    rows = draw_rows(random, tickers)
    splits = [random.choice(SPLITS) if random.random() < 0.5 else None for _ in rows]
    cash = [0 if split else random.choice([0.24, 0.125, 1.125, 2.5, 2500, 37]) for split in splits]
    expected = {
        symbol: (Action(day, split[0] / split[1] if split else 1, dividend),)
        for (symbol, day), split, dividend in zip(rows, splits, cash, strict=True)
    }
    joint = random.choice([":", "/", " for ", "-for-", " For ", None])
    ratios = [
        split and (joint.join(map(number, split)) if joint else number(split[0] / split[1]))
        for split in splits
    ]
    day_format = random.choice(DATE_FORMATS)
    day_name = random.choice(["day", "Date", "ex_date", "Ex-Dividend Date", "execution_date"])
    columns = {
        random.choice(SYMBOL_NAMES): [symbol for symbol, _ in rows],
        day_name: [day.strftime(day_format) for _, day in rows],
    }
    shape = random.choice(["wide", "wide", "pair", "typed"])
    if shape == "typed":
        columns["Type"] = ["Stock Split" if split else "Cash Dividend" for split in splits]
        values = [ratio or number(dividend) for ratio, dividend in zip(ratios, cash, strict=True)]
        columns[random.choice(["value", "Amount"])] = values
    else:
        name = random.choice(["dividend", "amount", "div", "cash_amount", "Dividends", "payout"])
        no_dividend, no_split = random.choice(["", "0", "N/A"]), random.choice(["", "0", "1"])
        columns[name] = [number(dividend) if dividend else no_dividend for dividend in cash]
        if shape == "pair":
            for side, name in enumerate(["split_to", "split_from"]):
                columns[name] = [number(split[side]) if split else no_split for split in splits]
        else:
            name = random.choice(["split", "Stock Splits", "ratio", "splitFactor", "multiple"])
            columns[name] = [ratio or no_split for ratio in ratios]
    if random.random() < 0.4:
        name = random.choice(["pay_date", "Record Date", "declaration_date"])
        columns[name] = [(day + timedelta(9)).strftime(day_format) for _, day in rows]
    if random.random() < 0.3:
        columns["remark"] = [random.choice(["", "see; the note", "déjà vu, again"]) for _ in rows]
    return expected, columns, decimal, {"decimal": decimal} if random.random() < 0.3 else {}


def draw_events(random, tickers):
    """Return random events, columns of text that state them, a decimal mark and options."""
    rows = draw_rows(random, tickers)
    zone, word = random.choice(
        [
            ("America/New_York", "ET"),
            ("Europe/London", "%Z"),
            ("Asia/Shanghai", "%Z"),
            ("UTC", "UTC"),
        ]
    )
    times = [
        datetime(*day.timetuple()[:3], random.randrange(24), random.choice([0, 30]), tzinfo=UTC)
        for _, day in rows
    ]
    names = [random.choice(["CPI", "Rate decision", "date", "Time"]) for _ in rows]
    symbols = [symbol for symbol, _ in rows]
    expected = tuple(sorted(map(Event, map(to_instant, times), names, symbols)))
    columns = {random.choice(["name", "Title", "Event"]): names}
    columns[random.choice([*SYMBOL_NAMES, "Issuer"])] = symbols
    day_format = random.choice(DATE_FORMATS)
    clock_format = random.choice(["%H:%M", "%H:%M:%S", "%I:%M%p", "%I:%M %p"])
    clock_format += random.choice(["", " %z", f" {word}"])
    local = [time.astimezone(ZoneInfo(zone)) for time in times]
    if random.random() < 0.5:
        columns["Date"] = [time.strftime(day_format) for time in local]
        columns["Time"] = [time.strftime(clock_format) for time in local]
    else:
        name = random.choice(["time", "Date", "datetime", "Start"])
        columns[name] = [time.strftime(f"{day_format} {clock_format}") for time in local]
    if random.random() < 0.4:
        columns |= {"Impact": ["High"] * len(rows), "Forecast": ["0.3%"] * len(rows)}
    return expected, columns, ".", {"tz": zone} if random.random() < 0.7 else {}


def check_layouts(path, draw, read):
    """Assert that each of many drawn files is read right, or is refused for a true doubt."""
    tickers = iter(TICKERS * N_FILES)
    n_read = 0
    for seed in range(N_FILES):
        random = Random(seed)
        expected, columns, decimal, options = draw(random, tickers)
        write_table(random, path, columns, decimal)
        try:
            result = read(path, ReferenceFile(file=path.name, **options))
        except InputError as refusal:
            if not DOUBTS.search(str(refusal)):
                raise
            continue
        assert result == expected, (seed, columns)
        n_read += 1
    assert n_read > N_FILES / 2
    assert len([*tickers]) <= len(TICKERS) * (N_FILES - 1), "some tickers were never drawn"


def test_actions_in_a_random_layout_are_right_or_refused(tmp_path):
    check_layouts(tmp_path / "table", draw_actions, lambda *file: read_actions(*file).actions)


def test_events_in_a_random_layout_are_right_or_refused(tmp_path):
    check_layouts(tmp_path / "table", draw_events, lambda *file: events.read_events(*file).events)
