"""The words and the zone in which a series is shown."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, tzinfo
from typing import Any

from fdb.market.curves import CurveSpec
from fdb.models.transforms import TRANSFORMS, Rules


@dataclass(frozen=True)
class Terms:
    rules: Rules
    period: str
    zone: tzinfo

    @classmethod
    def of(cls, definition: Mapping[str, Any]) -> "Terms":
        spec = CurveSpec.restored(definition, {})
        return cls(TRANSFORMS[spec.transform], spec.period, spec.calendar.zone())

    @property
    def unit(self) -> str:
        return self.rules.label

    @property
    def time(self) -> str:
        return f"End of slot ({self.zone})"

    @property
    def slot(self) -> str:
        return f"Slot of the {self.period}"

    def name(self, day: date) -> str:
        return str(day.year if self.period == "year" else day)

    def clock(self, moments: Sequence[datetime]) -> list[str]:
        return [f"{moment.astimezone(self.zone):%Y-%m-%d %H:%M:%S}" for moment in moments]
