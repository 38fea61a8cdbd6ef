import json
import re
from pathlib import Path

import numpy as np
import pytest

from fdb.models.copulas.copula import Copula
from fdb.models.copulas.elliptical import fit_elliptical
from fdb.models.copulas.kernel import kernel_copula, pseudo_observations
from fdb.report.pairs import _blur_densities
from fdb.settings.load import load_settings
from tests.support.browser import drawn_titles, open_report
from tests.support.jobs import (
    backtest,
    configure,
    configure_pair,
    load_bars,
    load_pair,
    run_pair,
    run_series,
)
from tests.support.simulated import correlated_changes, day, hourly_closes

HOSTILE_NAMES = [
    "</script><script>alert(1)</script>",
    "=1+1",
    "x'; drop table",
    "<b>&amp; {{7*7}}</b>",
]


def report_html(path="fdb-report.html"):
    """Return a report's HTML, without the scripts at its end."""
    return Path(path).read_text().partition("<script>")[0]


def test_an_empty_database_gives_a_page_that_says_what_to_do(fdb):
    fdb("report")
    with open_report("fdb-report.html") as page:
        assert page.locator(".verdict").all_inner_texts() == [
            "No forecast yet",
            "Nothing to compare",
            "Nothing to rank",
            "Too early to tell",
        ]


