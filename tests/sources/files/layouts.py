"""Writes known prices in random layouts. Reading one gives those prices or a refusal."""

import csv
import gzip
import io
import json
from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np
import polars as pl

from fdb.sources.files.containers import zstd
from tests.sources.files.tickers import KNOWN_WORDS

START = 1_710_509_400  # a Friday's 13:30 UTC
NAMES = {
    "time": "time timestamp Date datetime ts_event created_time window_start t Zeit when",
    "price": "price Last trade_px LastPrice px p Kurs",
    "size": "size qty Volume amount v Menge",
    "open": "open Open PX_OPEN o open_price",
    "high": "high High PX_HIGH h high_price",
    "low": "low Low PX_LOW l low_price",
    "close": "close Close PX_LAST c close_price Last",
    "bid": "bid Bid bid_px_00 bestBid",
    "ask": "ask Ask ask_px_00 offer",
}
EVENTS = [
    ("action", "T", ["A", "C", "M"]),
    ("type", "TRADE", ["BID", "ASK"]),
    ("event_type", "trade", ["quote"]),
    ("msg", "Trade", ["Order", "Cancel"]),
    ("status", "ok", ["cancelled"]),
    ("is_cancelled", "false", ["true"]),
    ("rec", "1", ["2"]),
    ("art", "x", ["y", "z"]),
]
INSTRUMENTS = ["instrument_id", "contract", "expiry", "symbol", "ticker", "book", "k", "what"]
SENTINELS = ["9223372036854775807", "#N/A N/A", "null", "", "0", "-1", "99999.99", "NaN"]


@dataclass
class Case:
    """A generated file, and the prices that it holds.

    `times` are in milliseconds, and are when the prices became known.
    """

    kind: str
    times: np.ndarray
    prices: np.ndarray
    sizes: np.ndarray
    columns: dict = field(default_factory=dict)
    options: dict = field(default_factory=dict)
    twists: list = field(default_factory=list)
    content: bytes = b""


def random_case(seed):
    """Generate trades, bars or quotes, and write them in a random layout."""
    rng = np.random.default_rng(seed)
    case, rows = _plain_rows(rng)
    for twist in (_extra_columns, _sentinels, _events, _second_instrument):
        if rng.random() < 0.35:
            case.twists.append(twist.__name__)
            rows = twist(case, rows, rng)
    case.content = _serialise(case, rows, rng)
    return case


def mutated(content, rng):
    """Damage a file's bytes in a few random places."""
    content = bytearray(content)
    for _ in range(rng.integers(1, 5)):
        start = int(rng.integers(len(content) + 1))
        end = start + int(rng.choice([0, 1, 1, 2, 40, len(content)]))
        pieces = [b"", rng.bytes(1), rng.bytes(4), content[start:end] * 2]
        pieces += [bytes([byte]) for byte in b'",;\n\r\0-.e9{[ ']
        content[start:end] = _choose(pieces, rng)
    return bytes(content)


def _choose(choices, rng):
    return choices[rng.integers(len(choices))]


def _plain_rows(rng):
    kind, count = _choose(["trades", "bars", "quotes"], rng), int(rng.integers(12, 50))
    level = _choose([2, 100, 5000, 60_000], rng)
    path = (level * np.exp(np.cumsum(rng.normal(0, 0.002, count + 1)))).round(4)
    opens, prices = path[:-1], path[1:]
    sizes = np.ceil(np.exp(rng.normal(4, 1.5, count)))
    steps = np.full(count, 60_000) if kind == "bars" else rng.integers(1, 3000, count)
    times = START * 1000 + np.cumsum(steps)
    values = {"price": prices, "size": sizes}
    if kind == "bars":
        reach = (level * rng.uniform(0.0005, 0.002, (2, count))).round(4)
        high, low = np.maximum(opens, prices) + reach[0], np.minimum(opens, prices) - reach[1]
        values = {"open": opens, "high": high, "low": low, "close": prices, "size": sizes}
    elif kind == "quotes":
        values = {"bid": prices - level / 10_000, "ask": prices + level / 10_000}
    rows = [
        {
            "time": int(times[n]),
            **{role: round(float(column[n]), 4) for role, column in values.items()},
            "row": n,
        }
        for n in range(count)
    ]
    case = Case(kind, times + 60_000 * (kind == "bars"), prices, sizes)
    case.columns = {role: _choose(NAMES[role].split(), rng) for role in ("time", *values)}
    return case, rows


def _scaled(row, factor):
    return {
        key: round(cell * factor, 4) if isinstance(cell, float) and key != "size" else cell
        for key, cell in row.items()
    }


