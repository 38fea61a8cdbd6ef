"""A source's splits, dividends and currency, from `fdb init --feed` to the forecasts."""

import tomllib
from datetime import date
from pathlib import Path

import pytest

from fdb.common import times
from fdb.jobs.init.feeds import FEEDS, feed_settings
from fdb.settings.load import load_settings
from tests.support.stock_mocks import Stock, session_opens, simulate_bars

START, SPLIT_DAY, TODAY = date(2025, 3, 3), date(2025, 6, 5), date(2025, 6, 10)
ACTIONS = "SELECT day, split, dividend, source FROM bi.actions ORDER BY day"
DIVIDEND = (date(2025, 5, 1), 1, 0.5, "alpaca")


@pytest.fixture
def stock(alpaca, set_now):
    """Serve a stock that has split ten for one."""
    set_now(f"{TODAY} 23:00")
    stock = Stock(simulate_bars(session_opens(START, TODAY, 30)), dividends={DIVIDEND[0]: 0.5})
    stock.split(SPLIT_DAY, 10)
    alpaca.stocks = {"ABC": stock, "XYZ": Stock(simulate_bars(stock.bars.index, seed=1))}
    return stock


@pytest.fixture
def configure(alpaca, database):
    def configure(actions=None, more="", has_source=True):
        source = f'{{ feed = "alpaca", bar = "30m", start = {START}, url = "{alpaca.url}" }}'
        Path("actions.csv").write_text(f"symbol,day,split,dividend\n{actions}\n")
        Path("fdb.toml").write_text(f"""
            {'actions = "actions.csv"' if actions else ""}
            [portfolios.book]
            weights = {{ ABC = 0.5, XYZ = 0.5 }}
            {f"source = {source}" if has_source else ""}
            calendar = "XNYS"
            step = "30m"
            window = 40
            models = ["riskmetrics"]
            {more}""")

    return configure


def volatility(sql):
    ((value,),) = sql("SELECT DISTINCT volatility FROM bi.risk_outlook")
    return value


def test_a_sources_split_applies_until_the_users_file_overrules_it(stock, configure, fdb, sql):
    configure()
    fdb("run")
    from_source = [DIVIDEND, (SPLIT_DAY, 10, 0, "alpaca")]
    assert (sql(ACTIONS), sql("SELECT * FROM bi.data_warnings")) == (from_source, [])
    right = volatility(sql)
    assert right < 1

    configure(f"ABC,{SPLIT_DAY},5,")
    fdb("run")
    assert sql(ACTIONS) == [DIVIDEND, (SPLIT_DAY, 5, 0, None)]
    assert volatility(sql) > 3 * right

    # Without the line, and even without the source, what the source gave applies again.
    configure(has_source=False)
    fdb("run")
    assert (sql(ACTIONS), volatility(sql)) == (from_source, right)
    history = sql(
        "SELECT split FROM bi.action_history WHERE day = %s ORDER BY valid_from", SPLIT_DAY
    )
    assert history == [(10,), (5,), (10,)]
    fdb("audit", "verify")
    fdb("audit", "replay", 1)


def test_a_dividend_that_replaces_a_sources_split_is_noted(stock, configure, fdb):
    configure(f"ABC,{SPLIT_DAY},,0.25")
    assert "in actions.csv replaces its source's split of 10" in fdb("run").out


def test_a_split_that_the_user_dates_differently_is_applied_once(stock, configure, fdb, sql):
    stock.splits = {date(2025, 6, 4): 10}
    configure(f"ABC,{SPLIT_DAY},10,")
    fdb("run")
    assert sql(ACTIONS) == [DIVIDEND, (SPLIT_DAY, 10, 0, None)]
    assert volatility(sql) < 1


def test_a_corrected_action_is_a_new_version_and_a_lost_list_withdraws_none(
    stock, configure, fdb, sql
):
    configure()
    fdb("pull")
    n_publications = sql("SELECT count(*) FROM fdb.publications")
    fdb("pull")
    assert sql("SELECT count(*) FROM fdb.publications") == n_publications
    stock.dividends = {date(2025, 5, 2): 0.55}
    assert "Withdrew 1 action that alpaca no longer lists: ABC's dividend" in fdb("pull").out
    corrected = [(date(2025, 5, 2), 1, 0.55, "alpaca"), (SPLIT_DAY, 10, 0, "alpaca")]
    assert sql(ACTIONS) == corrected
    stock.dividends, stock.splits = {}, {}
    assert "the 2 actions that it gave before still apply" in fdb("pull").out
    assert sql(ACTIONS) == corrected


