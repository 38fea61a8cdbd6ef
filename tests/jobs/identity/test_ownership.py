"""A settings file may replace only the subjects that it declared, and says when it does."""

import re
import shlex
import shutil
from pathlib import Path

import pytest

from tests.support.jobs import load_pair
from tests.support.portfolios import load_members
from tests.support.simulated import day
from tests.support.subject_tables import BOOK, GROUP, PAIR, SERIES

STORED = """SELECT (SELECT count(*) FROM fdb.publications), (SELECT count(*) FROM fdb.series),
                   (SELECT count(*) FROM fdb.declarations), (SELECT count(*) FROM fdb.portfolios)"""
BACKTEST = ("--from", day(33), "--to", day(34), "--workers", 1)


@pytest.fixture
def night(fdb, database):
    """Return a function that writes a settings file and runs it, on 35 days of three symbols."""
    load_members(database, until=35)

    def night(text, path="fdb.toml", status=0):
        Path(path).parent.mkdir(exist_ok=True)
        Path(path).write_text(text)
        output = fdb("run", "-c", path, status=status)
        return (output.out + output.err).replace(f"{Path.cwd()}/", "")

    return night


def test_a_second_file_cannot_give_a_name_another_meaning(night, fdb, sql):
    night(SERIES + GROUP + BOOK)
    stored = sql(STORED)
    for text, place, clash in (
        (SERIES.replace('"A"', '"B"'), "series.s", "differs in its instrument"),
        (SERIES + 'transform = "cidr"', "series.s", "differs in its transform"),
        (BOOK.replace("0.6", "0.5"), "portfolios.book", "differs in its weights"),
        (BOOK.replace("1h", "1d"), "portfolios.book", "differs in its step"),
        (GROUP.replace('"B"', '"C"'), "groups.g", "differs in its instruments"),
        (GROUP + 'transform = "cidr"', "groups.g", "differs in its transform"),
        (PAIR.replace("pairs.p", "pairs.s"), "pairs.s", "taken by the series s"),
        (GROUP.replace("groups.g", "groups.book"), "groups.book", "taken by the portfolio book"),
        (SERIES.replace(".s]", '."book.A"]'), 'series."book.A"', "taken by the portfolio book"),
    ):
        message = night(text, "other.toml", status=2)
        assert f"other.toml, {place}: " in message
        assert clash in message
        assert "take it out of fdb.toml." in message
    Path("other.toml").write_text(SERIES.replace('"A"', '"B"'))
    for command in (("update",), ("backtest", "s", *BACKTEST)):
        assert "differs in its instrument" in fdb(*command, "-c", "other.toml", status=2).err
    assert sql(STORED) == stored

    # Both ways out work, and the second needs no run of the first file.
    night(SERIES.replace('"A"', '"B"').replace(".s]", ".t]"), "other.toml")
    Path("fdb.toml").write_text(GROUP + BOOK)
    output = night(SERIES.replace('"A"', '"B"'), "other.toml")
    assert 's: other.toml changes its instrument from "A" to "B". Its record starts' in output
    assert "s: other.toml replaces what" in output
    assert "no longer in" not in fdb("run").out


def test_files_that_agree_share_a_subject_and_the_first_may_still_change_it(night, fdb):
    night(BOOK)
    night(BOOK.replace("30", "31"), "other.toml")
    fdb("backtest", "book", *BACKTEST, "-c", "other.toml")
    assert "weights have changed" in night(BOOK.replace("0.6", "0.5"))
    night(BOOK, "other.toml", status=2)
    night(BOOK.replace("0.6", "0.5"), "other.toml")


def test_a_backtest_does_not_own_a_name(night, fdb):
    for path, symbol in (("a.toml", "B"), ("b.toml", "C")):
        Path(path).write_text(SERIES.replace('"A"', f'"{symbol}"'))
        output = fdb("backtest", "s", *BACKTEST, "-c", path).out
    assert 'changes its instrument from "B" to "C"' in output
    assert "no longer in" not in night(BOOK)
    night(SERIES + BOOK)


def test_a_moved_folder_keeps_its_subjects_and_a_copy_does_not(night):
    night(SERIES + BOOK, "old/fdb.toml")
    changed = SERIES.replace('"A"', '"B"')
    night(changed, "copy/fdb.toml", status=2)
    shutil.move("old", "new")
    output = night(changed, "new/prod.toml")
    assert 'changes its instrument from "A" to "B"' in output
    assert "book: no longer in new/prod.toml" in output
    assert "changes its" not in night(changed, "new/prod.toml")


def test_a_name_of_a_file_on_another_machine_is_replaced_by_the_command_given(night, fdb):
    night(SERIES + GROUP + BOOK, "server/fdb.toml")
    shutil.rmtree("server")
    text = BOOK.replace("0.6", "0.5")
    (command,) = re.findall("`fdb (.*)`", night(text, status=2))
    fdb(*shlex.split(command))
    assert "book: retired (replaced), but in fdb.toml, so current again." in night(text)


def test_a_subject_stored_without_an_owner_is_of_the_file_that_last_ran_it(night, monkeypatch):
    with monkeypatch.context() as patch:  # This is how a release ran.
        patch.setattr("fdb.jobs.nightly.declare_subjects", lambda *_: [])
        night(SERIES + BOOK + GROUP)
    for text in (SERIES.replace('"A"', '"B"'), BOOK.replace("0.6", "0.5")):
        assert "differs in its" in night(text, "other.toml", status=2)
    assert "no longer in" not in night(SERIES, "other.toml")
    output = night(SERIES.replace('"A"', '"B"') + BOOK.replace("0.6", "0.5"))
    assert 's: fdb.toml changes its instrument from "A" to "B"' in output
    assert "fdb retire g.A g.B" in output


def test_a_pair_is_redefined_only_by_its_own_file(fdb, database):
    load_pair(database, until="2020-11-01", symbols="ABC")
    for path in ("fdb.toml", "other.toml"):
        Path(path).write_text(PAIR)
    fdb("run")
    Path("other.toml").write_text(PAIR.replace('"B"', '"C"'))
    assert "differs in its instruments" in fdb("run", "-c", "other.toml", status=2).err
    Path("fdb.toml").write_text(PAIR.replace('"B"', '"C"'))
    assert 'changes its instruments from ["A", "B"] to ["A", "C"]' in fdb("run").out
