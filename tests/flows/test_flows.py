import sqlite3
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import psutil
import pytest

from tests.support.jobs import configure, load_bars
from tests.support.simulated import day, hourly_closes, utc, write_bars

SPAN = ("--from", "2024-02-10", "--to", "2024-03-10")
BROKEN = '[series.broken]\ninstrument = "NOPE"\nstep = "1h"'


@pytest.fixture(autouse=True)
def prices(database):
    load_bars(database, hourly_closes(70))


def test_one_series_failing_shows_in_the_status_and_does_not_stop_the_others(prefect, fdb, sql):
    configure(BROKEN)
    outcome = fdb("run", status=1)
    assert "Failed: broken: there are no prices of 'NOPE'" in outcome.err
    assert sql("SELECT DISTINCT series, day FROM bi.forecasts") == [("s", day(70))]
    assert sql("SELECT status, left(error, 7) FROM bi.runs WHERE job = 'run'") == [
        ("failed", "broken:")
    ]


def test_run_needs_no_prefect_set_up_keeps_the_terminal_clean_and_ignores_local_zones(
    spawn, sql, database, tmp_path
):
    configure(name="{my} server")
    sql(f"ALTER DATABASE {database.url.database} SET TimeZone = 'Asia/Kolkata'")
    Path("epoch.csv").write_text("time,price\n1704067200,5\n")
    zone = {"TZ": "America/Los_Angeles", "PGTZ": "Pacific/Auckland"}
    assert spawn("ingest", "epoch.csv", "--symbol", "E", **zone).wait() == 0
    # It gets another home, as reading the files of this process's Prefect would drop their locks.
    out, err = spawn("run", FDB_HOME=str(tmp_path / "home"), **zone).communicate()
    assert (err, len(out.splitlines())) == ("Forecasting...\n", 5)
    assert "the forecast is for 2024-03-11, a day that is already over" in out
    assert sql("SELECT ts FROM bi.prices WHERE symbol = 'E'") == [(utc("2024-01-01"),)]
    assert sql("SELECT min(day), min(slot_end) FROM bi.forecasts") == [
        (day(70), utc("2024-03-11 01:00"))
    ]

    state = tmp_path / "home/prefect"
    with closing(sqlite3.connect(state / "prefect.db")) as prefect:
        tasks = prefect.execute(
            "SELECT state_type FROM task_run WHERE name LIKE '%: series {my} server'"
        )
        assert tasks.fetchall() == [("COMPLETED",)]
    stored = b"".join(path.read_bytes() for path in state.rglob("*") if path.is_file())
    assert not database.url.password or database.url.password.encode() not in stored


def test_pull_and_update_run_as_flows(prefect, fdb, sql):
    write_bars("morning.csv", hourly_closes(71)[-24:-12], utc(str(day(70))))
    configure('[instruments.BTC]\nsource = "morning.csv"\nstale_days = 0')
    pull = fdb("pull")
    assert (pull.out, pull.err) == ("BTC: 12 new prices\n", "Pulling prices...\n")
    assert "Updating..." in fdb("update", "--at", f"{day(70)}T12:00Z").err
    assert sql("SELECT day, cut FROM bi.fits") == [(day(70), 12)]


def test_flows_called_together_publish_each_forecast_once(prefect, sql):
    from fdb.flows.nightly import nightly_flow

    configure()
    with ThreadPoolExecutor() as pool:
        assert len({report.run_id for report in pool.map(nightly_flow, ["fdb.toml"] * 3)}) == 3
    assert sql("SELECT count(*) FROM bi.forecast_history") == [(24,)]


@pytest.mark.thorough
def test_runs_started_together_publish_each_forecast_once(spawn, sql, tmp_path):
    configure()
    runs = [spawn("run", FDB_HOME=str(tmp_path / "home")) for _ in range(4)]
    assert [run.wait() for run in runs] == [0] * 4
    assert sql("SELECT count(*) FROM bi.forecast_history") == [(24,)]


