"""Tests of the data check on real prices, and on files that are known to mislead."""

import shutil
from pathlib import Path

import pytest

from benchmarks.data_check import ERRORS, FILE, Stocks
from tests.support.jobs import load

RISK = "SELECT value_at_risk, is_suspect FROM bi.risk WHERE level = 0.99"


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
    ("name", "symbol", "words", "action", "value_at_risk"),
    [
        (
            "fund_distribution",
            "JENYX",
            "Its file of prices reports a dividend",
            "2025-11-13,,16.88,",
            2.12,
        ),
        ("spin_off_42pct", "SPIN42", "a spin-off", "2026-12-15,,,1.7241", 3.21),
        ("futures_roll", "ROLL", "a futures roll", None, None),
        ("split_inverted", "INV54", "upside down", "2026-12-15,1.25,,", 3.21),
        ("dividend_on_adjusted", "ADJDIV", "adjusted already", "2026-12-15,1,,", 3.21),
        ("dividend_in_pounds", "GBX", "in pounds and the price in pence", "2026-12-15,,82,", 3.21),
    ],
)
def test_a_wrong_value_at_risk_is_suspect_and_has_its_cause(
    run_case, fdb, sql, name, symbol, words, action, value_at_risk
):
    assert words in run_case(name, symbol)
    assert sql(RISK)[0][1]
    if action:
        Path("right.csv").write_text(f"symbol,day,split,dividend,adjustment\n{symbol},{action}")
        settings = Path(f"{name}.toml")
        tables = settings.read_text().partition("[")[1:]
        settings.write_text('actions = "right.csv"\n' + "".join(tables))
        fdb("-c", settings, "run")
        assert sql(RISK) == [(pytest.approx(value_at_risk, abs=0.01), False)]


def test_pounds_among_pence_are_named_and_no_risk_is_published(run_case, sql):
    assert "pence and pounds" in run_case("pence_block", "PBLK", status=1)
    assert sql(RISK) == []
