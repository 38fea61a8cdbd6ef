from datetime import date
from pathlib import Path

import pandas as pd
import polars as pl
import pytest

import fdb as package
from fdb.common.errors import FdbError
from fdb.sources.action_frames import read_action_frame
from fdb.sources.registry import isolated_sources
from tests.support.stock_mocks import simulate_bars

KEY = "sk-live-0123456789"
BARS = simulate_bars(pd.date_range("2025-04-01", "2025-06-10 11:00", freq="h", tz="UTC"))
SOURCE = {"feed": "mine", "start": date(2025, 4, 1)}
PLUGIN = """
import pandas as pd
import fdb

class Mine(fdb.Source):
    path: str

    def prices(self, symbol, start, end):
        bars = pd.read_csv(self.path, parse_dates=["time"])
        return bars[(start <= bars.time) & (bars.time < end)]

fdb.register_source("mine", Mine)
"""
SETTINGS = """
plugins = ["mine.py"]
[groups.g]
instruments = ["ABC"]
source = { feed = "mine", path = "bars.csv", start = 2025-04-01 }
step = "1h"
window = 30
models = ["naive"]
"""


@pytest.fixture(autouse=True)
def register(set_now, short_pauses):
    """Return a function that registers a source with these methods and fields as "mine"."""
    set_now("2025-06-10 12:00")

    def register(**namespace):
        fields = {name: str for name, value in namespace.items() if not callable(value)}
        source = type("Mine", (package.Source,), {"__annotations__": fields, **namespace})
        package.register_source("mine", source)

    with isolated_sources():
        yield register


def test_a_plugin_file_adds_a_source_that_commands_without_plugins_can_pass_over(fdb, sql):
    BARS.to_csv("bars.csv")
    Path("mine.py").write_text(PLUGIN)
    Path("fdb.toml").write_text(SETTINGS)
    assert "ABC" in fdb("status", status=1).out
    assert "ABC: 1,692 new prices" in fdb("run").out
    assert sql("SELECT DISTINCT day FROM bi.forecasts") == [(date(2025, 6, 11),)]
    Path("fdb.toml").write_text(SETTINGS.replace("path =", "pth ="))
    assert "groups.g.source: unknown key 'pth'. Did you mean 'path'?" in fdb("run", status=2).err


def test_the_manuals_plugin_pulls_from_a_vendor(exchange, pull, stored, monkeypatch):
    def route(path, query):
        assert (path, exchange.headers["Authorization"]) == ("/bars/ABC", f"Bearer {KEY}")
        bars = BARS[(query["from"] <= BARS.index) & (BARS.index < query["to"])][:1000]
        return 200, bars.reset_index().to_json(orient="records", date_format="iso").encode()

    monkeypatch.setenv("VENDOR_TOKEN", KEY)
    exchange.route, exchange.troubles = route, [(503, b"")]
    manual = (Path(__file__).parents[3] / "docs/sources.md").read_text()
    plugin = manual.split("```python\n")[1].split("```")[0]
    assert len(plugin.splitlines()) <= 20
    exec(plugin, {"__name__": __name__})
    assert not pull(SOURCE | {"feed": "vendor", "url": exchange.url}).failures
    assert [row[4] for row in stored()] == BARS.close.tolist()


def test_a_source_that_ignores_the_span_is_stored_once_from_its_start(register, pull, stored):
    register(prices=lambda *_: pl.DataFrame(BARS.reset_index().to_dict("list")))
    for n_added in (len(BARS["2025-05-01":]), 0):
        result = pull(SOURCE | {"start": date(2025, 5, 1)})
        assert (result.failures, result.n_added, result.n_revised) == ([], n_added, 0)
    assert [row[4] for row in stored()] == BARS.close["2025-05-01":].tolist()


@pytest.mark.parametrize("kind", ["newest first", "an outage", "a busy second"])
def test_a_source_that_cuts_its_replies_short_loses_no_row(register, pull, sql, kind):
    rows, step = BARS["2025-05-10":].copy(), -1 if kind == "newest first" else 1
    if kind == "an outage":
        rows.iloc[200:450] = None
    if kind == "a busy second":
        burst = rows.index[200] + pd.to_timedelta(range(1, 251), "ms")
        rows = rows.reindex(rows.index.union(burst)).ffill()[["close"]].set_axis(["price"], axis=1)

    def prices(self, symbol, start, end):
        return rows[(start <= rows.index) & (rows.index < end)][::step][:120]

    register(prices=prices)
    assert not pull(SOURCE).failures
    assert sql("SELECT count(*) FROM bi.prices") == [(len(rows.dropna()),)]


