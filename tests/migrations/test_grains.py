"""Each view has the rows that its comment says, and the outlook has each slot once."""

from datetime import timedelta

import fdb as package
from fdb.jobs.runs import recorded_run
from fdb.migrations.views.grains import GRAINS
from tests.support.clock import set_clock, template  # noqa: F401
from tests.support.jobs import backtest, configure, load_bars, run_series
from tests.support.populated_database import populate_database
from tests.support.simulated import START, day, hourly_closes

COLUMNS = """SELECT table_name::text, array_agg(column_name::text) FROM information_schema.columns
             WHERE table_schema = 'bi' GROUP BY 1"""


def test_no_two_rows_of_a_view_share_its_grain(run, sql):
    populate_database(run)
    views = dict(sql(COLUMNS))
    empty = set()
    assert views.keys() == GRAINS.keys()
    for name, columns in views.items():
        keys = ", ".join(GRAINS[name].split())
        if "valid_from" in columns:
            keys += ", valid_from"
        ((most_rows,),) = sql(
            f"SELECT max(n) FROM (SELECT count(*) AS n FROM bi.{name} GROUP BY {keys}) counts"
        )
        assert most_rows in (1, None), name
        if most_rows is None:
            empty.add(name)
        assert ("period" in columns) == ("period_start" in columns)
    empty -= {"track_record", "copula_bic"}  # Nothing was on time, and periods are few.
    empty -= {"alerts"}  # There is no webhook.
    assert empty <= {"failures", "rejected_rows", "retractions", "withdrawals", "cluster_selection"}
    assert sql("SELECT period_start::text FROM bi.copula_periods WHERE period = '2021Q3'") == [
        ("2021-07-01",)
    ]
    by_time = """SELECT slot_end, sum({}) FROM bi.{}
                 WHERE series = 'btc-1h' AND day BETWEEN %s AND %s GROUP BY 1 ORDER BY 1"""
    span = day(35), day(59)
    assert sql(by_time.format("actual", "outlook"), *span) == sql(
        by_time.format("value", "curves"), *span
    )


def test_the_outlook_takes_the_live_version_then_the_latest_then_a_backtest(
    database,
    sql,
    set_clock,  # noqa: F811
):
    load_bars(database, hourly_closes(45))
    runs = []
    for number, days, window in ((40, [40], 30), (43, [40, 41], 31), (44, [41], 32)):
        set_clock(START + timedelta(number))
        series = configure(window=window, models=["naive", "mc-garch"], horizon=2)
        with recorded_run(database, "run", {}) as (run, _):
            assert not any(run_series(run, series, day(target)).failures for target in days)
            assert not backtest(run, series, day(39), day(41))
            runs.append(run.id)
    assert sql("""SELECT day, model, kind, level, run_id, is_live, count(*) FROM bi.outlook
                  GROUP BY 1, 2, 3, 4, 5, 6 ORDER BY 1""") == [
        (day(39), "mc-garch", "backtest", 0.95, runs[2], False, 24),
        (day(40), "mc-garch", "published", 0.95, runs[0], True, 24),
        (day(41), "mc-garch", "published", 0.95, runs[2], False, 24),
    ]


def test_a_night_without_the_leading_model_changes_only_that_day_of_the_outlook(run, sql, fdb):
    load_bars(run.database, hourly_closes(45))
    series = configure(models=["naive", "auto"])
    assert not backtest(run, series, day(39), day(39))
    for number, subject in ((40, series), (41, series), (42, configure())):
        assert not run_series(run, subject, day(number)).failures
    fdb("audit", "withdraw", "s", day(41), "--model", "auto", "--reason", "wrong")
    outlook = sql("SELECT model, count(*) FROM bi.outlook GROUP BY day, model ORDER BY day")
    assert outlook == [(model, 24) for model in ("auto", "auto", "naive", "naive")]
    assert package.plot("s").layout.title.text.endswith("(naive)")
