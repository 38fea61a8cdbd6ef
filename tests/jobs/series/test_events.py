"""Scheduled events, planted in simulated prices."""

from dataclasses import replace
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from fdb.common.errors import InputError
from fdb.common.times import to_instant
from fdb.evaluation.metrics import interval_score
from fdb.jobs.prices import reference_data
from fdb.market.calendars.calendar import Calendar
from fdb.market.curves.spec import CurveSpec
from fdb.market.events import Event, locate_events
from fdb.models.base import EventMark, Events, Summary
from fdb.models.predict import predict, predict_rest
from fdb.models.risk.auto import AutoRisk
from fdb.models.risk.base import RiskRequest
from fdb.models.risk.predict import predict_risk
from fdb.models.updating.base import Today
from fdb.models.volatility.auto import Auto
from fdb.settings.load import load_settings
from fdb.sources.reference_data.events import read_events
from tests.support.jobs import load_bars, run_series, update_series
from tests.support.simulated import (
    START,
    assert_mean,
    day,
    history,
    hourly_closes,
    iso_date,
    request,
    return_window,
    utc,
)

EVERY_TENTH = Events(tuple(EventMark(day(n), 14, "news") for n in range(-200, 1, 10)), 60)
TABLES = """
[series.s]
instrument = "BTC"
step = "1h"
window = 40
[portfolios.book]
weights = { BTC = 1 }
window = 40
"""
AUTO = "SELECT upper FROM bi.bands WHERE (model, level) = ('auto', 0.95) ORDER BY day, cut, slot"


def planted(seed, multiple, transform):
    """Return 201 days with an effect in slots 14 and 15 of every tenth, and the same without."""
    plain = np.random.default_rng(seed).normal(size=(201, 24))
    plain = {"return": plain, "abs-return": abs(plain), "volume": np.exp(plain / 3)}[transform]
    curves = plain.copy()
    curves[::10, 14:16] *= [multiple, multiple**0.5]
    return curves, plain


def upper_bound(curves, transform, events, cut=0):
    past, event_request = (
        history(curves[:-1], transform),
        replace(request(levels=[0.95]), events=events),
    )
    if not cut:
        return predict(Auto(), past, event_request)[1][0].bands[0].upper
    today = Today(day(0), curves[-1, :cut], 24 - cut)
    rest = predict_rest(Auto(), past, today, Summary(), event_request)[1][0].bands[0].upper
    return np.append(np.ones(cut), rest)


@pytest.mark.parametrize("cut", [0, 12])
@pytest.mark.parametrize("transform", ["return", "abs-return", "volume"])
def test_auto_learns_an_effect_and_keeps_it_out_of_ordinary_days(transform, cut):
    on_the_day, ordinary = [], []
    for seed in range(20):
        curves, plain = planted(seed, 4, transform)
        truth = upper_bound(plain, transform, None, cut)[[14, 15, 22]]
        on_the_day.append(upper_bound(curves, transform, EVERY_TENTH, cut)[[14, 15, 22]] / truth)
        past_only = replace(EVERY_TENTH, marks=EVERY_TENTH.marks[:-1])
        ordinary.append(upper_bound(curves, transform, past_only, cut)[14] / truth[0])
    # Twenty events leave the prior a tenth of the weight. Volume's band allows for their spread.
    assert_mean(np.divide(on_the_day, [4, 2, 1]), 1, slack=0.1 if transform != "volume" else 0.25)
    assert_mean(ordinary, 1, slack=0.02)


def test_a_kind_never_seen_widens_the_band_around_it_alone():
    curves, _ = planted(0, 1, "return")
    first = Events((EventMark(day(0), 14.5, "new"),), 60)
    ratios = upper_bound(curves, "return", first) / upper_bound(curves, "return", None)
    assert ratios[14] > 1.5
    assert_allclose(ratios[:14], 1, atol=0.005)


def test_new_kinds_at_one_time_count_as_one():
    curves, _ = planted(0, 1, "return")
    marks = tuple(EventMark(day(0), 14.5, name) for name in ("payrolls", "jobless", "wages"))
    with_one, with_three = (
        upper_bound(curves, "return", Events(subset, 60)) for subset in (marks[:1], marks)
    )
    assert_allclose(with_three, with_one)


def test_events_that_do_nothing_cost_little():
    """There are 36 a year here, and the cost is on their days, each a tenth of all."""
    costs = []
    for seed in range(150):
        curves, _ = planted(seed, 1, "return")
        past = history(curves[:-1])
        bands = (
            predict(Auto(), past, replace(request(levels=[0.95]), events=events))[1][0].bands[0]
            for events in (EVERY_TENTH, None)
        )
        with_events, without = (interval_score(curves[-1], band).mean() for band in bands)
        costs.append((with_events - without) / 4.7 / 10)  # the score of a normal's true band
    assert_mean(costs, 0, slack=0.001)


def test_earnings_raise_a_members_night_and_its_share_of_the_portfolio():
    figures = []
    for seed in range(12):
        moves = (
            np.random.default_rng(seed).normal(size=(6, 250, 14))
            * np.append(0.7, [1 / 13] * 13) ** 0.5
        )
        marks = [
            EventMark(day(n - m), 0, "earnings", True, m)
            for m in range(6)
            for n in range(-240, 1, 60)
        ]
        for mark in marks:
            if mark.day < day(0):
                moves[mark.member, (mark.day - day(0)).days, 0] *= 5
        event_request = RiskRequest([day(0)], [13], [0.99], Events(tuple(marks), 30))
        risk = predict_risk(AutoRisk(), return_window(moves, np.full(6, 1 / 6)), event_request)
        figures.append([*(risk.risks[n].volatility[0] for n in (0, 1, 2)), risk.shares[0, 0]])
    ordinary, due = 1.7, 1 + 0.7 * 25
    truth = [(5 * ordinary + due) ** 0.5 / 6, due**0.5, ordinary**0.5, due / (5 * ordinary + due)]
    assert_mean(np.divide(figures, truth), 1, slack=0.1)  # the prior keeps a quarter of the weight


