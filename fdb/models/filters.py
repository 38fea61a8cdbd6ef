"""SciPy's linear filter, whose module takes a second to import and so is imported on use."""

from typing import Any

from numpy.typing import ArrayLike


def linear_filter(
    numerator: ArrayLike, denominator: ArrayLike, x: ArrayLike, **options: Any
) -> Any:
    """Return what `scipy.signal.lfilter` returns for the same arguments."""
    from scipy.signal import lfilter

    return lfilter(numerator, denominator, x, **options)
