"""Corporate actions. Prices stay as traded, and are adjusted wherever they are compared."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

import numpy as np

from fdb.common.arrays import Floats, Integers
from fdb.common.errors import FdbError

# Each of an action's amounts changes nothing when it has this value.
NO_ACTION = {"split": 1.0, "dividend": 0.0, "adjustment": 1.0}
# Two lists mean one split if its dates are so near, and its ratios so alike. Both are judgements.
MAX_DATE_ERROR_DAYS, SAME_SPLIT_TOLERANCE = 7, 0.01


@dataclass(frozen=True, order=True)
class Action:
    """A split, a dividend, an adjustment or several of them, with `day` as the ex-date.

    From that day on, one old share is `split` shares, and each of those trades without `dividend`.
    `adjustment` is the ratio of the old price to the new at a spin-off or a futures roll. Unlike a
    split, it changes no quantity. `is_confirmed` says that what remains of the day's move after
    them is real. An action that changes nothing says so too, and leaves it False.
    """

    day: date
    split: float = 1.0
    dividend: float = 0.0
    adjustment: float = 1.0
    is_confirmed: bool = False

    def __repr__(self) -> str:
        # Stored fingerprints hash this text, so it has only the fields that the stored JSON has.
        fields = (f"{name}={getattr(self, name)!r}" for name in self.to_json())
        return f"Action({', '.join(fields)})"

    @property
    def price_ratio(self) -> float:
        """Return the ratio of the old price to the new that the split and the adjustment make."""
        return self.split * self.adjustment

    @property
    def is_confirmation(self) -> bool:
        """Return True if the user has said that the day's move is real."""
        return self.is_confirmed or not self.amounts()

    def amounts(self) -> dict[str, float]:
        """Return those of the split, the dividend and the adjustment that change something."""
        values = {kind: getattr(self, kind) for kind in NO_ACTION}
        return {kind: value for kind, value in values.items() if value != NO_ACTION[kind]}

    def adjust_close(self, close: float) -> float:
        """Convert the last close before the ex-date to later units: close / ratio - dividend.

        Raises FdbError if the result is not positive.
        """
        if (price := close / self.price_ratio - self.dividend) <= 0:
            raise FdbError(
                f"the dividend of {self.dividend:g} on {self.day} is no less than the price, "
                f"{close / self.price_ratio:g}. Correct it in the file of actions."
            )
        return price

    def to_json(self) -> dict[str, Any]:
        """Return the action as a dict that can be stored as JSON."""
        row: dict[str, Any] = {"day": str(self.day), "split": self.split, "dividend": self.dividend}
        return row | self.amounts() | ({"is_confirmed": True} if self.is_confirmed else {})

    @classmethod
    def from_json(cls, row: Mapping[str, Any]) -> "Action":
        """Rebuild an action from the dict that `to_json` returned."""
        return cls(**{**row, "day": date.fromisoformat(row["day"])})


def drop_overruled(from_source: Iterable[Action], declared: Sequence[Action]) -> list[Action]:
    """Return those of a source's actions that the user's own do not overrule.

    The user's line for a day replaces the source's. So does the same split on a nearby day, since
    the two then disagree only about its date.
    """
    days = {action.day for action in declared}
    splits = [action for action in declared if action.price_ratio != 1]
    kept = []
    for action in from_source:
        is_moved = any(
            abs((split.day - action.day).days) <= MAX_DATE_ERROR_DAYS
            and math.isclose(split.price_ratio, action.price_ratio, rel_tol=SAME_SPLIT_TOLERANCE)
            for split in splits
        )
        remainder = Action(action.day, dividend=action.dividend) if is_moved else action
        if action.day not in days and remainder.amounts():
            kept.append(remainder)
    return kept


def carry_close_forward(
    close: float, actions: Iterable[Action], after: date, through: date
) -> float:
    """Adjust the close of day `after` for the actions in (`after`, `through`]."""
    for action in actions:
        if after < action.day <= through:
            close = action.adjust_close(close)
    return close


def ex_index(days: Integers, ex_date: date) -> int | None:
    """Return the index of the first of some date ordinals on or after an ex-date.

    It is None up to the first day and after the last, where no return spans the ex-date.
    """
    index = int(days.searchsorted(ex_date.toordinal()))
    return index if 0 < index < len(days) else None


def group_by_ex_index(days: Integers, actions: Iterable[Action]) -> dict[int, list[Action]]:
    """Group actions by their `ex_index` among `days`, and drop those that have none."""
    by_index: dict[int, list[Action]] = {}
    for action in actions:
        if index := ex_index(days, action.day):
            by_index.setdefault(index, []).append(action)
    return by_index


def value_of_old_share(close: float, actions: Iterable[Action]) -> float:
    """Return what one share held before the actions is worth at `close`, dividends included.

    What a spin-off or a roll takes out of the price counts as reinvested in the instrument.
    """
    shares, cash = 1.0, 0.0
    for action in actions:
        shares *= action.price_ratio
        cash += shares * action.dividend
    return shares * close + cash


@dataclass(frozen=True)
class Adjustment:
    """Multiplicative factors that put values from before corporate actions in later units.

    Each step is an instant and a factor, which applies to the values known at or before it.
    """

    steps: Sequence[tuple[int, float]] = ()

    @classmethod
    def from_actions(
        cls, ex_instants: Iterable[tuple[int, Action]], ends: Integers, prices: Floats
    ) -> "Adjustment":
        """Build the price adjustment for actions, each paired with the instant it takes effect.

        `prices` became known at the sorted instants `ends`. A dividend counts as a fraction of the
        last price before it. An action with no earlier price is skipped.
        """
        steps: list[tuple[int, float]] = []
        for instant, action in ex_instants:
            if n_before := int(ends.searchsorted(instant, side="right")):
                last = slice(n_before - 1, n_before)
                earlier_factor = cls(steps).factors_at(ends[last])
                close = float((prices[last] * earlier_factor)[0])
                steps.append((instant, action.adjust_close(close) / close))
        return cls(steps)

    @classmethod
    def from_lineage(cls, lineage: Mapping[str, Any]) -> "Adjustment":
        """Rebuild the adjustment that a fit's lineage records, which is empty if it has none."""
        return cls([(instant, factor) for instant, factor in lineage.get("adjustments", ())])

    def to_lineage(self) -> dict[str, Any]:
        """Return the entry that records this adjustment in a fit's lineage, or {} if empty."""
        return {"adjustments": [*map(list, self.steps)]} if self.steps else {}

    def factors_at(self, ends: Integers) -> Floats:
        """Return the factor that puts a value known at each instant in the final units.

        It is the product of the factors of all steps at or after that instant.
        """
        factors = np.ones(len(ends))
        for instant, factor in self.steps:
            factors[ends <= instant] *= factor
        return factors
