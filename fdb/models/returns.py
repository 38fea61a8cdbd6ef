"""The returns behind a curve, whatever its transform."""

import numpy as np

from fdb.arrays import Curves, Transform


def slot_returns(curves: Curves, transform: Transform) -> Curves:
    """In percent. Those of `abs-return` have no signs. For `level`, the first of all is 0."""
    if transform == "cidr":
        return np.diff(curves, prepend=0)
    if transform == "level":
        return 100 * np.diff(np.log(curves).ravel(), prepend=np.log(curves[0, 0])).reshape(
            curves.shape
        )
    return curves