def _extra_columns(case, rows, rng):
    def price(row):
        return row.get("close") or row.get("price") or row["bid"]

    extras = {
        "vwap": lambda row: round(price(row) * rng.uniform(0.9995, 1.0005), 4),
        "trade_count": lambda _: int(rng.integers(1, 9)),
        "venue": lambda _: _choose("PQZ", rng),
        "side": lambda _: _choose(["buy", "sell"], rng),
        "Adj Close": lambda row: round(0.8 * price(row), 4),
        "sequence": lambda row: 1_600_000_000 + row["row"],
        "prev_close": lambda _: price(rows[0]),
    }
    if case.kind == "bars":
        extras[_choose(["close_time", "until", "timestamp_2"], rng)] = lambda row: (
            row["time"] + 60_000
        )
    else:
        del extras["Adj Close"]
    for name in rng.permutation([*extras])[: rng.integers(1, 4)].tolist():
        case.columns[name] = name
        rows = [row | {name: extras[name](row)} for row in rows]
    return rows


def _sentinels(case, rows, rng):
    sentinel, chosen = _choose(SENTINELS, rng), rng.choice(len(rows), 2, replace=False)
    if sentinel == "99999.99" and case.prices[0] > 10_000:  # there it may be a price
        return rows
    for n in chosen:
        roles = rows[n].keys() & {"price", "open", "high", "low", "close", "bid", "ask"}
        rows[n] |= dict.fromkeys(roles, sentinel) | {"size": 0.0}
    case.times, case.prices, case.sizes = (
        np.delete(values, chosen) for values in (case.times, case.prices, case.sizes)
    )
    return rows


def _events(case, rows, rng):
    """Mix other events among trades. Under names that say nothing, only prices tell them apart."""
    if case.kind != "trades":
        return rows
    name, trade, others = _choose(EVENTS, rng)
    case.columns["event"], mixed = name, []
    factor = 0.95 if name in ("rec", "art") else _choose([0.9999, 0.95], rng)
    for n, row in enumerate(rows):
        mixed.append(row | {"event": trade})
        if n % 3 == 0 or rng.random() < 0.5:
            mixed.append(_scaled(row, factor) | {"event": _choose(others, rng)})
    return mixed


def _second_instrument(case, rows, rng):
    case.columns["instrument"] = name = _choose(INSTRUMENTS, rng)
    ours, theirs = (
        rng.choice(KNOWN_WORDS, 2, replace=False).tolist()
        if rng.random() < 0.5
        else ("5602", "7114")
    )
    case.options["symbol"] = ours
    factor = _choose([1.06, 0.8, 30] + [1.001] * (name in INSTRUMENTS[:5]), rng)
    both = [row | {"instrument": ours} for row in rows]
    both += [_scaled(row, factor) | {"instrument": theirs} for n, row in enumerate(rows) if n % 3]
    return sorted(both, key=lambda row: row["time"]) if rng.random() < 0.7 else both


def _format_time(milliseconds, style):
    if isinstance(style, int):
        return milliseconds * style
    return datetime.fromtimestamp(milliseconds / 1000, UTC).strftime(style)


def _serialise(case, rows, rng):
    style = _choose([1, 1000, 10**6, "%Y-%m-%dT%H:%M:%S.%fZ", "%d.%m.%Y %H:%M:%S.%f"], rng)
    case.options["tz"] = "UTC"
    keys, has_names = [*case.columns], rng.random() < 0.85
    # Without names, only the usual order can be read, and only a symbol's column can be told.
    if has_names or "event" in keys or "instrument" in keys:
        keys, has_names = rng.permutation(keys).tolist(), True
    for key in keys:
        if key in ("time", "close_time", "until", "timestamp_2"):
            rows = [row | {key: _format_time(row[key], style)} for row in rows]
    rows = rows[::-1] if rng.random() < 0.2 else rows
    names, table = [case.columns[key] for key in keys], [[row[key] for key in keys] for row in rows]
    form = _choose(["csv"] * 5 + ["json", "lines", "parquet", "feather"], rng)
    case.twists.append(form)
    if form in ("parquet", "feather") and has_names:
        frame = pl.DataFrame(
            {
                name: pl.Series(cells, strict=False)
                for name, cells in zip(names, zip(*table, strict=True), strict=True)
            }
        )
        file = io.BytesIO()
        (frame.write_parquet if form == "parquet" else frame.write_ipc)(file)
        return file.getvalue()
    records = [dict(zip(names, row, strict=True)) for row in table] if has_names else table
    if form == "json":
        text = json.dumps(_choose([records, {"code": 0, "result": {"data": records}}], rng))
    elif form == "lines":
        text = "\n".join(map(json.dumps, records))
    else:
        text = _delimited([names] * has_names + table, has_names, rng)
    return _choose([bytes, bytes, gzip.compress, zstd.compress], rng)(text.encode())


def _delimited(table, has_names, rng):
    separator, file = _choose(",,;\t|", rng), io.StringIO()
    if separator == ";":
        table = [
            [f"{cell:.4f}".replace(".", ",") if isinstance(cell, float) else cell for cell in row]
            for row in table
        ]
    if rng.random() < 0.1 and has_names:
        table.insert(len(table) // 2, table[0])
    if rng.random() < 0.2:
        table.append([_choose(["Exported on 03-15-2024 at 04:10pm", "(12 rows)", "EOF"], rng)])
    csv.writer(file, delimiter=separator).writerows(table)
    return file.getvalue()
