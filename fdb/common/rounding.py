"""Compares numbers that another processor may have rounded differently."""

import numpy as np

from fdb.common.arrays import Floats

# NumPy's logarithm differs between processors by a few units in the last place, which is less.
TOLERANCE = 1e-14


def are_equal_but_for_rounding(left: Floats, right: Floats) -> bool:
    """Return True if two arrays of logarithms differ at most in their last digits."""
    return np.array_equal(left, right) or (
        left.shape == right.shape and np.allclose(left, right, rtol=TOLERANCE, atol=0)
    )
