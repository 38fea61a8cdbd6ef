"""How often the data check warns on real closes, and how many planted errors it finds."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Scratch, market_data
from benchmarks.tables import print_markdown
from fdb.market.calendars.calendar import Calendar
from fdb.market.checks.anomalies import find_anomalies
from fdb.market.checks.daily_prices import N_USUAL_DAYS, DailyPrices
from fdb.market.checks.peers import is_shared, may_be_shared

FILE = "us_20_stocks_1d_1990-2022.csv.gz"
FIRST_YEAR, LAST_YEAR = "1996", "2022"
MAX_VOLATILITY = 2
N_TRIALS = 2000
# Each error multiplies the prices from some day on by one of these factors.
ERRORS = {
    "split": (1 / 10, 1 / 4, 1 / 3, 1 / 2, 2 / 3, 2, 5, 10),
    "unit": (100, 1 / 100),
    "gap": (0.8, 1.2),
}


@dataclass(frozen=True)
class Stocks:
    """Some instruments' daily closes, by symbol."""

    prices: Mapping[str, DailyPrices]

    @classmethod
    def read(cls, path: Path) -> "Stocks":
        """Read the years that are reported from a file with a column for each symbol."""
        closes = pd.read_csv(path, index_col=0, parse_dates=True).loc[FIRST_YEAR:LAST_YEAR]
        closes.index = closes.index.date
        return cls({name: DailyPrices.from_closes(closes[name].to_dict()) for name in closes})

    @property
    def n_years(self) -> int:
        """Return the number of instrument-years."""
        return len(self.prices) * (int(LAST_YEAR) - int(FIRST_YEAR) + 1)

    def warnings(self) -> Iterator[date]:
        """Yield the day of each warning on the prices as they are."""
        for symbol, prices in self.prices.items():
            for index in self._check(symbol, prices):
                yield prices.day(index)

    def share_found(self, error: str, n_trials: int, seed: int = 0) -> float:
        """Plant one error at a time on a random calm day, and return the share that is reported.

        A day is calm if the deviation of the 60 returns before it is under MAX_VOLATILITY.
        """
        rng = np.random.default_rng(seed)
        n_found = n_planted = 0
        while n_planted < n_trials:
            symbol = rng.choice([*self.prices])
            whole = self.prices[symbol]
            index = int(rng.integers(N_USUAL_DAYS + 1, len(whole.days)))
            if whole.returns[index - N_USUAL_DAYS : index].std() >= MAX_VOLATILITY:
                continue
            days = slice(index - N_USUAL_DAYS - 1, index + 1)
            closes = whole.closes[days].copy()
            closes[-1] *= rng.choice(ERRORS[error])
            unknown = {"ranges": whole.ranges[days], "volumes": whole.volumes[days]}
            planted = replace(whole, days=whole.days[days], opens=closes, closes=closes, **unknown)
            n_found += len(closes) - 1 in self._check(symbol, planted)
            n_planted += 1
        return n_found / n_trials

    def _check(self, symbol: str, prices: DailyPrices) -> list[int]:
        """Return the indices of the days that get a warning, with the other stocks as peers."""
        peers = [peer for name, peer in self.prices.items() if name != symbol]
        return [
            anomaly.index
            for anomaly in find_anomalies(prices, Calendar(calendar="XNYS"))
            if not (may_be_shared(anomaly) and is_shared(prices, anomaly.index, peers))
        ]


def data_warnings(place: Scratch) -> None:
    """Print the warnings that a run stores for a portfolio of the stocks, and the errors found."""
    stocks = Stocks.read(market_data(FILE))
    place.fdb("ingest", market_data(FILE))
    weights = ", ".join(f"{symbol} = 0.05" for symbol in stocks.prices)
    place.configure(f'[portfolios.book]\nweights = {{ {weights} }}\ncalendar = "XNYS"')
    place.fdb("run")
    (counts,) = place.sql(f"""
        SELECT count(*) AS "in all",
               count(*) FILTER (WHERE extract(year FROM day) = 2008) AS "2008",
               count(*) FILTER (WHERE date_trunc('month', day) = '2020-03-01') AS "March 2020"
        FROM bi.data_warnings WHERE day >= '{FIRST_YEAR}-01-01'""")
    print_markdown(f"Warnings in {stocks.n_years} instrument-years", [*counts], [counts.values()])
    shares = [f"{stocks.share_found(error, N_TRIALS):.1%}" for error in ERRORS]
    print_markdown("Planted errors that are reported", [*ERRORS], [shares])
