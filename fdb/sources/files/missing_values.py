"""Recognises the sentinel numbers that vendors write where there is no value."""

import re
from collections.abc import Mapping

import numpy as np

from fdb.common.arrays import Booleans, Floats

# Vendors write the greatest 64-bit integer, as it is or in billionths, or any float beyond it.
_NO_VALUE = 2.0**63
_NO_VALUE_SCALED = 2.0**63 / 1e9
_MAX_32_BIT_INTEGERS = (2**31 - 1, 2**32 - 1)
# A price must be this many times its neighbours before its digits are taken for a sentinel. It is
# a judgement: a lower ratio would catch more sentinels, and might drop a true price of 9999.
MIN_SENTINEL_RATIO = 5
# Vendors write these for a missing price.
_NEGATIVE_SENTINELS = (-1, -99, -99.99, -999, -999.99, -9999, -9999.99, -99999, -99999.99, -999999)


def is_sentinel_value(numbers: Floats) -> Booleans:
    """Flag the sentinels that no price or size could be: 2**63 or more, and 2**63 / 1e9."""
    magnitudes = np.abs(numbers)
    is_scaled = (magnitudes > _NO_VALUE_SCALED - 1e-4) & (magnitudes < _NO_VALUE_SCALED + 1e-4)
    return is_scaled | (np.isfinite(magnitudes) & (magnitudes >= _NO_VALUE))


def is_sentinel_size(sizes: Floats, *, has_signs: bool) -> Booleans:
    """Flag the sizes that are sentinels for a missing value.

    -1 is one, unless `has_signs` says that a negative size is a sale.
    """
    is_marked = (
        is_sentinel_value(sizes)
        | (sizes == _MAX_32_BIT_INTEGERS[0])
        | (sizes == _MAX_32_BIT_INTEGERS[1])
    )
    return is_marked if has_signs else is_marked | (sizes == -1)


def is_outlying_sentinel(prices: Floats) -> Booleans:
    """Flag prices such as 99999.99 or 2**31 - 1 that are far above the other prices.

    99999.99 may be a price, but among prices of 100 it is a sentinel for a missing value.
    """
    is_sentinel = np.zeros(len(prices), bool)
    if len(prices) and prices.max() > MIN_SENTINEL_RATIO * prices.min():
        for value in np.unique(
            prices[prices > MIN_SENTINEL_RATIO * np.quantile(prices, 0.25)]
        ).tolist():
            digits = f"{value:.12g}".replace(".", "")
            if re.fullmatch(r"1?9{4,}|2147483647|4294967295", digits):
                others = prices[prices != value]
                is_sentinel |= (prices == value) & (
                    value > MIN_SENTINEL_RATIO * np.quantile(others, 0.9)
                )
    return is_sentinel


def may_be_real_price(role: str, values: Mapping[str, Floats], *, are_bars: bool) -> Booleans:
    """Flag the rows in which a price of zero or less would be real, as oil's was in April 2020.

    `values` has each role's numbers. Such a price is a mistake if it lies outside its own bar's
    range. So is a sentinel such as -999, or a tick of zero, unless other prices come near zero too.
    """
    numbers = values[role]
    is_marker = np.isin(numbers, _NEGATIVE_SENTINELS) | ((numbers == 0) & (not are_bars))
    others = numbers[np.isfinite(numbers) & ~is_marker]
    nears_zero = len(others) > 0 and MIN_SENTINEL_RATIO * others.min() < np.median(np.abs(others))
    is_real: Booleans = ~is_marker | nears_zero
    if role != "low" and "low" in values:
        is_real &= ~(values["low"] > np.maximum(numbers, 0))
    return is_real
