"""Reruns the tables of docs/accuracy.md, by backtests through the command line.

Name studies to run only those: python -m benchmarks.accuracy day_ahead
"""

import sys
from collections.abc import Callable

from benchmarks.calibration import calibration, load_us_stocks
from benchmarks.copulas import PAPERS_PAIR, load_indices
from benchmarks.data_check import data_warnings
from benchmarks.harness import Scratch, market_data, scratch
from benchmarks.risk import risk_of_bitcoin, risk_of_index, risk_of_stocks
from benchmarks.rolling import rolling
from benchmarks.sizes import band_sizes, sizes
from benchmarks.tables import print_leaderboard
from benchmarks.thesis import thesis_simulation, thesis_stocks
from benchmarks.volume import events, volume
from fdb.models.registry import MODELS

DAY_AHEAD = """
[series.btc-1h]
instrument = "BTC"
step = "1h"

[series.paper-1h]
instrument = "BTC"
step = "1h"

[series.paper-15m]
instrument = "BTCUSDT"
step = "15m"

[models]
garch-by-slot = {type = "fpca-garch", residual_variance = "by-slot"}
garch-dynamic = {type = "fpca-garch", basis = "dynamic"}
garch-robust = {type = "fpca-garch", basis = "robust"}
garch-robrsvd = {type = "fpca-garch", basis = "robrsvd"}
garch-splines = {type = "fpca-garch", splines = 12}
gjr-student = {type = "fpca-garch", asymmetric = true, distribution = "student-t"}
arma-aue = {type = "fpca-arima", variance_share = 0.85, band = "in-sample"}
var-aue = {type = "fpca-var", variance_share = 0.85, order = 1, band = "in-sample"}
"""
UPDATES = """
[instruments.SPY]
calendar = "XNYS"

[series]
btc-15m = {instrument = "BTC", step = "15m", transform = "cidr"}
spy-5m = {instrument = "SPY", step = "5m", transform = "cidr", window = 125}

[models]
ridge-anchored = {type = "ridge", anchor = true}
pls-anchored = {type = "pls", anchor = true}
flr-anchored = {type = "flr", anchor = true}
"""
US_STOCKS = """
[groups.us]
calendar = "XNYS"
step = "5m"
transform = "abs-return"
window = 80
models = ["naive", "far", "auto"]
"""
COPULA_VARIANTS = """
[models]
t-reference = {type = "clr-fpca", reference = "student-t"}
gaussian-reference = {type = "clr-fpca", reference = "gaussian"}
cv-bandwidth = {type = "clr-fpca", bandwidth = "cv"}
ridge-var = {type = "clr-fpca", estimator = "ridge"}
papers-var = {type = "clr-fpca", lags = 4, terms = "both", estimator = "least-squares"}
"""
TAIL_COVERAGE = """
    SELECT level, avg((seen BETWEEN b.lower AND b.upper)::int) AS scores_band,
           avg((seen BETWEEN observed_lower AND observed_upper)::int) AS observed_band,
           avg(observed_upper - observed_lower) AS width
    FROM bi.tail_dependence_bands b JOIN bi.tail_dependence o USING (period, threshold),
         LATERAL (SELECT CASE tail WHEN 'lower' THEN o.lower ELSE o.upper END) observed (seen)
    WHERE (b.model, o.model) = ('clr-fpca', 'observed') GROUP BY 1"""
LOSSES = [
    ("rmse", None),
    ("mae", None),
    ("sign_rate", None),
    ("coverage", 0.95),
    ("interval_score", 0.95),
]


