"""FDB_TEST_LAYOUTS=100000 tries that many files, and a fifth as many panels of several tickers."""

import os
from collections import Counter
from contextlib import suppress

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fdb.common.errors import InputError
from fdb.jobs.prices.ingest import preview_file
from fdb.sources.files.errors import ReadError
from tests.sources.files.layouts import mutated, random_case
from tests.sources.files.tickers import random_panel

N_FILES, PART = int(os.environ.get("FDB_TEST_LAYOUTS", "500")), 250
PANEL_PART = 100


def is_read_rightly(read, case):
    """Assert that the case's prices are read, and return True, or return False if it is refused."""
    try:
        by_symbol = read(case.content, **case.options).by_symbol
    except ReadError:
        return False
    prices = (
        by_symbol[case.options["symbol"]] if len(by_symbol) > 1 else next(iter(by_symbol.values()))
    )
    assert_array_equal(prices["ts"], case.times * 1000)
    assert_allclose(prices["price"], case.prices, rtol=1e-9)
    assert np.isnan(prices["size"]).all() or (prices["size"] == case.sizes).all()
    return True


@pytest.mark.parametrize("first", range(0, N_FILES, PART))
def test_a_file_gives_its_own_prices_or_a_refusal_and_damage_only_a_refusal(read, first):
    outcomes = Counter()
    for seed in range(first, first + PART):
        case = random_case(seed)
        try:
            outcomes[is_read_rightly(read, case)] += 1
            with suppress(ReadError):
                if seed % 4 == 0:
                    read(mutated(case.content, np.random.default_rng(seed)), **case.options)
        except Exception as error:
            error.add_note(f"Seed {seed}: {case.twists}, {case.columns}")
            raise
    assert outcomes[True] > outcomes[False]  # or refusing everything would pass


def is_loaded_rightly(panel):
    """Assert that each symbol gets its own prices and return True, or return False if refused."""
    try:
        (table,) = preview_file(panel.source)
    except InputError:
        return False
    loaded = {
        report.symbol: (report.n_rows, report.last_ts, report.first_price, report.last_price)
        for report in table.symbols
    }
    assert loaded == panel.expected
    return True


@pytest.mark.parametrize("first", range(0, N_FILES // 5, PANEL_PART))
def test_tickers_that_are_also_roles_get_their_own_prices_or_a_refusal(tmp_path, first):
    outcomes = Counter()
    for seed in range(first, first + PANEL_PART):
        panel = random_panel(seed, tmp_path / "prices")
        try:
            outcomes[is_loaded_rightly(panel) or not panel.expected] += 1
        except Exception as error:
            error.add_note(f"Seed {seed}: {panel.description}")
            raise
    assert outcomes[True] > 4 * outcomes[False]
