"""Tests that a run withdraws only the actions and events that its own settings declared."""

import shutil
from pathlib import Path

import pytest

from fdb.jobs.prices.declarations import store_declarations
from fdb.settings.load import load_settings
from fdb.store.history.runs import CodeVersion, start_run
from fdb.store.history.settings_files import identify_settings

SPLIT = "A,2024-06-10,4"
EVENT = "2024-03-20T18:00Z,FOMC"


def write(path, subject, actions=None, events=None):
    """Write settings with one series of A, and with the files whose rows are given."""
    path = Path(path)
    path.parent.mkdir(exist_ok=True)
    keys = ""
    for key, header, rows in (
        ("actions", "symbol,day,split", actions),
        ("events", "time,name", events),
    ):
        if rows is not None:
            path.with_name(f"{path.stem}_{key}.csv").write_text("\n".join([header, *rows]))
            keys += f'{key} = "{path.stem}_{key}.csv"\n'
    path.write_text(f'{keys}[series.{subject}]\ninstrument = "A"\nstep = "1h"\n')
    return path


@pytest.fixture
def declare(run):
    return lambda path: "\n".join(store_declarations(run, load_settings(Path(path)), ["A"], ["A"]))


@pytest.fixture
def stored(sql):
    query = "SELECT split::text FROM bi.actions UNION ALL SELECT name FROM bi.events ORDER BY 1"
    return lambda: [text for (text,) in sql(query)]


def test_only_the_settings_that_declared_a_row_withdraw_it_and_they_say_so(declare, stored, sql):
    assert not declare(write("one/fdb.toml", "first", [SPLIT], [EVENT]))
    for second in (
        write("one/bare.toml", "second"),
        write("two/fdb.toml", "third", [], []),
        write("one/differs.toml", "fourth", ["A,2024-06-10,2"]),
        write("copy/fdb.toml", "first", [], []),
    ):
        note = declare(second)
        assert f"do not apply 1 action that {Path('one/fdb.toml').resolve()} declared" in note
        assert "A's split of 4 on 2024-06-10" in note
    assert not declare(write("one/agrees.toml", "fifth", [SPLIT], [EVENT]))
    assert stored() == ["4", "FOMC"]
    assert sql("SELECT count(*) FROM bi.action_history") == [(1,)]

    assert declare(write("one/fdb.toml", "first")).splitlines() == [
        "Withdrew 1 action that one/fdb.toml no longer declares: A's split of 4 on 2024-06-10. "
        "See bi.action_history.",
        "Withdrew 1 event that one/fdb.toml no longer declares: FOMC at 2024-03-20 18:00 UTC. "
        "See bi.event_history.",
    ]
    assert stored() == []
    assert not declare("one/agrees.toml")
    assert stored() == ["4", "FOMC"]


def test_settings_keep_their_rows_when_they_move_and_rename_their_subjects(declare, stored, sql):
    declare(write("one/fdb.toml", "first", [SPLIT], [EVENT]))
    shutil.move("one", "two")
    assert not declare("two/fdb.toml")
    assert not declare(write("two/fdb.toml", "renamed", [SPLIT], [EVENT]))
    assert sql("SELECT count(*) FROM bi.action_history") == [(1,)]
    shutil.move("two", "three")
    assert "do not apply" in declare(write("stranger/fdb.toml", "other", [], []))
    assert "Withdrew 1 action" in declare(write("three/fdb.toml", "renamed", [], []))
    assert stored() == []


def test_an_action_of_deleted_settings_can_be_corrected(declare, stored):
    declare(write("one/fdb.toml", "first", [SPLIT]))
    shutil.rmtree("one")
    assert "replaced 1 action of" in declare(write("fdb.toml", "second", ["A,2024-06-10,2"]))
    assert stored() == ["2"]


def test_rows_without_an_owner_belong_to_the_file_that_their_run_named(database, declare, stored):
    with (
        start_run(database, "run", {"config": "fdb.toml"}, CodeVersion("0", {})) as earlier,
        earlier.publication("splits and dividends") as publication,
    ):
        publication.connection.exec_driver_sql(
            "INSERT INTO fdb.actions (publication_id, symbol, day, split, dividend) "
            "VALUES (%s, 'A', '2024-06-10', 4, 0)",
            (*publication.ids.values(),),
        )
    assert not declare(write("fdb.toml", "first", [SPLIT]))
    for second in (write("second.toml", "second", []), write("two/fdb.toml", "third")):
        assert "that an earlier run of fdb.toml declared" in declare(second)
    assert stored() == ["4"]
    assert "Withdrew 1 action" in declare(write("fdb.toml", "first", []))
    assert stored() == []


def test_one_shared_name_does_not_make_two_settings_the_same(run, sql):
    for name, subjects in (("gone.toml", "abc"), ("here.toml", "axy"), ("here.toml", "axy")):
        Path("here.toml").touch()
        identity = identify_settings(run, Path(name), subjects)
    assert not identity.owns(str(Path("gone.toml").resolve()))
    assert sql("SELECT count(*) FROM fdb.settings_files") == [(2,)]