def test_an_event_counts_at_the_next_open_if_the_market_is_closed():
    moments = ["2024-03-08 21:05", "2024-03-11 12:30", "2024-03-11 18:02"]
    events = [
        Event(to_instant(utc(moment)), str(n), "A" if n == 0 else "")
        for n, moment in enumerate(moments)
    ]
    clock, monday = CurveSpec("A", Calendar(calendar="XNYS"), 300, "return"), iso_date("2024-03-11")
    expected = (
        (monday, 0, "0", True, 0),
        (monday, 0, "1", True, None),
        (monday, 54.4, "2", False, None),
    )
    assert locate_events(clock, events, ["A"], [monday]).marks == expected
    assert locate_events(clock, events, ["A"], [iso_date("2024-03-08")]) is None


def write_events(*rows, top='events = "events.csv"'):
    Path("events.csv").write_text("\n".join(["time,name,symbol", *rows]))
    Path("fdb.toml").write_text(top + TABLES)
    return load_settings(Path("fdb.toml"))


def test_events_are_versioned_and_a_changed_file_changes_no_replay(database, fdb, sql):
    load_bars(database, hourly_closes(50))
    rows = [f"{day(n)}T09:00-05:00,<b>CPI</b>," for n in (20, 35, 50)]
    risk, figures = "SELECT value_at_risk FROM bi.risk WHERE (model, level) = ('auto', 0.99)", []
    for event_rows, top in (((), ""), (rows, None), (rows[:2], None), ((), "")):
        write_events(*event_rows, **({} if top is None else {"top": top}))
        out = fdb("run").out
        figures.append((sql(AUTO)[14][0], sql(risk)[0][0]))
        if event_rows == rows:
            assert "auto (new), naive (unchanged)" in out
            fdb("report")
            assert Path("fdb-report.html").read_text().count("lt;b") >= 2
    plain, due, past, again = np.array(figures)
    assert (due > [1.3, 1.02] * past).all()
    assert (plain == again).all()
    assert sql("SELECT count(*), count(valid_to) FROM bi.event_history") == [(3, 3)]
    runs = [run_id for (run_id,) in sql("SELECT run_id FROM bi.runs WHERE job = 'run' ORDER BY 1")]
    Path("events.csv").unlink()
    for run_id in runs:
        fdb("audit", "replay", run_id)
    assert "its events changed" in fdb("audit", "diff", *runs[1:3]).out


def test_a_mistyped_symbol_is_noted_and_not_stored(run, sql):
    load_bars(run.database, hourly_closes(2))
    top = 'events = "events.csv"\nactions = "actions.csv"'
    for symbol in ("BTX", "BTC"):
        Path("actions.csv").write_text(f"ticker,day,dividend\n{symbol},{day(1)},1")
        settings = write_events(f"{day(1)} 10:00Z,results,{symbol}", top=top)
        notes = reference_data.store_reference_data(run, settings, [settings.series("s")])
        assert len(notes) == 2 * (symbol == "BTX")
    assert (
        sql("SELECT symbol FROM bi.events UNION ALL SELECT symbol FROM bi.actions")
        == [("BTC",)] * 2
    )


def test_a_column_of_tickers_is_the_symbol(tmp_path):
    (tmp_path / "events.csv").write_text("Time,Name,Ticker\n2024-03-20 18:00Z,earnings,AAPL")
    assert read_events(tmp_path / "events.csv").events[0].symbol == "AAPL"


def test_no_forecast_learns_from_an_event_after_its_origin(run, sql):
    closes, figures = hourly_closes(60), []
    rows = [f"{day(n)} {hour:02}:00Z,FOMC," for n in (20, 35, 50, 55) for hour in (4, 16)]
    for factor, more in ((1, ()), (3, (f"{day(52)} 16:00Z,FOMC,", f"{day(50)} 18:00Z,FOMC,ETH"))):
        later = np.arange(len(closes)) >= 24 * 50 + 12
        load_bars(
            run.database, closes * np.where(later, factor ** np.sin(np.arange(len(closes))), 1)
        )
        settings = write_events(*rows, *more)
        for subject in (settings.series("s"), settings.portfolio("book")):
            assert not run_series(run, subject, day(50)).failures
        update_series(run, settings.series("s"), to_instant(START + timedelta(50.5)))
        figures.append(
            [*sql(AUTO), *sql("SELECT value_at_risk FROM bi.risk ORDER BY model, level")]
        )
    assert len(figures[0]) == 24 + 12 + 4
    assert figures[0] == figures[1]


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("2024-03-20,FOMC,", "line 2: the time '2024-03-20' needs its hour and zone"),
        ("2024-03-20 14:00,FOMC,", "there is no zone. Write it with its offset"),
        ("soon,FOMC,", "line 2: the time 'soon' is unclear"),
        ("2024-03-20 18:00Z,,", "line 2: the name is missing"),
    ],
)
def test_a_bad_row_is_refused(tmp_path, row, message):
    (tmp_path / "events.csv").write_text(f"time,name,symbol\n{row}")
    with pytest.raises(InputError, match=message):
        read_events(tmp_path / "events.csv")