def test_a_backtest_and_an_update_apply_a_sources_split(stock, configure, fdb, sql):
    series = (
        '[instruments.ABC]\ncalendar = "XNYS"\n[series.abc]\ninstrument = "ABC"\nstep = "30m"\n'
    )
    configure(more=f'{series}window = 20\ntransform = "level"\nmodels = ["naive"]')
    fdb("pull")
    fdb("backtest", "abc", "--from", SPLIT_DAY, "--to", SPLIT_DAY)
    fdb("update", "--at", f"{SPLIT_DAY} 15:00", "--no-pull")
    assert sql("SELECT max(point) < 100 FROM bi.forecasts") == [(True,)]
    assert sql("SELECT count(DISTINCT cleaning) FROM fdb.curves") == [(1,)]


def test_the_users_currency_wins_and_a_mix_is_noted(stock, configure, fdb, sql):
    query = "SELECT currency, source FROM bi.{} WHERE symbol = 'ABC' ORDER BY issued_at"
    configure(more='[instruments.ABC]\ncurrency = "EUR"')
    assert "book holds instruments in EUR and USD. Its risk leaves out" in fdb("run").out
    assert sql(query.format("currencies")) == [("EUR", None)]
    configure()
    assert "holds instruments in" not in fdb("run").out
    assert sql(query.format("currency_history")) == [
        ("USD", "alpaca"), ("EUR", None), ("USD", "alpaca"),
    ]  # fmt: skip


def test_init_and_run_take_a_user_from_nothing_to_forecasts(yahoo, fdb, sql, set_now):
    set_now(f"{TODAY} 23:00")
    opens = session_opens(date(2024, 5, 1), TODAY, 60)
    for seed, symbol in enumerate(("AAPL", "MSFT", "SPY")):
        yahoo.stocks[symbol] = Stock(simulate_bars(opens, seed))
    yahoo.stocks["AAPL"].split(SPLIT_DAY, 4)
    assert "personal use only" in fdb("init", "--feed", "yahoo", "AAPL", "msft", "SPY").out
    settings = Path("fdb.toml")
    settings.write_text(settings.read_text().replace('"yahoo",', f'"yahoo", url = "{yahoo.url}",'))
    output = fdb("run")
    assert "Warning" not in output.out + output.err
    assert sql("SELECT count(DISTINCT series), min(day) FROM bi.forecasts") == [
        (3, date(2025, 6, 11))
    ]
    assert volatility(sql) < 1


@pytest.mark.parametrize("feed", FEEDS)
def test_the_settings_for_every_feed_are_valid(feed, tmp_path):
    path = tmp_path / "fdb.toml"
    path.write_text(feed_settings(feed, ["AAPL,MSFT", "AAPL"], times.to_utc_date(times.now())))
    settings = load_settings(path)
    assert [*settings.sourced_instruments()] == ["AAPL", "MSFT"]
    assert [*map(len, settings.subjects())] == [2, 0, 1]


def test_yahoos_tickers_get_their_markets(tmp_path):
    calendars = {
        "BRK-B": "XNYS", "^GSPC": "XNYS", "VOD.L": "XLON", "7203.T": "XTKS", "GC=F": "CMES",
        "BTC-USD": "24/7", "EURUSD=X": "24/7", "ODD.ZZ": "24/7",
    }  # fmt: skip
    path = tmp_path / "fdb.toml"
    path.write_text(text := feed_settings("yahoo", [*calendars], TODAY))
    instruments = load_settings(path).sourced_instruments()
    assert {symbol: table.calendar for symbol, table in instruments.items()} == calendars
    assert instruments["EURUSD=X"].hours == ("17:00-17:00",)
    assert text.count("unsure") == 1
    assert [*tomllib.loads(text)["portfolios"]["book"]["weights"]] == ["BRK-B", "^GSPC"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--feed", "yaho", "A"], "Did you mean 'yahoo'?"),
        (["--feed", "yahoo"], "Name the symbols"),
        (["--feed", "yahoo", "A*"], "is not a ticker"),
        (["AAPL"], "Symbols need a feed"),
    ],
)
def test_a_wrong_init_writes_nothing(fdb, arguments, message):
    assert message in fdb("init", *arguments, status=2).err
    assert not Path("fdb.toml").exists()