def test_names_stay_text_in_the_report_in_csv_and_in_sql(run, fdb, sql):
    for name in HOSTILE_NAMES:
        load_bars(run.database, hourly_closes(34), name)
        series = configure(
            f'[models.{json.dumps(name)}]\ntype = "naive"', name, instrument=name, models=[name]
        )
        assert not run_series(run, series, day(33)).failures
    load_pair(run.database, symbols=[f"{name}!" for name in HOSTILE_NAMES[::3]])
    run_pair(
        run,
        configure_pair(
            instruments=[f"{name}!" for name in HOSTILE_NAMES[::3]], models=["gaussian"]
        ),
        None,
    )
    assert {*sql("SELECT series, model FROM bi.forecasts")} == {
        (name, name) for name in HOSTILE_NAMES
    }
    assert "\n'=1+1\n" in fdb("sql", "SELECT DISTINCT series FROM forecasts", "--format", "csv").out
    fdb("report")
    with open_report("fdb-report.html") as page:
        assert set(page.locator("summary h2").all_inner_texts()) == {*HOSTILE_NAMES, "p"}
        for link in page.locator(".overview a").all():
            link.click()
        drawn_titles(page)
        assert set(HOSTILE_NAMES) <= set(page.locator(".legendtext").all_text_contents())
        assert (
            f"{HOSTILE_NAMES[3]}!: quantile of the daily change"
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
    then = report_html()
    with run.database.transaction() as connection:
        moment = connection.exec_driver_sql("SELECT clock_timestamp()").scalar()

    load_bars(run.database, closes * (1 + closes / 1000))
    for number in (37, 38, 40):
        run_series(run, series, day(number))
    fdb("audit", "withdraw", "s", day(36), "--reason", "a test")
    fdb("report", "--as-of", moment, "--out", "then.html")
    fdb("report")
    assert re.sub("s of [^<]*", "", report_html("then.html")) == re.sub("s of [^<]*", "", then)
    assert "Versions of the forecast" not in then
    assert "Versions of the forecast for 2024-02-08" in report_html()


@pytest.mark.thorough
def test_a_hundred_series_are_listed_and_drawn_only_when_opened(run, fdb):
    load_bars(run.database, hourly_closes(8))
    Path("fdb.toml").write_text(
        "".join(f'[series.s{n}]\ninstrument = "BTC"\nstep = "1h"\nwindow = 6\n' for n in range(100))
    )
    for series in load_settings(Path("fdb.toml")).subjects()[0]:
        run_series(run, series, None)
    fdb("report")
    assert Path("fdb-report.html").stat().st_size < 10e6
    with open_report("fdb-report.html") as page:
        assert page.locator(".verdict").last.inner_text() == "No: 100 of 100 stale"
        assert "100 of 100 have no record yet" in page.inner_text(".answers")
        assert len(drawn_titles(page)) == page.locator(".subject .js-plotly-plot").count() < 5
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
    assert "Forecast for 2024-02-10" in report_html("night.html")
    assert "too little history" in report_html("night.html")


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
    with open_report("fdb-report.html") as page:
        drawn_titles(page)
        labels = page.locator("option").all_text_contents()
        assert {"naive, 2024-03-04", "B and C, 2022Q1"} <= set(labels)
        assert "End of slot (Asia/Tokyo)" in page.locator(".xtitle").all_text_contents()
        assert "10:00-11:00; no longer in fdb.toml" in page.inner_text("body")


def test_the_first_screen_has_the_risk_and_the_most_urgent_row_first(run, fdb, sql):
    closes = hourly_closes(70)
    wild = np.exp(
        np.cumsum(np.diff(np.log(closes), prepend=4.6) * np.repeat([1, 10], [24 * 67, 72]))
    )
    # The wild days are confirmed as real, or the forecasts would be suspect.
    confirmations = [f"WILD,{day(number)},1" for number in (67, 68, 69)]
    Path("actions.csv").write_text("\n".join(["symbol,day,split", *confirmations]))
    tables = 'actions = "actions.csv"\n'
    tables += "[portfolios.book]\nweights = { CALM = 0.5, WILD = 0.5 }\nwindow = 30\n"
    tables += '[groups.g]\ninstruments = ["CALM", "WILD"]\nstep = "1h"\nwindow = 30\n'
    tables += '[series.hours]\ninstrument = "X"\nstep = "1h"\nwindow = 20\n[instruments]\n'
    tables += "CALM = { stale_days = 0 }\nWILD = { stale_days = 0 }\n"
    tables += 'X = { calendar = "XLON", stale_days = 0 }'
    for symbol, prices in (("CALM", closes), ("WILD", wild), ("X", closes[: 24 * 66])):
        load_bars(run.database, prices, symbol)
    Path("fdb.toml").write_text(tables)
    series, _, (portfolio,) = load_settings(Path("fdb.toml")).subjects()
    assert not backtest(run, portfolio, day(45), day(69))
    for subject in (*series, portfolio):
        assert not run_series(run, subject, day(70)).failures
    fdb("report")
    ((loss,),) = sql("SELECT value_at_risk FROM bi.risk_outlook WHERE kind = 'published'")
    with open_report("fdb-report.html") as page:
        risk, usual, where, trust = page.locator(".verdict").all_inner_texts()
        assert (risk, usual[:4], where) == (f"99% value at risk {loss:.2f}%", "Yes,", "WILD")
        assert "only 1 of 4 checked" in trust
        assert page.locator(".pictures .js-plotly-plot").count() == 2
        assert page.locator(".pictures").bounding_box()["y"] < 400
        assert page.locator(".overview a").all_inner_texts()[:2] == ["book", "g.WILD"]
        assert page.locator(".overview polygon").count() == 4
        headings = page.locator(".leaderboard:visible th").all_inner_texts()
        assert len(set(headings)) == len(headings) > 5
        notes = page.locator("[data-name=hours] .note").all_inner_texts()
        assert "leaves the night out" in notes[0]
        assert "2 trading days early" in notes[1]
        page.set_viewport_size({"width": 390, "height": 800})
        assert page.locator(".overview th:visible").all_inner_texts()[-2:] == [
            "band held",
            "skill over the baseline",
        ]


def test_versions_with_the_same_numbers_get_no_chart(run, fdb):
    load_bars(run.database, hourly_closes(34))
    for seed in (0, 1):
        assert run_series(run, configure(seed=seed), None).forecasts.published
    fdb("report")
    assert "Versions of" not in report_html()


def test_a_forecast_copula_is_blurred_as_an_estimate_of_it_would_be():
    sample = pseudo_observations(correlated_changes(0.9, 20_000))
    forecast = Copula.from_elliptical(fit_elliptical(sample, "gaussian")).cell_densities()
    estimate = kernel_copula(sample, 0.05).cell_densities()
    assert (
        np.abs(_blur_densities(forecast, 0.05) - estimate).mean()
        < 0.1 * np.abs(forecast - estimate).mean()
    )
