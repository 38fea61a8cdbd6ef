"""What became of the forecasts that a job set out to make."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

from fdb.models.base import Summary
from fdb.store.history.runs import Failure
from fdb.store.history.standing import Issued, StoredFit


class Record(Protocol):
    @property
    def origin(self) -> Any: ...

    @property
    def summary(self) -> Summary: ...


@dataclass
class ForecastResult:
    """The lists of text but the last have a model's name once for every origin."""

    published: list[str] = field(default_factory=list)
    unchanged: list[str] = field(default_factory=list)
    unconverged: list[str] = field(default_factory=list)
    withdrawn: list[str] = field(default_factory=list)
    hindsight: list[str] = field(default_factory=list)
    standing_ids: list[int] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)

    def keep(self, model: str, fit: StoredFit) -> None:
        self.unchanged.append(model)
        self.standing_ids.append(fit.id)

    def add(self, fitted: Sequence[Record], published: Mapping[Any, Issued]) -> None:
        """A fit that was not published is one that another run published meanwhile."""
        for record in fitted:
            model, issued = record.origin.model, published.get(record.origin)
            if issued is None:
                self.unchanged.append(model)
            elif issued.is_withdrawn:
                self.withdrawn.append(model)
            else:
                self.published.append(model)
                self.hindsight += [model] * issued.is_hindsight
                self.unconverged += [model] * (not record.summary.is_converged)

    def absorb(self, other: "ForecastResult") -> None:
        for name, own in vars(self).items():
            own += getattr(other, name)
