from pathlib import Path

from tests.plugin_example import CODE, SETTINGS, forget_plugins_afterwards
from tests.support import PAIR_DAYS, PAIR_PRICES, hourly_closes, load_bars, load_closes


def test_the_example_runs_updates_backtests_replays_and_is_reported(
    database, fdb, sql, monkeypatch
):
    forget_plugins_afterwards(monkeypatch)
    Path("mine.py").write_text(CODE)
    Path("fdb.toml").write_text(SETTINGS.replace('"quarter"', '"quarter"\nhorizon = 1'))
    load_bars(database, hourly_closes(254)[:-12])
    for symbol, closes in zip(("SPX", "IXIC"), PAIR_PRICES.T, strict=False):
        load_closes(database, symbol, PAIR_DAYS[:340], closes[:340])
    fdb("run")
    fdb("update")
    fdb("backtest", "btc-1h", "--from", 2024, "--to", 2024, "--cut", 6, "--workers", 1)
    fdb("backtest", "indices", "--from", "2020Q4", "--to", "2021Q1", "--workers", 2)

    made = "SELECT DISTINCT kind, cut > 0 FROM bi.forecasts WHERE model = 'recent'"
    assert set(sql(made)) == {("published", False), ("published", True), ("backtest", True)}
    (update,), _, (pair_backtest,) = sql("SELECT run_id FROM bi.runs ORDER BY run_id")[-3:]
    assert "2 fits" in fdb("audit", "replay", update).out
    assert "4 copula fits" in fdb("audit", "replay", pair_backtest).out
    fdb("report")
    report = Path("fdb-report.html").read_text()
    updates = report.split("<h3>Updates during")[1].split("</select>")[0]
    assert "<option>recent</option>" in updates
    assert "<option>pooled, 2021Q2</option>" in report
