"""How far recomputed results are from stored ones."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from math import inf
from typing import Any

import numpy as np


def relative_gap(stored: Any, found: Any) -> float:
    """The largest difference, each over the largest value of its array.

    It is infinite if they differ in form. Keys that only `found` has are ignored, since later code
    may record more.
    """
    if is_dataclass(stored):
        return relative_gap(vars(stored), vars(found))
    if isinstance(stored, Mapping):
        if not isinstance(found, Mapping) or not stored.keys() <= found.keys():
            return inf
        return max((relative_gap(stored[key], found[key]) for key in stored), default=0.0)
    if isinstance(stored, str | None) or isinstance(found, str | None):
        return 0.0 if type(stored) is type(found) and stored == found else inf
    if isinstance(stored, list | tuple) and not all(isinstance(own, int | float) for own in stored):
        if len(stored) != len(found):
            return inf
        return max(map(relative_gap, stored, found))
    ours, theirs = np.asarray(stored, float), np.asarray(found, float)
    if ours.shape != theirs.shape or not np.isfinite(theirs).all():
        return inf
    return float(np.abs(ours - theirs).max(initial=0) / (np.abs(ours).max(initial=0) or 1))
