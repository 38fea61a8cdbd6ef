"""Reruns the tables of docs/accuracy.md, by backtests through the command line.

Name studies to run only those: python -m benchmarks.accuracy day_ahead
"""

import sys
from collections.abc import Callable, Iterable, Sequence

from benchmarks.copulas import PAPERS_PAIR, load_indices
from benchmarks.harness import Scratch, market_data, scratch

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
COPULA_VARIANTS = """
[models]
t-reference = {type = "clr-fpca", reference = "student-t"}
gaussian-reference = {type = "clr-fpca", reference = "gaussian"}
cv-bandwidth = {type = "clr-fpca", bandwidth = "cv"}
ridge-var = {type = "clr-fpca", estimator = "ridge"}
papers-var = {type = "clr-fpca", lags = 4, terms = "both", estimator = "least-squares"}
"""
LOSSES = [
    ("rmse", None),
    ("mae", None),
    ("sign_rate", None),
    ("coverage", 0.95),
    ("interval_score", 0.95),
]


def print_markdown(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    print(f"\n{title}\n")
    for row in (columns, ["---"] * len(columns), *rows):
        print(f"| {' | '.join(map(str, row))} |", flush=True)


def print_leaderboard(
    place: Scratch, series: str, metrics: Sequence[tuple[str, float | None]], cut: int = 0
) -> None:
    """Best first by the last metric. A star marks a difference from naive with p < 0.05."""
    query = (
        f"SELECT * FROM bi.leaderboard WHERE (series, kind, cut) = ('{series}', 'backtest', {cut})"
    )
    board = {(row["model"], row["metric"], row["level"]): row for row in place.sql(query)}
    models = sorted({key[0] for key in board}, key=lambda m: board[m, *metrics[-1]]["value"])

    def cell(model: str, metric: tuple[str, float | None]) -> str:
        row = board[model, *metric]
        if metric[0] in ("sign_rate", "coverage"):
            return f"{row['value']:.1%}"
        return f"{row['value']:#.4g}" + "*" * (row["p_value"] is not None and row["p_value"] < 0.05)

    any_row = board[models[0], *metrics[-1]]
    print_markdown(
        "{series}, cut {cut}, {first_day} to {last_day}, {n_days} days".format(**any_row),
        ["model", *(f"{name} {level or ''}".strip() for name, level in metrics)],
        ([f"`{model}`", *(cell(model, metric) for metric in metrics)] for model in models),
    )


def day_ahead(place: Scratch) -> None:
    place.fdb("ingest", market_data("binance_btcusdt_1h_2022-2026.csv.gz"), "--symbol", "BTC")
    place.fdb("ingest", market_data("binance_perp_btcusdt_15m_close_2020-2026.csv.gz"))
    place.configure(DAY_AHEAD)
    models = "fpca-garch,fpca-bekk,fpca-arima,fpca-var,garch-by-slot,garch-dynamic,garch-robust,"
    models += "garch-robrsvd,garch-splines,gjr-student"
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
    load_indices(place)
    place.configure(PAPERS_PAIR + COPULA_VARIANTS)
    variants = "t-reference,gaussian-reference,cv-bandwidth,ridge-var,last-period,gaussian"
    # The paper's own VAR cannot be estimated on fewer years.
    for first, models in ((2003, f"clr-fpca,{variants}"), (2010, "clr-fpca,papers-var")):
        span = ("--from", first, "--to", 2017)
        print(place.fdb("backtest", "spx-ixic", *span, "--models", models).output)


STUDIES: dict[str, Callable[[Scratch], None]] = {"day_ahead": day_ahead, "copulas": copulas}

if __name__ == "__main__":
    for name in sys.argv[1:] or STUDIES:
        with scratch() as place:
            STUDIES[name](place)
