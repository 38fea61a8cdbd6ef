"""Tests of the data check on real prices, and on files that are known to mislead."""

import shutil

import pytest

from benchmarks.data_check import ERRORS, FILE, Stocks
from tests.support.jobs import load

RISK = "SELECT value_at_risk, is_suspect FROM bi.risk_outlook"


def test_real_stocks_get_few_warnings_and_planted_errors_are_found(market_data):
    stocks = Stocks.read(market_data / "series" / FILE)
    days = [*stocks.warnings()]
    assert len(days) <= stocks.n_years / 5
    # Fewer than half the stocks have one in either crisis.
    assert sum(day.year == 2008 for day in days) < 10
    assert sum((day.year, day.month) == (2020, 3) for day in days) < 10
    for error in ERRORS:
        assert stocks.share_found(error, n_trials=100) >= 0.95


@pytest.fixture
def run_case(market_data, fdb, database):
    """Return a function that loads and runs one of the cases, and returns what was printed."""

    def run_case(name, symbol, status=0):
        for path in (market_data / "cases").glob(f"{name}*"):
            shutil.copyfile(path, path.name)
        load(database, f"{name}.csv", symbol)
        output = fdb("-c", f"{name}.toml", "run", status=status)
        return output.out + output.err

    return run_case


@pytest.mark.parametrize(
    ("name", "symbol", "words"),
    [
        ("fund_distribution", "JENYX", "Its file of prices reports a dividend"),
        ("spin_off_42pct", "SPIN42", "a spin-off"),
        ("futures_roll", "ROLL", "a futures roll"),
        ("split_inverted", "INV54", "upside down"),
        ("dividend_on_adjusted", "ADJDIV", "adjusted already"),
        ("dividend_in_pounds", "GBX", "in pounds and the price in pence"),
    ],
)
def test_a_wrong_value_at_risk_is_suspect_and_has_its_cause(run_case, sql, name, symbol, words):
    assert words in run_case(name, symbol)
    assert sql(RISK)[0][1]


def test_pounds_among_pence_are_named_and_no_risk_is_published(run_case, sql):
    assert "pence and pounds" in run_case("pence_block", "PBLK", status=1)
    assert sql(RISK) == []
