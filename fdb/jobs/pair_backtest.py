"""The steps of a pair's walk-forward backtest."""

from collections.abc import Sequence
from datetime import date

from fdb.errors import FdbError
from fdb.evaluation.copula_metrics import CopulaStanding, rank_copulas
from fdb.jobs.pairs.estimates import Estimates, update_estimates
from fdb.market.periods import Period
from fdb.settings.subjects import Pair
from fdb.store.history.runs import Run
from fdb.store.pairs.copulas import read_backtest_scores


def plan_pair_backtest(
    run: Run, pair: Pair, first: date, last: date
) -> tuple[Estimates, list[Period]]:
    """Origins are the periods of the span that can be scored and follow one that can be fitted."""
    start, end = (Period.holding(day, pair.spec.length) for day in (first, last))
    estimates = update_estimates(run, pair, before=end + 1)
    usable = [period for period, own in estimates.periods.items() if own.is_usable]
    origins = [period for period in start.through(end) if {period, period + -1} <= {*usable}]
    if not origins:
        raise FdbError(
            f"no complete period from {start} to {end} follows another. "
            + (f"The last complete one by then is {usable[-1]}. " if usable else "")
            + "See bi.copula_periods."
        )
    return estimates, origins


def pair_rankings(
    run: Run, pair: Pair, pair_id: int, periods: Sequence[Period]
) -> list[Sequence[CopulaStanding]]:
    """For each horizon, the ranking of this backtest's models on its own periods."""
    with run.database.transaction() as connection:
        scores = read_backtest_scores(connection, pair_id, [*pair.models], [*map(str, periods)])
    wanted = [horizon for horizon in scores if horizon <= pair.horizon]
    return [ranking for horizon in wanted if (ranking := rank_copulas(horizon, scores[horizon]))]
