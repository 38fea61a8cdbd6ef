"""Turns each anomaly into a warning that gives its likely causes, and the line to resolve it."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from datetime import date, timedelta
from math import exp, log
from typing import Any

import numpy as np

from fdb.market.action_format import NEW_FILE, ActionFormat
from fdb.market.actions import Action
from fdb.market.checks.anomalies import SPLIT_SIZE, SUBUNITS, Anomaly, AnomalyKind
from fdb.market.checks.daily_prices import DailyPrices
from fdb.market.checks.splits import suggest_split, suggest_unit_change

# These are judgements. A jump has come back if all but this share of it is undone within so many
# days. A declared action within as many calendar days of a jump may have the wrong date.
MAX_REMAINING_SHARE, MAX_DAYS_APART = 0.25, 5
# A ratio is suggested to this many significant digits.
N_DIGITS = 5
HOW_TO_START_A_FILE = (
    f"To start {NEW_FILE}, give it the header {','.join(ActionFormat().names)} and write "
    f'actions = "{NEW_FILE}" at the top of fdb.toml.'
)
RELOAD = "correct the prices, and load them again with fdb ingest FILE --replace"


@dataclass(frozen=True)
class DataWarning:
    """A doubt about one day of an instrument's prices.

    `size` is that of its Anomaly. It is resolved once the user has confirmed the day, or the check
    no longer finds it.
    """

    symbol: str
    day: date
    kind: AnomalyKind
    size: float
    message: str
    is_resolved: bool = False

    @property
    def key(self) -> tuple[str, date, str]:
        """Return what all versions of the warning share."""
        return self.symbol, self.day, self.kind

    @property
    def first_day(self) -> date:
        """Return the first day in doubt, which for a hole is the first without prices."""
        return self.day - timedelta(days=self.size - 1 if self.kind == "hole" else 0)

    @property
    def last_day(self) -> date:
        """Return the last day in doubt, which for a frozen price is the last that is unchanged."""
        return self.day + timedelta(days=self.size if self.kind == "frozen" else 0)

    def to_json(self) -> dict[str, Any]:
        """Return the warning as a dict that can be stored as JSON."""
        return asdict(self) | {"day": str(self.day)}

    @classmethod
    def from_json(cls, row: Mapping[str, Any]) -> "DataWarning":
        """Rebuild a warning from the dict that `to_json` returned."""
        return cls(**{**row, "day": date.fromisoformat(row["day"])})


def make_warning(
    symbol: str, prices: DailyPrices, anomaly: Anomaly, action_format: ActionFormat
) -> DataWarning:
    """Describe an anomaly for the user, with advice that fits their file of actions."""
    named_format = replace(action_format, file=action_format.file or NEW_FILE)
    writer = _MessageWriter(symbol, prices, anomaly, named_format)
    describe = {
        "jump": writer.jump,
        "action": writer.action,
        "range": writer.range,
        "hole": writer.hole,
        "frozen": writer.frozen,
        "volume": writer.volume,
    }[anomaly.kind]
    is_confirmed = any(action.is_confirmation for action in writer.declared)
    message = describe() if action_format.file else f"{describe()}\n{HOW_TO_START_A_FILE}"
    return DataWarning(
        symbol, writer.day, anomaly.kind, _round(anomaly.size), message, is_confirmed
    )


@dataclass(frozen=True)
class _MessageWriter:
    """Writes the message for one anomaly. Each line of it ends with any line to add to the file."""

    symbol: str
    prices: DailyPrices
    anomaly: Anomaly
    action_format: ActionFormat

    @property
    def day(self) -> date:
        """Return the doubtful day."""
        return self.prices.day(self.anomaly.index)

    @property
    def declared(self) -> Sequence[Action]:
        """Return the actions that took effect on the day."""
        return self.prices.actions_by_index.get(self.anomaly.index, ())

    def jump(self) -> str:
        """Describe a jump, by its likeliest cause."""
        opening = f"{self.symbol} {self._describe_move()}."
        if report := self.anomaly.reported:
            (remedy,) = self.anomaly.remedy or ()
            cause = f"a roll to {report.contract}" if report.contract else _name_action(remedy)
            advice = self._advice(remedy)
            return f"{opening} Its file of prices reports {cause}. To allow for that, {advice}"
        ratio = self._jump_ratio()
        if factor := suggest_unit_change(ratio):
            return (
                f"{opening} Its prices probably change between {_name_units(factor)}: {RELOAD}. "
                f"To convert them as they are, {self._add(adjustment=factor)}"
            )
        split = suggest_split(ratio)
        if split and (misdated := self._find_nearby_split(split)):
            return (
                f"{opening} The split that is declared for {misdated.day} probably belongs on "
                f"this day. Change its date in {self.action_format.file}."
            )
        if opposite := self._find_opposite_move():
            cause = f"It was back by {opposite}, so the price is probably wrong"
            if opposite < self.day:
                cause = f"That undoes its move of {opposite}, whose price is probably wrong"
            return f"{opening} {cause}: {RELOAD}.\n{self._confirmation()}"
        as_split = f"If it was a split, {self._add(split=split)}" if split else ""
        dividend = "a special dividend, " if ratio > 1 else ""
        as_adjustment = (
            f"If it was {dividend}a spin-off or a futures roll, "
            f"{self._add(adjustment=_round(ratio))}"
        )
        # Only a jump of a split's size is more often an action than real.
        if split and abs(self.anomaly.size) >= SPLIT_SIZE:
            causes = [as_split, self._confirmation()]
        else:
            causes = [self._confirmation(), as_adjustment, as_split]
        return "\n".join(filter(None, [opening, *causes]))

    def action(self) -> str:
        """Describe declared actions that do not fit the prices, and what would."""
        index, remedy = self.anomaly.index, self.anomaly.remedy
        names = " and ".join(map(_name_action, self.declared))
        traded = _percent(self.prices.return_under(index, []))
        opening = (
            f"{self.symbol} is declared to have {names} on {self.declared[0].day}. That does not "
            f"fit its prices, which moved by {traded}: its return is {_percent(self.anomaly.size)}."
        )
        if not remedy:
            cause = (
                "The prices may be adjusted already, or the date or the unit may be wrong. "
                f"Correct that line in {self.action_format.file}, or take it out. If the action "
                "is from a source, a line for that day replaces it."
            )
        elif remedy[0].dividend != self.declared[0].dividend:
            slip = "The dividend is probably in pounds and the price in pence, or the reverse"
            cause = f"{slip}: {self._advice(remedy[0])}"
        else:
            cause = f"The ratio is probably upside down: {self._advice(remedy[0])}"
        return f"{opening} {cause}\n{self._confirmation()}"

    def range(self) -> str:
        """Describe a high or low that is far from the day's other prices."""
        factor = exp(self.anomaly.size / 100)
        apart = f"{factor:,.0f} times" if factor >= 3 else f"{factor - 1:.0%} above"
        cause = "is probably a bad print"
        if suggest_unit_change(factor) == SUBUNITS:
            cause = "is probably in pence among pounds, or cents among dollars, or the reverse"
        return (
            f"{self.symbol} has a high {apart} its low on {self.day}. "
            f"One price {cause}: {RELOAD}.\n{self._confirmation()}"
        )

    def hole(self) -> str:
        """Describe a long stretch without prices."""
        index = self.anomaly.index
        first, last = self.prices.day(index - 1) + timedelta(days=1), self.day - timedelta(days=1)
        return (
            f"{self.symbol} has no prices from {first} to {last}, so its move of "
            f"{_percent(self.prices.returns[index])} in that time counts as one day's. "
            "Load the missing prices with fdb ingest.\n"
            f"If it did not trade then, {self._advice(Action(self.day))}"
        )

    def frozen(self) -> str:
        """Describe a long run of days with the same close."""
        last_day = self.day + timedelta(days=self.anomaly.size)
        return (
            f"{self.symbol} closes at {self.prices.closes[self.anomaly.index]:.6g} on every day "
            f"from {self.day} to {last_day}, so it seems to have no risk then. Its source probably "
            f"filled in days that it had no prices for: {RELOAD}.\n{self._confirmation()}"
        )

    def volume(self) -> str:
        """Describe a change in the scale of volume."""
        ratio = self.anomaly.size
        change = f"rises {ratio:,.0f}-fold" if ratio > 1 else f"falls {1 / ratio:,.0f}-fold"
        return (
            f"{self.symbol}'s volume {change} on {self.day}. Its source may have changed its units "
            "or coverage, or a split may be undeclared. Forecasts take weeks to follow such a "
            f"change. If the volumes are wrong, {RELOAD}.\n{self._confirmation()}"
        )

    def _describe_move(self) -> str:
        """Say how far the price moved on the day, beside how far it usually does."""
        index, size = self.anomaly.index, self.anomaly.size
        closes, deviation = self.prices.closes, self.prices.deviations[index]
        move = f"moved by {_percent(size)} on {self.day}"
        if any(action.amounts() for action in self.declared):
            move += " after its declared action"
        else:
            move += f", from {closes[index - 1]:.6g} to {closes[index]:.6g}"
        # A price that has hardly ever changed has no usual move.
        return (
            f"{move}, where {deviation:.2g}% a day is usual" if 0 < deviation < abs(size) else move
        )

    def _jump_ratio(self) -> float:
        """Return the old price over the new, at the open if most of the jump came overnight."""
        index, size = self.anomaly.index, self.anomaly.size
        session = 100 * log(self.prices.closes[index] / self.prices.opens[index])
        return exp(-(size - session if abs(session) < abs(size) / 2 else size) / 100)

    def _find_opposite_move(self) -> date | None:
        """Return a day near the jump that moved about as far the other way, if there is one."""
        index, size = self.anomaly.index, self.anomaly.size
        first = max(index - MAX_DAYS_APART, 0)
        nearby = self.prices.returns[first : index + 1 + MAX_DAYS_APART]
        (offsets,) = (np.abs(nearby + size) < MAX_REMAINING_SHARE * abs(size)).nonzero()
        return self.prices.day(first + offsets[0]) if len(offsets) else None

    def _find_nearby_split(self, split: float) -> Action | None:
        """Return a declared split of this size that is dated a few days from the jump, if any."""
        for action in self.prices.actions:
            is_near = abs((action.day - self.day).days) <= MAX_DAYS_APART
            if is_near and action not in self.declared and np.isclose(action.split, split, 0.01):
                return action
        return None

    def _add(self, split: float = 1, adjustment: float = 1) -> str:
        """Return the advice to declare a split or an adjustment, on top of one that the day has."""
        for action in self.declared:
            split *= action.split if split != 1 else 1
            adjustment *= action.adjustment if adjustment != 1 else 1
        return self._advice(Action(self.day, split=split, adjustment=adjustment))

    def _confirmation(self) -> str:
        """Return the sentence that says how to confirm that the day's prices are right."""
        return f"If it is real, {self._advice(Action(self.day))}"

    def _advice(self, action: Action) -> str:
        """Return the advice to put an action in the user's file, where it may replace another."""
        rounded = replace(
            action, dividend=_round(action.dividend), adjustment=_round(action.adjustment)
        )
        if any(declared.amounts().keys() & action.amounts() for declared in self.declared):
            file = self.action_format.file
            return f"correct the line in {file}, so that the day has {_name_action(rounded)}."
        return self.action_format.advice(self.symbol, rounded)


def _name_action(action: Action) -> str:
    """Name an action in a few words, such as "a split of 4 and a dividend of 0.25"."""
    parts = [
        f"{'an' if kind == 'adjustment' else 'a'} {kind} of {amount:.6g}"
        for kind, amount in action.amounts().items()
    ]
    return " and ".join(parts) or "a confirmation"


def _name_units(factor: float) -> str:
    """Name two units of price that differ by a factor."""
    size = round(max(factor, 1 / factor))
    if size == SUBUNITS:
        return "pence and pounds, or cents and dollars"
    return f"two units, one {size:,} times the other"


def _percent(log_return: float) -> str:
    """Format a log return in percent as the simple return that a reader expects."""
    change = exp(log_return / 100) - 1
    return f"{change:+,.0%}" if change >= 0.1 or -0.995 < change <= -0.1 else f"{change:+.1%}"


def _round(number: float) -> float:
    """Round a number to N_DIGITS significant digits."""
    return float(f"{number:.{N_DIGITS}g}")