def test_a_few_first_rows_do_not_decide_the_length_of_the_bars(register, pull, sql):
    thin = pd.concat([BARS["2025-04-14":"2025-04-14"][::4], BARS["2025-04-15":]])
    register(prices=lambda _, symbol, start, end: thin[(start <= thin.index) & (thin.index < end)])
    assert not pull(SOURCE).failures
    assert sql("SELECT bar::text, n_prices FROM bi.instruments") == [("01:00:00", len(thin))]


def test_a_source_that_turns_to_shorter_bars_is_refused(register, pull):
    register(prices=lambda *_: BARS[:-30])
    pull(SOURCE)
    register(prices=lambda *_: BARS[-30:].resample("5min").ffill())
    assert "do not look like the 1h bars that the source gave" in pull(SOURCE).failures[0].error


def test_a_fault_names_its_cause_and_only_a_passing_one_is_tried_again(register, pull):
    calls = []

    def prices(self, symbol, start, end):
        calls.append(symbol)
        if symbol == "DOWN":
            raise ConnectionResetError("reset")
        return {"LIST": [1.0], "ABC": BARS}[symbol]

    register(prices=prices)
    good, down, listed, unknown = pull(SOURCE, ["ABC", "DOWN", "LIST", "NOPE"])
    assert good.n_added == len(BARS)
    assert (calls.count("DOWN"), calls.count("NOPE"), down.failures[0].is_transient) == (5, 1, True)
    assert "Mine.prices returned a list. It must return a pandas" in listed.failures[0].error
    assert unknown.failures[0].error == "KeyError: 'NOPE'"


def test_no_key_reaches_a_message_or_the_database(register, pull, sql, monkeypatch, caplog):
    monkeypatch.setenv("VENDOR_TOKEN", "from-the-environment")
    caplog.set_level("DEBUG")

    def prices(self, symbol, start, end):
        if symbol == "ABC":
            return BARS
        raise ValueError(f"https://me:pw@x/?apikey=abc&q=1 {self.api_key} from-the-environment")

    register(prices=prices, api_key="")
    _, failed = pull(SOURCE | {"api_key": KEY}, ["ABC", "XYZ"])
    assert failed.failures[0].error == "ValueError: https://me:***@x/?apikey=***&q=1 *** ***"
    for table in ("loads", "runs", "run_outcomes", "failures"):
        assert sql(
            f"SELECT count(*) > 0, bool_or(t::text LIKE %s) FROM fdb.{table} t", f"%{KEY}%"
        ) == [(True, False)]
    assert KEY not in caplog.text


@pytest.mark.parametrize(
    ("name", "source", "message"),
    [
        ("yahoo", None, "one of fdb's feeds"),
        ("a b", None, "cannot be a source's name"),
        ("mine", dict, "'dict' must be a subclass of fdb.Source"),
        ("mine", package.Source, "that defines prices"),
    ],
)
def test_a_wrong_registration_is_refused(name, source, message):
    with pytest.raises(FdbError, match=message):
        package.register_source(name, source)


def test_a_frame_of_actions_may_have_an_index_blanks_and_several_rows_a_day():
    days = pd.to_datetime(["2024-06-10", "2024-06-10", "2024-09-02"]).tz_localize("Asia/Tokyo")
    frame = pd.DataFrame({"Split": [10, 10, None], "dividend": [0.25, 0.5, 0]}, days)
    ((ticker, (action,)),) = read_action_frame(frame, "mine", "A").items()
    assert (ticker, action.day, action.split, action.dividend) == ("A", date(2024, 6, 10), 10, 0.75)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"day": ["2024-06-10"], "amount": [1]}, "have the columns day, amount. They must be day,"),
        ({"day": ["10/06/2024"], "split": [2]}, "row 0: the day '10/06/2024' is not a date"),
        ({"day": ["2024-06-10"], "split": [-2]}, "row 0: the split cannot be -2"),
        ({"day": ["2024-06-10"], "split": ["2:1"]}, "the split '2:1' is not a number"),
    ],
)
def test_a_doubtful_frame_of_actions_is_refused(columns, message):
    with pytest.raises(FdbError, match=message):
        read_action_frame(pl.DataFrame(columns), "mine", "A")
