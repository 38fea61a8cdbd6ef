"""What became of the forecasts that a job set out to make."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from fdb.models.base import Summary
from fdb.store.runs import Failure


class Record(Protocol):
    @property
    def origin(self) -> Any: ...

    @property
    def summary(self) -> Summary: ...


@dataclass
class ForecastResult:
    """The first three lists have a model's name once for every origin."""

    published: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    unconverged: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)

    def add(self, fitted: Sequence[Record], published: Sequence[Record]) -> None:
        """A fit that was not published is one that another run published meanwhile."""
        new = {record.origin for record in published}
        for record in fitted:
            (self.published if record.origin in new else self.unchanged).append(record.origin.model)
            if record.origin in new and not record.summary.is_converged:
                self.unconverged.append(record.origin.model)

    def absorb(self, other: "ForecastResult") -> None:
        for name, own in vars(self).items():
            own += getattr(other, name)
