"""The demo: a few nights, a late delivery, two updates and two backtests."""

from datetime import UTC, datetime, time

from fdb.flows.backtest import BacktestReport, backtest_flow
from fdb.flows.nightly import nightly_flow
from fdb.flows.update import update_flow
from fdb.jobs.batch import Trial
from fdb.jobs.demo import DELIVERIES, PORTFOLIO, SERIES, Demo

N_BACKTEST_DAYS = 90


def run_demo(demo: Demo) -> BacktestReport:
    for name in DELIVERIES:
        demo.deliver(name)
        nightly_flow(demo.config, catch_up=True, is_demo=True)
    for hour in (8, 16):
        moment = datetime.combine(demo.days_ago(1), time(hour), UTC)
        update_flow(demo.config, moment, pull=False, is_demo=True)
    trial = Trial(demo.days_ago(N_BACKTEST_DAYS), demo.days_ago(1))
    backtest_flow(demo.config, PORTFOLIO, trial, workers=1, is_demo=True)
    return backtest_flow(demo.config, SERIES, trial, workers=1, is_demo=True)
