"""What every source must do: leave the prices that one clean file would have."""

from datetime import date
from itertools import count
from pathlib import Path

import pandas as pd

from fdb.common.errors import TransientError
from fdb.jobs.prices import storing
from fdb.jobs.prices.ingest import ingest
from fdb.sources.files.inputs import PriceFile
from fdb.sources.files.options import ReadOptions
from tests.sources.feeds.vendors import BAR, START
from tests.support.simulated import utc
from tests.support.stock_mocks import PRICES, Stock, simulate_bars

SPLIT_DAY = date(2025, 6, 13)


def test_a_source_leaves_the_prices_of_one_clean_file(
    vendor, pull, stored, set_now, database, sql, monkeypatch
):
    history = Stock(simulate_bars(pd.date_range(START, "2025-06-16", freq=BAR, tz="UTC")))
    history.split(SPLIT_DAY, 10)
    # Whole pages are empty, and the first after them is short.
    history.bars = history.bars.drop(history.bars["2025-06-03":"2025-06-07 21:00"].index)
    late = history.bars["2025-06-09 03:00":"2025-06-09 05:00"].index
    clean_symbols = (f"CLEAN{n}" for n in count())

    def publish(now, lacking=()):
        """Move the clock, and publish all bars that have begun, the last of them half finished."""
        set_now(now)
        bars = history.bars[: utc(now)].drop([*lacking])
        bars.iloc[-1] = [*bars.iloc[-1, [0, 0, 0, 0]], 1]
        has_split = utc(now).date() >= SPLIT_DAY
        vendor.publish(Stock(bars, history.splits if has_split else {}))
        return bars[bars.index + BAR <= vendor.last_finished(utc(now))]

    def pull_and_compare(finished):
        result = pull(vendor.settings)
        assert result.failures == []
        finished.to_csv("clean.csv")
        symbol = next(clean_symbols)
        ingest(database, [PriceFile(Path("clean.csv"), ReadOptions(), symbol)])
        assert stored() == stored(symbol)
        return result

    # The first pull is cut off in the middle of a page, and the next resumes.
    finished = publish("2025-06-10 12:37", lacking=late)
    with monkeypatch.context() as patch:
        record_loads, n_pages = storing._record_loads, count()

        def lose_connection(*arguments):
            if next(n_pages) >= vendor.first_stored_pages:
                raise TransientError("the connection was lost.")
            record_loads(*arguments)

        patch.setattr(storing, "_record_loads", lose_connection)
        assert "connection was lost" in pull(vendor.settings).failures[0].error
    n_kept = len(stored())
    assert bool(n_kept) == bool(vendor.first_stored_pages)
    vendor.shorten_pages()
    assert pull_and_compare(finished).n_added == len(finished) - n_kept > 0

    # Repeating it stores nothing, not even a load.
    loads = sql("SELECT count(*) FROM bi.loads WHERE symbol = 'ABC'")
    assert pull_and_compare(finished).n_sources == 0
    assert sql("SELECT count(*) FROM bi.loads WHERE symbol = 'ABC'") == loads

    # Rows come late, one is corrected, the unfinished bar is completed, and the source is busy.
    history.bars.loc[utc("2025-06-08 10:00"), PRICES] += 0.25
    history.bars[PRICES] = history.bars[PRICES].round(2)
    finished = publish("2025-06-11 12:37")
    vendor.limit_rate()
    assert pull_and_compare(finished).n_revised >= 1
    assert not vendor.is_limited()

    # A split between two pulls changes no price from before it.
    query = (
        "SELECT DISTINCT day, load_id FROM bi.prices WHERE symbol = 'ABC' AND day < '2025-06-11'"
    )
    versions = sorted(sql(query))
    pull_and_compare(publish("2025-06-15 12:37"))
    assert sorted(sql(query)) == versions
    actions = sql("SELECT symbol, day, split FROM bi.actions")
    assert actions == ([("ABC", SPLIT_DAY, 10)] if vendor.has_actions else [])
