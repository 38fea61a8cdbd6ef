import re
from pathlib import Path

import pytest

from fdb.jobs.nightly import run_pair, run_series
from fdb.market.feeds.sources import Binance, Bitstamp
from fdb.models import registry
from fdb.settings.load import load_settings
from fdb.settings.schema import GroupTable, InstrumentTable, PairTable, SeriesTable
from tests.support import configure, configure_pair, day, hourly_closes, load_bars, load_pair

DOCS = Path(__file__).parents[1] / "docs"


def examples(language):
    text = "".join(page.read_text() for page in sorted(DOCS.glob("*.md")))
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


def missing_from(page, names):
    text = (DOCS / page).read_text()
    return {name for name in names if f"`{name}`" not in text}


@pytest.mark.parametrize("example", examples("toml"))
def test_settings_examples_are_valid(tmp_path, example):
    (tmp_path / "fdb.toml").write_text(example)
    settings = load_settings(tmp_path / "fdb.toml")
    assert settings.sourced_instruments() or settings.subjects()


def test_queries_return_rows(run, sql):
    load_bars(run.database, hourly_closes(40))
    run_series(run, configure(name="btc-1h"), day(35))
    load_pair(run.database)
    run_pair(run, configure_pair(name="spx-ixic"), None)
    for query in "".join(examples("sql")).split(";")[:-1]:
        assert sql(query), query


def test_every_setting_and_view_is_documented(sql):
    tables = (InstrumentTable, SeriesTable, GroupTable, PairTable, Binance, Bitstamp)
    assert not missing_from("settings.md", [key for table in tables for key in table.model_fields])
    pages = {
        "day-ahead": ["volatility.md"],
        "update": ["volatility.md", "updates.md"],
        "copula": ["copulas.md"],
    }
    for job, own in pages.items():
        for name in registry.MODELS[job]:
            keys = [name, *registry.model_class(job, name).model_fields]
            assert not set.intersection(*(missing_from(page, keys) for page in ["models.md", *own]))
    views = sql("SELECT viewname FROM pg_views WHERE schemaname = 'bi'")
    assert not missing_from("sql.md", [name for (name,) in views])
