"""The parts of a report. Every text in them is plain, and is escaped when the page is written."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

BASELINES = ("naive", "student-t", "riskmetrics")

# A Plotly figure or trace, as the plain values that Plotly's JavaScript reads.
PlotlyJson: TypeAlias = dict[str, Any]
Tone: TypeAlias = Literal["good", "bad", "unknown", "plain"]


@dataclass(frozen=True)
class Chart:
    """A titled chart, with a menu of `figures` by label. The first is shown at the start.

    A chart whose only label is "" has no menu, and a chart without figures is left out.
    """

    title: str
    figures: Mapping[str, PlotlyJson]
    note: str = ""


@dataclass(frozen=True)
class Table:
    """A titled table, with a note beneath it."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[object]]
    note: str = ""


@dataclass(frozen=True)
class Magnitude:
    """The forecast size of a volatility, a band's width or a volume, beside its usual size."""

    name: str
    expected: float
    usual: float

    @property
    def relative_change(self) -> float:
        """Return expected / usual - 1, or 0 if the usual size is 0."""
        return self.expected / self.usual - 1 if self.usual else 0.0


@dataclass(frozen=True)
class OverviewRow:
    """A subject's row in the overview table, which describes its leading model.

    `outlook` is the forecast in a few words, and `magnitude` the size of its risk or volume.
    `coverage` says how often its band held, and over which days. `flags` describe the monitoring
    checks that failed. `basis` is the kind of days that were checked, or None if none were.
    """

    day: str = ""
    model: str = ""
    outlook: str = ""
    magnitude: Magnitude | None = None
    sparkline: Sequence[Sequence[float]] = ()  # one curve, or a band's lower and upper bounds
    coverage: str = ""
    skill: str = ""
    flags: Sequence[str] = ()
    basis: str | None = None


@dataclass(frozen=True)
class Section:
    """Everything that the report shows about one subject.

    The reader picks one of `leaderboards` from a menu, and unfolds `diagnostics`. `members` has the
    volatility of each member of a portfolio. `staleness` says why the subject is stale, if it is.
    `suspicion` says which forecasts rest on doubtful prices, and `warnings` what is doubtful.
    `imputation` says which prices were imputed.
    """

    name: str
    category: Literal["portfolio", "returns", "volume", "group", "pair"]
    description: str
    overview: OverviewRow
    charts: Sequence[Chart] = ()
    tables: Sequence[Table] = ()
    leaderboards: Sequence[Table] = ()
    diagnostics: Sequence[Chart] = ()
    notes: Sequence[str] = ()
    members: Sequence[Magnitude] = ()
    staleness: str = ""
    suspicion: str = ""
    warnings: Sequence[str] = ()
    imputation: str = ""

    @property
    def is_monitored(self) -> bool:
        """Return whether monitoring checks this category of subject."""
        return self.category not in ("group", "pair")


@dataclass(frozen=True)
class Answer:
    """The answer to one of the report's opening questions. `tone` sets its colour."""

    question: str
    verdict: str
    tone: Tone
    details: Sequence[str] = ()


def in_preferred_order(models: Iterable[str]) -> list[str]:
    """Return the distinct model names alphabetically, but with `auto` first and baselines last."""
    return sorted(set(models), key=lambda model: (model != "auto", model in BASELINES, model))
