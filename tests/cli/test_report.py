import json
import re
from pathlib import Path

import pytest

from fdb.settings.load import load_settings
from tests.browser import drawn_titles, opened
from tests.support import (
    configure,
    configure_pair,
    day,
    hourly_closes,
    load_bars,
    load_pair,
    run_pair,
    run_series,
)

NAMES = ["</script><script>alert(1)</script>", "=1+1", "x'; drop table", "<b>&amp; {{7*7}}</b>"]


def contents(path="fdb-report.html"):
    return Path(path).read_text().partition("<script>")[0]


def test_an_empty_database_gives_a_page_that_says_what_to_do(fdb):
    fdb("report")
    with opened("fdb-report.html") as page:
        assert page.locator(".verdict").all_inner_texts() == [
            "Nothing to check",
            "None yet",
            "Too early to tell",
        ]


def test_names_stay_text_in_the_report_in_csv_and_in_sql(run, fdb, sql):
    for name in NAMES:
        load_bars(run.database, hourly_closes(34), name)
        series = configure(
            f'[models.{json.dumps(name)}]\ntype = "naive"', name, instrument=name, models=[name]
        )
        assert not run_series(run, series, day(33)).failures
    load_pair(run.database, symbols=[f"{name}!" for name in NAMES[::3]])
    run_pair(
        run,
        configure_pair(instruments=[f"{name}!" for name in NAMES[::3]], models=["gaussian"]),
        None,
    )
    assert {*sql("SELECT series, model FROM bi.forecasts")} == {(name, name) for name in NAMES}
    assert "\n'=1+1\n" in fdb("sql", "SELECT DISTINCT series FROM forecasts", "--format", "csv").out
    fdb("report")
    with opened("fdb-report.html") as page:
        assert set(page.locator("summary h2").all_inner_texts()) == {*NAMES, "p"}
        for link in page.locator(".overview a").all():
            link.click()
        drawn_titles(page)
        assert set(NAMES) <= set(page.locator(".legendtext").all_text_contents())
        assert (
            f"{NAMES[3]}!: quantile of the daily change"
            in page.locator(".ytitle").all_text_contents()
        )
        assert not page.locator("b").count()


def test_a_report_as_of_a_moment_is_the_one_that_was_written_then(run, fdb):
    closes = hourly_closes(40)
    load_bars(run.database, closes[:-48])
    series = configure(models=["naive", "auto"])
    for number in (36, 37, 38):
        run_series(run, series, day(number))
    fdb("report")
    then = contents()
    with run.database.transaction() as connection:
        moment = connection.exec_driver_sql("SELECT clock_timestamp()").scalar()

    load_bars(run.database, closes * (1 + closes / 1000))
    for number in (37, 38, 40):
        run_series(run, series, day(number))
    fdb("audit", "withdraw", "s", day(36), "--reason", "a test")
    fdb("report", "--as-of", moment, "--out", "then.html")
    fdb("report")
    assert re.sub("s of [^<]*", "", contents("then.html")) == re.sub("s of [^<]*", "", then)
    assert "Versions of the forecast" not in then
    assert "Versions of the forecast for 2024-02-08" in contents()


def test_a_hundred_series_are_listed_and_drawn_only_when_opened(run, fdb):
    load_bars(run.database, hourly_closes(8))
    Path("fdb.toml").write_text(
        "".join(f'[series.s{n}]\ninstrument = "BTC"\nstep = "1h"\nwindow = 6\n' for n in range(100))
    )
    for series in load_settings(Path("fdb.toml")).subjects()[0]:
        run_series(run, series, None)
    fdb("report")
    assert Path("fdb-report.html").stat().st_size < 10e6
    with opened("fdb-report.html") as page:
        assert page.locator(".verdict").first.inner_text() == "No: 101 stale"
        assert page.locator(".js-plotly-plot").count() == len(drawn_titles(page)) < 5
        page.fill("#filter", "s77")
        page.locator(".overview a:visible").click()
        page.locator(".subject:visible .js-plotly-plot").first.wait_for()
        assert page.locator(".subject:visible h2").all_inner_texts() == ["s77"]


@pytest.mark.parametrize("transform", ["level", "cidr"])
def test_the_nightly_job_writes_the_report_even_of_a_series_that_fails(database, fdb, transform):
    load_bars(database, hourly_closes(40))
    broken = '[series.short]\ninstrument = "BTC"\nstep = "1h"\n[operations]\nreport = "night.html"'
    configure(broken, transform=transform, levels=[] if transform == "cidr" else [0.9])
    fdb("run", status=1)
    assert "Forecast for 2024-02-10" in contents("night.html")
    assert "too little history" in contents("night.html")


def test_a_report_replaces_no_other_kind_of_file(fdb):
    Path("prices.csv").write_text("precious")
    assert "not an HTML file" in fdb("report", "--out", "prices.csv", status=2).err
    assert "Nothing was written" in fdb("report", "--out", "nowhere/a.html", status=2).err
    assert "is not a time" in fdb("report", "--as-of", "noon", status=2).err


def test_further_horizons_local_hours_one_slot_and_three_instruments_are_drawn(run, fdb):
    load_bars(run.database, hourly_closes(60))
    hours = '[instruments.BTC]\nhours = "10:00-11:00"\ntz = "Asia/Tokyo"'
    night = run_series(run, configure(hours, horizon=2), None)
    assert not night.failures
    load_pair(run.database, symbols="ABC")
    run_pair(run, configure_pair(instruments=["A", "B", "C"], models=["gaussian"]), None)
    fdb("report")
    with opened("fdb-report.html") as page:
        drawn_titles(page)
        labels = page.locator("option").all_text_contents()
        assert {"naive, 2024-03-04", "B and C, 2022Q1"} <= set(labels)
        assert "End of slot (Asia/Tokyo)" in page.locator(".xtitle").all_text_contents()
        assert "10:00-11:00; no longer in fdb.toml" in page.inner_text("body")
