"""The parts of a report. Every text in them is plain, and is escaped when the page is written."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

Figure: TypeAlias = dict[str, Any]
Tone: TypeAlias = Literal["good", "bad", "unknown", "plain"]


@dataclass(frozen=True)
class Chart:
    """The reader picks one of `figures` by its label, starting from the first."""

    title: str
    figures: Mapping[str, Figure]
    note: str = ""


@dataclass(frozen=True)
class Table:
    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""


@dataclass(frozen=True)
class Reading:
    """How large something is expected to be, and usually is."""

    name: str
    expected: float
    usual: float

    @property
    def rise(self) -> float:
        return self.expected / self.usual - 1 if self.usual else 0.0


@dataclass(frozen=True)
class Glance:
    """A subject's row of the overview. `size` is of its risk or its volume.

    `flags` are those of its leading model, and `basis` is what its checks rest on, if any.
    """

    day: str = ""
    model: str = ""
    outlook: str = ""
    size: Reading | None = None
    spark: Sequence[Sequence[float]] = ()  # a curve, or a band's two edges
    held: str = ""
    skill: str = ""
    flags: Sequence[str] = ()
    basis: str | None = None


@dataclass(frozen=True)
class Section:
    """The reader picks one of `boards`, and unfolds `insides`."""

    name: str
    sort: Literal["portfolio", "returns", "volume", "group", "pair"]
    description: str
    glance: Glance
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    boards: Sequence[Table] = ()
    insides: Sequence[Chart] = ()
    notes: Sequence[str] = ()
    members: Sequence[Reading] = ()
    staleness: str = ""

    @property
    def is_checked(self) -> bool:
        """Whether monitoring covers its sort."""
        return self.sort not in ("group", "pair")


@dataclass(frozen=True)
class Answer:
    question: str
    verdict: str
    tone: Tone
    details: Sequence[str] = ()


def in_preferred_order(models: Iterable[str]) -> list[str]:
    """`auto` first and the baselines last."""
    return sorted(
        set(models), key=lambda m: (m != "auto", m in ("naive", "student-t", "riskmetrics"), m)
    )
