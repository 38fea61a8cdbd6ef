"""A retired subject leaves the present, and keeps its history."""

import json
import re
import shlex
from datetime import timedelta
from pathlib import Path

import pytest

import fdb as package
from tests.support import clock
from tests.support.portfolios import load_members
from tests.support.simulated import START
from tests.support.subject_tables import BOOK, GROUP, SERIES

set_clock, template = clock.set_clock, clock.template
HISTORY = "SELECT * FROM bi.forecasts_as_of(%s) ORDER BY series, day, slot"


@pytest.fixture
def night(fdb, database, set_clock):
    """Return a function that runs some settings early on a day, with the prices of some symbols."""

    def night(number, text, symbols="ABC"):
        set_clock(START + timedelta(number, minutes=10))
        load_members(database, until=number, symbols=symbols)
        Path("fdb.toml").write_text(text)
        return fdb("run").out.replace(f"{Path.cwd()}/", "")

    return night


def test_a_subject_that_left_the_settings_is_reported_once_and_retired_by_that_command(
    night, fdb, sql
):
    for number in (34, 35):
        night(number, SERIES.replace(".s]", '."-my s"]').replace('"A"', '"C"') + GROUP + BOOK)
    ((before,),) = sql("SELECT clock_timestamp()")
    history, record = sql(HISTORY, before), sql("SELECT count(*) FROM bi.track_record")
    output = night(36, SERIES, symbols="A")
    assert "-my s, book, g: no longer in fdb.toml" in output
    assert "no longer in" not in night(39, SERIES, symbols="A")
    (command,) = re.findall("  fdb (retire .*)", output)
    assert fdb("status").out.count(command) == 1

    assert "Retired group g, series g.A, series g.B." in fdb(*shlex.split(command)).out
    for options, names in (((), set()), (("--as-of", before.isoformat()), {"g.A", "book"})):
        fdb("report", "--out", "report.html", *options)
        assert set(re.findall(r">(g\.A|book)<", Path("report.html").read_text())) == names
    Path("fdb.toml").unlink()  # Without settings, status checks all that is stored.
    status = json.loads(fdb("status", "--format", "json").out)
    assert [series["series"] for series in status["series"]] == ["s"]
    assert status["is_ok"]
    assert not status["risks"]
    for view, name in (("outlook", "series"), ("risk_outlook", "portfolio"), ("series", "series")):
        current = sql(f"SELECT DISTINCT {name} FROM bi.{view} WHERE NOT is_retired")
        assert current == ([] if view == "risk_outlook" else [("s",)])
    assert sql("SELECT count(*) FROM bi.track_record WHERE is_retired") == record != [(0,)]
    assert sql("SELECT is_current, retirement_reason FROM bi.portfolios") == [
        (False, "no longer forecast")
    ]
    assert sql(HISTORY, before) == history
    assert package.plot("book").data
    fdb("audit", "verify")

    assert "book: retired (no longer forecast), but in fdb.toml" in night(39, SERIES + BOOK)
    assert sql("SELECT DISTINCT is_retired, n_days FROM bi.track_record WHERE series = 'book'") == [
        (False, 2)
    ]


def test_retire_refuses_what_is_unknown_or_still_in_use_and_may_be_repeated(night, fdb, sql):
    night(34, SERIES + GROUP)
    Path("fdb.toml").write_text(GROUP.replace('"A", ', ""))
    for names, reason, refusal in (
        (["ss"], "why", "Did you mean 's'?"),
        (["s", "g"], "why", "g is still in"),
        (["g.B"], "why", "g.B is still in"),
        (["s"], " ", "--reason must say why"),
    ):
        assert refusal in fdb("retire", *names, "--reason", reason, status=2).err
    assert not sql("SELECT FROM bi.series WHERE is_retired")
    fdb("retire", "s", "g.A", "--reason", "sold")
    assert fdb("retire", "s", "--reason", "again").out == "s is retired already: sold\n"
    assert sql("SELECT series FROM bi.series WHERE is_current") == [("g.B",)]


def test_a_name_that_changed_its_type_is_retired_only_as_what_it_was(night, fdb, sql):
    night(34, SERIES)
    assert "s: no longer in" in night(34, BOOK.replace(".book", ".s"))
    assert "Retired series s." in fdb("retire", "s", "--reason", "a portfolio instead").out
    assert sql("SELECT is_current FROM bi.portfolios") == [(True,)]
