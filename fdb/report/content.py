"""The parts of a report. Every text in them is plain, and is escaped when the page is written."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

Figure: TypeAlias = dict[str, Any]
Tone: TypeAlias = Literal["good", "bad", "unknown"]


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
class Section:
    """A series, group, pair or portfolio. `glance` is its row of the overview.

    `flags` are those of the model in that row, and `basis` is what its checks rest on, if any.
    """

    name: str
    description: str
    charts: Sequence[Chart]
    tables: Sequence[Table]
    glance: Mapping[str, str] = field(default_factory=dict)
    flags: Sequence[str] = ()
    other_flags: Sequence[str] = ()
    basis: str | None = None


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
