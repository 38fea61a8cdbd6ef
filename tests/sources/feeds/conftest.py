import json
from contextlib import ExitStack
from datetime import date
from pathlib import Path

import pytest

from fdb.jobs.execution.plain import PlainExecutor
from fdb.jobs.pull import run_pull
from fdb.jobs.runs import IncompleteRunError
from tests.sources.feeds.vendors import VENDORS


def inline_table(settings):
    """Write settings as an inline table of TOML."""
    pairs = (
        f"{key} = {value if isinstance(value, date) else json.dumps(value)}"
        for key, value in settings.items()
    )
    return f"{{ {', '.join(pairs)} }}"


@pytest.fixture(params=VENDORS, ids=lambda vendor: vendor.__name__.lower())
def vendor(request, database):
    """Return each kind of source in turn, ready to serve a stock."""
    with ExitStack() as cleanup:
        yield request.param(request, cleanup)


@pytest.fixture
def pull(database):
    """Return a function that pulls a source for a group of symbols, and returns their results."""

    def pull(source, symbols=("ABC",), keys="", recheck=False):
        table = f"source = {inline_table(source)}\n{keys}"
        settings = f"[instruments.{json.dumps(symbols[0])}]\n{table}"
        if len(symbols) > 1:
            settings = f'[groups.g]\ninstruments = {json.dumps([*symbols])}\nstep = "1h"\n{table}'
        Path("fdb.toml").write_text(settings)
        try:
            report = run_pull(PlainExecutor(), Path("fdb.toml"), recheck)
        except IncompleteRunError as incomplete:
            report = incomplete.report
        return report.pulls if len(symbols) > 1 else report.pulls[0]

    return pull


@pytest.fixture
def stored(sql):
    """Return a function that reads a symbol's bars as (end, open, high, low, close, volume)."""
    query = "SELECT ts, open, high, low, price, size FROM bi.prices WHERE symbol = %s ORDER BY ts"
    return lambda symbol="ABC": sql(query, symbol)
