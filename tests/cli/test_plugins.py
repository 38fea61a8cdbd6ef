import re
from pathlib import Path

import numpy as np
import pytest

from fdb.models.predict import predict
from fdb.settings.load import load_settings
from tests.support.jobs import load_bars, load_closes, run_series
from tests.support.plugin_example import CODE, SETTINGS, forget_plugins_afterwards
from tests.support.simulated import PAIR_DAYS, PAIR_PRICES, history, hourly_closes, request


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

    kinds_query = "SELECT DISTINCT kind, cut > 0 FROM bi.forecasts WHERE model = 'recent'"
    assert set(sql(kinds_query)) == {("published", False), ("published", True), ("backtest", True)}
    (update,), _, (pair_backtest,) = sql("SELECT run_id FROM bi.runs ORDER BY run_id")[-3:]
    assert "2 fits" in fdb("audit", "replay", update).out
    assert "4 copula fits" in fdb("audit", "replay", pair_backtest).out
    fdb("report")
    report = Path("fdb-report.html").read_text()
    updates = report.split("<h3>Updates during")[1].split("</select>")[0]
    assert "<option>recent</option>" in updates
    assert "<option>pooled, 2021Q2</option>" in report


def configure_example(code, extra_settings=""):
    """Write a plugin, and the documented example's settings without their pair."""
    Path("mine.py").write_text(code)
    Path("fdb.toml").write_text(re.sub(r"(?s)\[pairs.*?\n\n", "", SETTINGS) + extra_settings)


@pytest.mark.thorough
def test_an_edited_plugin_makes_new_versions_and_its_errors_name_their_line(
    database, fdb, spawn, monkeypatch
):
    forget_plugins_afterwards(monkeypatch)
    configure_example(CODE)
    load_bars(database, hourly_closes(260))
    assert "recent (new)" in fdb("run").out
    backtest = spawn("backtest", "btc-1h", "--from", 2024, "--to", 2024, "--workers", 2)
    out, err = backtest.communicate()
    assert (backtest.returncode, "recent" in out) == (0, True), err
    # Only a new process shows that replay loads the plugin by itself.
    replay = spawn("audit", "replay", 3)
    out, err = replay.communicate()
    assert (replay.returncode, "20 fits" in out) == (0, True), err

    configure_example(CODE.replace("np.median", "np.mean"))
    fdb("audit", "replay", 2, status=1)
    assert "recent (new), naive (unchanged)" in fdb("run").out
    assert "code: model.source" in fdb("audit", "diff", 2, 4).out
    configure_example(CODE.replace("[-self.n_days :])", "[1 // 0 :])"))
    assert "mine.py, line 15: ZeroDivisionError" in fdb("run", status=1).err
    configure_example("import fdb\nfdb.register_model('auto', int)")
    assert "mine.py, line 2: " in fdb("run", status=2).err


def test_an_edited_plugin_is_not_calibrated_on_its_old_forecasts(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    forget_plugins_afterwards(monkeypatch)
    curves = np.random.default_rng(0).normal(size=(250, 4))
    widths = []
    for scale in (1, 0.5):
        narrowed = f"*{scale} * np.quantile("
        configure_example(CODE.replace("*np.quantile(", narrowed), "conformal = true")
        model = load_settings(Path("fdb.toml")).series("btc-1h").models["recent"]
        _, (forecast,) = predict(model, history(curves), request(levels=[0.8]))
        widths.append(np.mean(forecast.bands[0].upper - forecast.bands[0].lower))
    assert widths[1] > 0.75 * widths[0]  # It is nearer to the same width than to half.


def test_parameters_that_cannot_be_stored_fail_their_model_alone(run, sql, monkeypatch):
    forget_plugins_afterwards(monkeypatch)
    summary = "    def summary(self): return fdb.Summary(parameters={'a': np.nan})\n"
    configure_example(CODE.replace("    def forecast(", f"{summary}    def forecast("))
    load_bars(run.database, hourly_closes(260))
    (failure,) = run_series(run, load_settings(Path("fdb.toml")).series("btc-1h"), None).failures
    assert (failure.model, "must be finite" in failure.error) == ("recent", True)
    assert sql("SELECT model FROM bi.fits") == [("naive",)]
