import pytest

from fdb.common.errors import InputError
from fdb.sources.reference_data.daily_values import read_daily_values, values_for_symbol
from tests.support.simulated import iso_date

EXPECTED = {"x": {iso_date("2024-03-14"): 0.125, iso_date("2024-03-15"): -2}}


@pytest.fixture
def read(tmp_path):
    def read(text, encoding="utf-8"):
        (tmp_path / "days.csv").write_text(text, encoding)
        return values_for_symbol("A", read_daily_values(tmp_path / "days.csv"))

    return read


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("day,x\n2024-03-14,0.125\n2024-03-15,-2\n2024-03-16,\n", "utf-8"),
        ("Day;X\r\n14.03.2024;0,125\r\n;\r\n15.03.2024;-2\r\n", "utf-8-sig"),
        ("# mine\nx\tday\n0.125\t3/14/2024\n# more\n-2\t3/15/2024", "utf-16"),
        (
            "symbol, day, x\n, 2024-03-14, .125\n,2024-03-15,9\nA,2024-03-15,-2\nB,2024-03-16,1",
            "utf-8",
        ),
    ],
)
def test_a_reference_table_is_read_as_people_and_spreadsheets_write_it(read, text, encoding):
    assert read(text, encoding) == EXPECTED


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "it is empty"),
        ("when,x\n2024-03-14,1", "line 1: it needs a column named day"),
        ("day\n2024-03-14", "needs a column of numbers"),
        ("day,x,X\n2024-03-14,1,2", "two columns are named 'x'"),
        ("day,x\n2024-03-14,1\n2024-03-15,high", "line 3: the x 'high' is not a number"),
        ("day,x\n2024-03-14,1\n2024-03-14,2", "line 3: 2024-03-14 has a row already"),
        ("day,x\n2024-03-14,1\n2024-02-30,2", "line 3: the day '2024-02-30' is unclear"),
        ("day,x\n03/04/2024,1", "line 2: 03/04/2024 may be day 3 .* like 2024-03-28.$"),
        ('day,x\n2024-03-14,"2,500"', "line 2: in '2,500' .* as 2500 or as 2,5000.$"),
        ("day,x\n2024-03-14 09:30,1", "has a time of day"),
        ("day,x\n2024-03-14,1,5", "line 2: the row has more cells"),
    ],
)
def test_a_fault_in_a_reference_table_is_named_with_its_line(read, text, message):
    with pytest.raises(InputError, match=f"days.csv.*{message}"):
        read(text)
