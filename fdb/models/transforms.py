"""The transforms that turn prices into curves, and the properties of each one's values.

Other code asks for these properties, and never tests a transform's name. A new transform is a
subclass of `TransformRules` with a line in `TRANSFORMS`.
"""

from collections.abc import Mapping
from typing import Annotated, ClassVar

import numpy as np
from pydantic import AfterValidator

from fdb.common.arrays import Curve, Curves, Floats, Transform
from fdb.common.errors import suggest


class TransformRules:
    """How one transform makes curves, and how its values behave.

    By default a value belongs to its slot alone, has a sign, and is in percent.
    """

    # The title of a chart's axis.
    label: ClassVar[str]
    unit: ClassVar[str] = "percent"
    min_value: ClassVar[float] = -np.inf
    # A size is never negative. Its forecast is a scale, with no direction to get right.
    is_size: ClassVar[bool] = False
    # A path's value sums the moves of the slots up to it.
    is_path: ClassVar[bool] = False
    # Whether a day starts where the last one ended, and not afresh from its opening price.
    spans_days: ClassVar[bool] = False
    # Whether a split changes its units, so that a window must be adjusted.
    is_per_share: ClassVar[bool] = False
    # A volume counts what was traded. Splits multiply it, and its models are given logarithms.
    is_volume: ClassVar[bool] = False
    # Whether it is those logarithms, which only models see and no setting can choose.
    is_logarithm: ClassVar[bool] = False

    def from_prices(self, prices: Floats, opening: float) -> Curve:
        """Compute a day's curve from its opening price and the price at the end of each slot."""
        raise NotImplementedError

    def closing_prices(self, opens: Floats, last_values: Floats, totals: Floats) -> Floats:
        """Recover days' closes from their opening prices and their curves' last values and sums.

        They are NaN if a curve does not say which way the price went.
        """
        return np.full(len(opens), np.nan)

    def slot_returns(self, curves: Curves) -> Curves:
        """Return what each slot adds, in percent, for consecutive days that are days by slots.

        That is the slot's log return. A curve that is not a path is returned as it is.
        """
        return curves

    def day_slot_returns(self, curve: Curve, opening: float) -> Curve:
        """Return what each slot of one day adds, in percent, given the day's opening price."""
        return self.slot_returns(curve)

    def apply_change(self, start: float, change: Curve) -> Curve:
        """Return the curve's values after a log change, in percent, from the value `start`.

        For a path, `change` is cumulative. Any other curve ignores `start`, and is `change` itself.
        """
        return change

    def opening_value(self, price: float) -> float:
        """Return the value from which a day's curve starts if the day opens at `price`."""
        return 0.0

    @property
    def has_direction(self) -> bool:
        """Return True if a value may have either sign."""
        return self.min_value < 0

    def format_value(self, value: float) -> str:
        """Format a value of the curve for a reader, by default as a percentage."""
        return f"{value:.2g}%"


class Return(TransformRules):
    """Each slot's log return in percent, 100 ln(p(t) / p(t-1))."""

    label = "Return (%)"

    def from_prices(self, prices: Floats, opening: float) -> Curve:
        """Return each slot's log return, in percent."""
        return _log_returns(prices, opening)

    def closing_prices(self, opens: Floats, last_values: Floats, totals: Floats) -> Floats:
        """Return each day's close, which the sum of its returns leads to."""
        return opens * np.exp(totals / 100)


class AbsoluteReturn(TransformRules):
    """Each slot's absolute log return in percent, |100 ln(p(t) / p(t-1))|."""

    label = "Absolute return (%)"
    min_value = 0.0
    is_size = True

    def from_prices(self, prices: Floats, opening: float) -> Curve:
        """Return each slot's absolute log return, in percent."""
        return np.abs(_log_returns(prices, opening))


class CumulativeReturn(TransformRules):
    """The cumulative intraday return (CIDR) in percent, 100 ln(p(t) / p(0))."""

    label = "Return since the open (%)"
    is_path = True

    def from_prices(self, prices: Floats, opening: float) -> Curve:
        """Return the log return from the open to the end of each slot, in percent."""
        return 100 * np.log(prices / opening)

    def closing_prices(self, opens: Floats, last_values: Floats, totals: Floats) -> Floats:
        """Return each day's close, which its last cumulative return leads to."""
        return opens * np.exp(last_values / 100)

    def slot_returns(self, curves: Curves) -> Curves:
        """Return each slot's log return in percent, by differencing within each day."""
        return np.diff(curves, prepend=0)

    def apply_change(self, start: float, change: Curve) -> Curve:
        """Add a cumulative change to the cumulative return `start`, both in percent."""
        return change + start


class Level(TransformRules):
    """The price itself at the end of each slot, p(t)."""

    label = "Price"
    unit = "price"
    min_value = float(np.finfo(float).tiny)
    is_path = True
    spans_days = True
    is_per_share = True

    def from_prices(self, prices: Floats, opening: float) -> Curve:
        """Return the prices unchanged."""
        return prices

    def closing_prices(self, opens: Floats, last_values: Floats, totals: Floats) -> Floats:
        """Return each day's last value, which is its close."""
        return last_values

    def slot_returns(self, curves: Curves) -> Curves:
        """Return each slot's log return in percent, for prices that are days by slots.

        A day's first return is from the last price of the day before, and the very first is 0.
        """
        steps = np.diff(np.log(curves).ravel(), prepend=np.log(curves[0, 0]))
        return 100 * steps.reshape(curves.shape)

    def day_slot_returns(self, curve: Curve, opening: float) -> Curve:
        """Return each slot's log return in percent, the first from the opening price."""
        return _log_returns(curve, opening)

    def apply_change(self, start: float, change: Curve) -> Curve:
        """Return the prices after cumulative log returns, in percent, from the price `start`."""
        return start * np.exp(change / 100)

    def opening_value(self, price: float) -> float:
        """Return the opening price itself."""
        return price

    def format_value(self, value: float) -> str:
        """Format a price to six significant digits."""
        return f"{value:,.6g}"


class Volume(TransformRules):
    """The quantity traded in each slot."""

    label = "Volume"
    unit = "volume"
    min_value = 0.0
    is_size = True
    is_volume = True

    def format_value(self, value: float) -> str:
        """Format a volume as a whole number, or to three significant digits below 100."""
        return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


class LogVolume(TransformRules):
    """The scale on which models see volume: ln(volume / floor), and 0 below the floor."""

    label = "Log volume"
    min_value = 0.0
    is_size = True
    is_logarithm = True


TRANSFORMS: Mapping[Transform, TransformRules] = {
    "return": Return(),
    "cidr": CumulativeReturn(),
    "abs-return": AbsoluteReturn(),
    "level": Level(),
    "volume": Volume(),
    "log-volume": LogVolume(),
}


def _log_returns(prices: Floats, opening: float) -> Curve:
    """Return each price's log return in percent from the one before, the first from `opening`."""
    return 100 * np.log(prices / np.append(opening, prices)[:-1])


def _validate_name(name: Transform) -> Transform:
    """Return `name` if a user may choose that transform, and otherwise raise `ValueError`."""
    choices = [choice for choice, rules in TRANSFORMS.items() if not rules.is_logarithm]
    if name not in choices:
        raise ValueError(f"{name!r} is not a choice. {suggest(name, choices)}")
    return name


ValidTransform = Annotated[Transform, AfterValidator(_validate_name)]