def test_backtest_ends_with_the_leaderboard_that_sql_has(prefect, fdb, sql):
    configure()
    out = fdb("backtest", "s", *SPAN, "--models", "fpca-garch", "--workers", 1).out
    assert "60 new forecasts" in out
    ((value, skill, n_days, p_value),) = sql("""
        SELECT value, skill, n_days, p_value FROM bi.leaderboard
        WHERE (model, kind, metric, level) = ('fpca-garch', 'backtest', 'interval_score', 0.95)""")
    means = dict(
        sql(
            """SELECT model, avg(value) FROM bi.scores
               WHERE metric = 'interval_score' AND level = 0.95 GROUP BY 1"""
        )
    )
    assert (value, skill) == pytest.approx((means["fpca-garch"], 1 - value / means["naive"]))
    assert (n_days, 0 < p_value < 1) == (30, True)
    assert f"{value:#.4g}" in out
    assert (
        "0 new forecasts, 60 already done"
        in fdb("backtest", "s", *SPAN, "--models", "fpca-garch", "--workers", 1).out
    )


def test_expanding_window_fits_all_earlier_days(fdb, sql):
    configure()
    out = fdb("backtest", "s", "--from", 2024, "--to", 2024, "--expanding", "--workers", 1).out
    assert "Passed over 30 earlier days" in out
    assert sql("SELECT n_days FROM bi.fits ORDER BY day") == [(n,) for n in range(30, 70)]


@pytest.mark.thorough
def test_a_killed_backtest_leaves_no_process_and_resumes_to_the_same_result(
    spawn_flow, api, fdb, sql, webhook, monkeypatch
):
    monkeypatch.setenv("FDB_WEBHOOK", webhook.url)
    fdb("ingest", write_bars("long.csv", hourly_closes(140)), "--symbol", "BTC")
    configure(models=["naive", "fpca-arima"])
    span = ("backtest", "s", "--from", 2024, "--to", 2024)
    command = spawn_flow(*span, "--workers", 2)
    while command.poll() is None and not sql("SELECT FROM fdb.fits LIMIT 1"):
        time.sleep(0.02)
    assert command.poll() is None, command.communicate()
    assert sql("SELECT status FROM bi.runs WHERE job = 'backtest'") == [("running",)]
    workers = psutil.Process(command.pid).children(recursive=True)
    command.kill()
    command.communicate(timeout=60)  # its output stays open for as long as any worker lives
    assert len(workers) >= 2
    assert sql("SELECT status FROM bi.runs WHERE job = 'backtest'") == [("interrupted",)]
    assert 0 < sql("SELECT count(*) FROM bi.fits")[0][0] < 220

    killed = api.last_run()
    assert "already done" in fdb(*span, "--workers", 1).out
    assert (api.flow_run(killed["id"])["state_type"], webhook.calls) == ("CRASHED", [])
    assert sql("SELECT count(*) FROM bi.fit_history") == [(220,)]
    fdb("run", "--for", day(30))
    query = """SELECT point, lower, upper FROM bi.bands WHERE day = %s AND kind = %s
               ORDER BY model, level, slot"""
    assert sql(query, day(30), "backtest") == sql(query, day(30), "published")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("run", "--for", "26/12/2022"), 2, "is not a date"),
        (("run", "--config", "other.toml"), 2, "There is no other.toml"),
        (("pull",), 2, "has a source"),
        (("backtest", "t", *SPAN), 2, "has no series, pair or portfolio 't'"),
        (("backtest", "s", *SPAN, "--models", "fpca-bek"), 2, "Did you mean 'fpca-bekk'?"),
        (("backtest", "s", "--from", "2025", "--to", "2024"), 2, "is after --to"),
        (("backtest", "s", "--from", "2020", "--to", "2021"), 1, "They run from 2024-01-01 to"),
        (("backtest", "s", "--from", "2024", "--to", "2024-01-20"), 1, "19 usable days"),
    ],
)
def test_usual_mistakes_get_a_message(fdb, arguments, status, message):
    configure()
    assert message in fdb(*arguments, status=status).err
