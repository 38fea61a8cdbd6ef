"""The returns behind a curve, whatever its transform."""

import numpy as np

from fdb.arrays import Curves, Transform


def slot_returns(curves: Curves, transform: Transform) -> Curves:
    """In percent. `abs-return` has lost their signs, and `level` the first slot's, which is 0."""
    if transform == "cidr":
        return np.diff(curves, prepend=0)
    if transform == "level":
        return 100 * np.diff(np.log(curves), prepend=np.log(curves[..., :1]))
    return curves
