"""fdb demo"""

import shlex
import shutil
import sys
from pathlib import Path

from fdb.cli.flows import exit_if_failed, flows_available, outcome_of
from fdb.cli.leaderboards import print_backtest
from fdb.cli.output import say
from fdb.cli.sql import print_rows

FORECAST = """
    SELECT slot, to_char(slot_end, 'YYYY-MM-DD HH24:MI') AS slot_end,
           round(lower::numeric, 3) AS lower_95, round(point::numeric, 3) AS point,
           round(upper::numeric, 3) AS upper_95
    FROM bi.bands WHERE model = 'fpca-garch' AND kind = 'published' AND level = 0.95
      AND slot % 3 = 0 ORDER BY day, slot"""
TAILS = """
    SELECT period, model, round(lower::numeric, 2) AS lower_tail,
           round(upper::numeric, 2) AS upper_tail
    FROM bi.tail_dependence WHERE threshold = 0.1 AND period BETWEEN '2016' AND '2019'
    ORDER BY period, model"""
TO_TRY = "select model, metric, level, value, skill from bi.leaderboard order by 2, 3, 1"


def demo() -> None:
    """Run the whole product on sample prices, offline and apart from your own data."""
    from fdb.jobs.demo import BACKTEST, SERIES, prepare_demo
    from fdb.store.database import open_database
    from fdb.store.query import run_query

    say("This demo runs on a year of simulated ticks and two real indices, in its own database.")
    say("The first time takes about a minute, to set up PostgreSQL and Prefect.\n")
    config = prepare_demo()
    with flows_available(is_demo=True):
        from fdb.flows.backtest import backtest_flow
        from fdb.flows.nightly import nightly_flow

        night, failures = outcome_of(lambda: nightly_flow(config, is_demo=True))
        exit_if_failed(failures)
        tested, failures = outcome_of(
            lambda: backtest_flow(config, SERIES, *BACKTEST, workers=1, is_demo=True)
        )
        exit_if_failed(failures)

    say(f"\nForecast of simulated hourly returns in percent for {night.series[0].day}:")
    with run_query(open_database(is_demo=True), FORECAST) as result:
        print_rows(result.columns, result.rows)
    say("\nScores of the same models on each day of the last quarter:")
    print_backtest(tested)
    say("\nTail dependence of the S&P 500 and NASDAQ (real closes: Yahoo Finance, through arch):")
    with run_query(open_database(is_demo=True), TAILS) as result:
        print_rows(result.columns, result.rows)
    say("\nEverything is in SQL; try:")
    say(f'  {_own_command()} sql --demo "{TO_TRY}"')


def _own_command() -> str:
    """How to call this same installation again."""
    script, on_path = Path(sys.argv[0]), shutil.which("fdb")
    if script.name != "fdb" or not script.exists():
        return f"{shlex.quote(sys.executable)} -m fdb"
    return "fdb" if on_path and script.samefile(on_path) else shlex.quote(str(script))