def day_ahead(place: Scratch) -> None:
    """Print the day-ahead models' leaderboards on Bitcoin, for 2023 and the paper's ten days."""
    place.fdb("ingest", market_data("binance_btcusdt_1h_2022-2026.csv.gz"), "--symbol", "BTC")
    place.fdb("ingest", market_data("binance_perp_btcusdt_15m_close_2020-2026.csv.gz"))
    place.configure(DAY_AHEAD)
    models = "auto,mc-garch,fpca-garch,fpca-bekk,fpca-arima,fpca-var,garch-by-slot,garch-dynamic,"
    models += "garch-robust,garch-robrsvd,garch-splines,gjr-student"
    place.fdb(
        "backtest", "btc-1h", "--from", "2023-01-01", "--to", "2023-12-30", "--models", models
    )
    print_leaderboard(place, "btc-1h", LOSSES)
    for series in ("paper-1h", "paper-15m"):
        span = ("--from", "2022-12-26", "--to", "2023-01-04")
        place.fdb("backtest", series, *span, "--models", "fpca-garch,arma-aue,fpca-bekk,var-aue")
        print_leaderboard(place, series, LOSSES)
    for row in place.sql("""
        SELECT series, model, min(n_components) AS fewest, max(n_components) AS most,
               count(*) FILTER (WHERE NOT is_converged) AS unconverged
        FROM bi.fits WHERE n_components > 0 GROUP BY 1, 2 ORDER BY 1, 2"""):
        print(*(f"{name}={value}" for name, value in row.items()))


def copulas(place: Scratch) -> None:
    """Print the copula models' backtests on two US indices, and their tail bands' coverage."""
    load_indices(place)
    place.configure(PAPERS_PAIR + COPULA_VARIANTS)
    variants = "auto,t-reference,gaussian-reference,cv-bandwidth,ridge-var,last-period,gaussian"
    # The paper's own VAR cannot be estimated on fewer years.
    for first, models in ((2003, f"clr-fpca,{variants}"), (2010, "clr-fpca,papers-var")):
        span = ("--from", first, "--to", 2017)
        print(place.fdb("backtest", "spx-ixic", *span, "--models", models).output)
    print(place.fdb("sql", TAIL_COVERAGE).output)


def updates(place: Scratch) -> None:
    """Print the intraday update models' leaderboards at midday, on Bitcoin and SPY."""
    place.fdb("ingest", market_data("binance_btcusdt_15m_2025-2026.csv.gz"), "--symbol", "BTC")
    place.fdb("ingest", market_data("spy_5m_2024-2025.csv.gz"), "--symbol", "SPY")
    place.configure(UPDATES)
    metrics = [("impe", None), ("sign_rate", None), ("coverage", 0.95), ("interval_score", 0.95)]
    models = ",".join([*MODELS["update"], "ridge-anchored", "pls-anchored", "flr-anchored"])
    for series, first, last, cut in (
        ("btc-15m", "2025-09-07", "2026-04-29", 48),
        ("spy-5m", 2024, 2025, 39),
    ):
        span = ("--from", first, "--to", last, "--cut", cut)
        print(place.fdb("backtest", series, *span, "--models", models, may_fail=True).output)
        print_leaderboard(place, series, metrics, cut)


def volatility(place: Scratch) -> None:
    """Print the clusters of US stocks' volatility, and a backtest of the volatility models."""
    place.configure(f"{US_STOCKS}instruments = {load_us_stocks(place)}")
    print(place.fdb("run").output)
    for query in (
        "SELECT cluster, string_agg(symbol, ', ') FROM bi.clusters GROUP BY 1 ORDER BY 1",
        "SELECT n_clusters, sse, f, p_value FROM bi.cluster_selection",
    ):
        print(place.fdb("sql", query).output)
    print(place.fdb("backtest", "us", "--from", 2025, "--to", 2026).output)


STUDIES: dict[str, Callable[[Scratch], None]] = {
    study.__name__: study
    for study in (
        day_ahead,
        calibration,
        sizes,
        band_sizes,
        copulas,
        updates,
        volatility,
        risk_of_bitcoin,
        risk_of_stocks,
        risk_of_index,
        volume,
        events,
        data_warnings,
        rolling,
        thesis_simulation,
        thesis_stocks,
    )
}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        with scratch() as place:
            STUDIES[name](place)
