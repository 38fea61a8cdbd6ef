import pytest

from fdb.common.errors import InputError
from fdb.settings.load import load_settings

SQL = 'feed = "sql", start = 2024-01-01'
QUERY = 'query = "SELECT * FROM t WHERE time >= :start AND time < :end"'
YAHOO = '{ feed = "yahoo", start = 2024-01-01 }'


@pytest.fixture
def load(tmp_path):
    def load(text):
        (tmp_path / "fdb.toml").write_text(text)
        return load_settings(tmp_path / "fdb.toml")

    return load


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (f"{SQL}, {QUERY}", "give either url_env"),
        (f'{SQL}, {QUERY}, url = "postgresql://me:s3cret@host/db"', "url: it has a password"),
        (f'{SQL}, {QUERY}, url = "postgresql://host/db?password=s3cret"', "url: it has a password"),
        (f'{SQL}, {QUERY}, url_env = "postgresql://me:s3cret@host"', "name of an environment var"),
        (f'{SQL}, url_env = "U", query = "SELECT 1"', "query needs a span"),
        (f'{SQL}, url_env = "U", query = ":start::date :end"', r"write CAST\(:start AS date\)"),
        (f'{SQL}, url_env = "U", query = ":start :end :ticker"', "no parameter :ticker"),
        (f'{SQL}, url_env = "U", query = ":start :end LIMIT 10;"', "a limit would lose rows"),
        ('feed = "alpaca", start = 2024-01-01, bar = "1h"', "no 1h bars. Choose from 1m,"),
        ('feed = "yahoo", start = 2024-01-01, tz = "UTC"', "tz does not apply to yahoo"),
        ('files = "*.csv", start = 2024-01-01', "start does not apply to a drop folder"),
        ('feed = "yaho", start = 2024-01-01', "Did you mean 'yahoo'"),
        ('feed = "yahoo"', "source.start: this key is required"),
    ],
)
def test_a_wrong_source_is_refused_without_repeating_a_password(load, keys, message):
    with pytest.raises(InputError, match=message) as error:
        load(f"[instruments.A]\nsource = {{ {keys} }}")
    assert "s3cret" not in str(error.value)


def test_a_member_takes_a_shared_source_unless_it_has_its_own(load):
    group = f'[groups.g]\ninstruments = ["A", "B"]\nstep = "1h"\nsource = {YAHOO}\n'
    portfolio = '[portfolios.p]\nweights = { B = 0.5, C = 0.5 }\nsource = "drop"\n'
    with pytest.raises(
        InputError, match=r"groups\.g and portfolios\.p name different sources for B"
    ):
        load(group + portfolio)
    sources = load(f'{group}{portfolio}[instruments.B]\nsource = "b.csv"').document.sources
    assert (sources["A"].feed, sources["B"].files, sources["C"].files) == ("yahoo", "b.csv", "drop")
    with pytest.raises(InputError, match="ticker names one instrument"):
        load(group.replace("start", 'ticker = "A", start'))
