"""Guesses the split, or the change of unit, that would explain a jump in a price."""

from math import log, log10

COMMON_SPLITS = (1.25, 4 / 3, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50, 100)
# These thresholds are absolute log ratios, and judgements. Prices do lose a third overnight, so a
# smaller jump than LARGE_LOG_JUMP must be within SPLIT_TOLERANCE of a common split.
LARGE_LOG_JUMP = 0.6
SPLIT_TOLERANCE = 0.03
# A jump that is further than this from every common split is rounded to a whole number.
MAX_DISTANCE_TO_COMMON_SPLIT = 0.2
# Shares are merged at least three into two.
MIN_REVERSE_SPLIT = 1.5
# Units differ by at least this power of ten, as pence and pounds do. Ten is more often a split.
MIN_UNIT_EXPONENT = 2


def suggest_unit_change(ratio: float) -> float | None:
    """Return the power of ten that a ratio of two prices is near, if units may differ by it."""
    exponent = round(log10(ratio))
    is_near = abs(log(ratio / 10**exponent)) < MAX_DISTANCE_TO_COMMON_SPLIT
    return 10.0**exponent if is_near and abs(exponent) >= MIN_UNIT_EXPONENT else None


def suggest_split(ratio: float) -> float | None:
    """Return the split that would explain a price jump, or None if it does not look like one.

    `ratio` is the price before over the price after, and a split is new shares for each old one.
    """
    size = max(ratio, 1 / ratio)
    nearest = min(COMMON_SPLITS, key=lambda split: abs(log(size / split)))
    distance = abs(log(size / nearest))
    if log(size) < LARGE_LOG_JUMP and distance > SPLIT_TOLERANCE:
        return None
    if distance >= MAX_DISTANCE_TO_COMMON_SPLIT:
        nearest = round(size)
    if ratio > 1:
        return nearest
    return 1 / nearest if nearest >= MIN_REVERSE_SPLIT else None
