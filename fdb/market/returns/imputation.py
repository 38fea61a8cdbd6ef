"""Imputes a portfolio member's returns before its first price and after its last.

Zeros would make a new or stale member look safe, and leaving the member out would make its
portfolio look safe.
"""

import numpy as np

from fdb.common.arrays import Booleans, Floats

# A member with fewer observed days borrows another's beta and residuals. It is a judgement between
# a noisy estimate from its own days and a cautious one from another member's.
MIN_OBSERVED_DAYS = 10
# A judgement: about the last month of a window sets the level of a volatility forecast.
N_RECENT_DAYS = 20
# In percent squared. A day with a smaller sum of squares is flat but for rounding, and stays so.
MIN_SQUARES = 1e-18


def impute_missing_days(
    log_returns: Floats, ranges: Floats, is_missing: Booleans, *, keeps_level: bool = True
) -> tuple[Floats, Floats]:
    """Return copies of the returns and ranges, with missing days filled by a one-factor model.

    `log_returns` and `ranges` are members by days by slots, and `is_missing` is members by days. A
    missing day gets the member's beta times the other members' mean return on that day, plus its
    residuals from an observed day, whose ranges it takes too. A member with fewer than
    MIN_OBSERVED_DAYS takes the beta and the residuals of the most volatile member. Nothing is
    random.

    With `keeps_level`, what a stale member borrows for the window's last days is scaled to the
    size of its last observed ones. Otherwise a crash of months ago could pass for yesterday's.
    """
    is_observed = ~is_missing
    totals = np.einsum("id,idk->dk", is_observed.astype(float), log_returns)
    most_volatile = _most_volatile_member(log_returns, is_observed)
    imputed_returns, imputed_ranges = log_returns.copy(), ranges.copy()
    for member in np.flatnonzero(is_missing.any(axis=1)):
        donor = member if is_observed[member].sum() >= MIN_OBSERVED_DAYS else most_volatile
        observed_days = np.flatnonzero(is_observed[donor])
        missing_days = np.flatnonzero(is_missing[member])

        # The market is the mean return of the observed members other than the donor.
        n_others = np.maximum(is_observed.sum(axis=0) - is_observed[donor], 1)[:, None]
        market = (totals - log_returns[donor] * is_observed[donor][:, None]) / n_others
        cross_product = np.sum(market[observed_days] * log_returns[donor, observed_days])
        beta = cross_product / (np.sum(market[observed_days] ** 2) or 1)

        # Residuals come from half the sample away, so that a day does not reuse its own.
        source_days = observed_days[(missing_days + len(observed_days) // 2) % len(observed_days)]
        market_change = market[missing_days] - market[source_days]
        imputed_returns[member, missing_days] = (
            log_returns[donor, source_days] + beta * market_change
        )
        imputed_ranges[member, missing_days] = ranges[donor, source_days]

        last_observed = np.flatnonzero(is_observed[member]).max(initial=-1)
        first_recent = is_missing.shape[1] - N_RECENT_DAYS
        stale_days = missing_days[(missing_days > last_observed) & (missing_days >= first_recent)]
        if keeps_level and len(stale_days):
            recent_days = observed_days[-N_RECENT_DAYS:]
            explained = beta * market
            imputed_returns[member, stale_days] = explained[stale_days] + _scale_like(
                imputed_returns[member, stale_days] - explained[stale_days],
                log_returns[donor, recent_days] - explained[recent_days],
            )
            imputed_ranges[member, stale_days] = _scale_like(
                imputed_ranges[member, stale_days], ranges[donor, recent_days]
            )
    return imputed_returns, imputed_ranges


def _scale_like(values: Floats, reference: Floats) -> Floats:
    """Scale each day of `values` to the mean sum of squares of a day of `reference`."""
    squares = np.sum(values**2, axis=1, keepdims=True)
    target = np.sum(reference**2) / len(reference)
    return values * np.sqrt(target / np.where(squares > MIN_SQUARES, squares, np.inf))


def _most_volatile_member(log_returns: Floats, is_observed: Booleans) -> int:
    """Return the index of the member with the highest realised variance per observed day.

    Only members with at least half as many observed days as the most complete one are candidates.
    """
    n_observed = is_observed.sum(axis=1)
    variances = np.einsum("idk,idk->i", log_returns, log_returns) / np.maximum(n_observed, 1)
    is_candidate = n_observed >= n_observed.max() / 2
    return int(np.argmax(variances * is_candidate))
