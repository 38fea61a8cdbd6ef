from pathlib import Path

import pytest


@pytest.fixture(autouse=True)
def folder(database):
    Path("drop").mkdir()


def write(name, day, **closes):
    """Write a day's hourly bars of each symbol, all at one price."""
    rows = [
        f"{day}T{h:02}:00Z,{symbol},{close}" for symbol, close in closes.items() for h in range(6)
    ]
    Path(f"drop/{name}").write_text("\n".join(["time,symbol,close", *rows]))


def test_each_file_is_read_once_for_all_members_and_again_only_for_new_ones(pull, sql):
    write("1.csv", "2024-01-01", A=10, B=20, C=30)
    write("2.csv", "2024-01-02", A=11, C=31)
    source = {"files": "drop/*.csv"}
    assert [result.n_added for result in pull(source, ["A", "B"])] == [12, 6]
    loads = sql("SELECT count(*) FROM bi.loads")
    assert [result.n_sources for result in pull(source, ["A", "B"])] == [0, 0]
    assert sql("SELECT count(*) FROM bi.loads") == loads
    assert [result.n_sources for result in pull(source, ["A", "B", "C"])] == [0, 0, 2]
    write("1.csv", "2024-01-01", A=10, B=20.5, C=30)
    assert [result.n_revised for result in pull(source, ["A", "B", "C"])] == [0, 6, 0]


def test_a_file_that_names_no_instrument_goes_only_to_the_member_that_it_is_named_after(pull, sql):
    for name, close in ("A", 10), ("B", 20), ("other", 30):
        Path(f"drop/{name}.csv").write_text(f"date,close\n2024-01-02,{close}\n")
    first, _ = pull({"files": "drop"}, ["A", "B"])
    assert first.notes == ["other.csv has no prices of any member."]
    assert sql("SELECT symbol, price FROM bi.prices ORDER BY 1") == [("A", 10), ("B", 20)]


def test_a_bad_row_of_a_member_fails_all_and_that_of_another_symbol_none(pull):
    write("1.csv", "2024-01-01", A=10, B=20, C=0)
    assert [result.n_added for result in pull({"files": "drop"}, ["A", "B"])] == [6, 6]
    assert all(result.failures for result in pull({"files": "drop"}, ["A", "C"]))


def test_a_glob_may_have_the_symbol_in_it(pull, sql):
    for name, close in ("A", 10), ("B[1]", 20):
        Path(f"drop/{name}-2024.csv").write_text(f"date,close\n2024-01-02,{close}\n")
    pull({"files": "drop/{symbol}-*.csv"}, ["A", "B[1]"])
    assert sql("SELECT symbol, price FROM bi.prices ORDER BY 1") == [("A", 10), ("B[1]", 20)]
