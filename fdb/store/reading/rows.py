"""The rows that `Past` gives the report. What is stored as JSON stays a dictionary."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any, Literal, TypedDict


@dataclass(frozen=True)
class Defined:
    """A series, pair or portfolio. `definition` is what its spec wrote."""

    id: int
    name: str
    definition: Mapping[str, Any]


@dataclass(frozen=True)
class EndedRun:
    run_id: int
    job: str
    finished_at: datetime
    error: str | None


class BandEntry(TypedDict):
    level: float
    scope: Literal["pointwise", "simultaneous"]
    lower: list[float]
    upper: list[float]


@dataclass(frozen=True)
class ForecastRow:
    """`bands` are widest first. `actual` has as much of the whole day as is known."""

    model: str
    day: date
    horizon: int
    cut: int
    slot_ends: Sequence[datetime]
    point: Sequence[float]
    run_id: int
    issued_at: datetime
    bands: Sequence[BandEntry]
    actual: Sequence[float]
    actual_ends: Sequence[datetime]


@dataclass(frozen=True)
class DayCoverage:
    model: str
    day: date
    value: float


@dataclass(frozen=True)
class FitRow:
    id: int
    model: str
    curve_ids: Sequence[int]
    other_inputs: Mapping[str, Any]


class Member(TypedDict):
    """One whose model is not significant has no cluster."""

    symbol: str
    series: str
    fit_id: int
    cluster: int | None
    r_squared: float
    p_value: float


class ClusterCount(TypedDict):
    n_clusters: int
    sse: float


@dataclass(frozen=True)
class Clustering:
    group_name: str
    model: str
    day: date
    members: Sequence[Member]
    selection: Sequence[ClusterCount]


@dataclass(frozen=True)
class CopulaRow:
    """`dependence` has, for each two instruments, each tail's value at each threshold."""

    period: str
    shape: Sequence[int]
    density: Sequence[float]
    dependence: Sequence[Mapping[str, Sequence[float]]]


@dataclass(frozen=True)
class CopulaEstimateRow(CopulaRow):
    is_provisional: bool
    bandwidth: float


@dataclass(frozen=True)
class CopulaForecastRow(CopulaRow):
    """One with a reference copula `is_sharp`. Any other forecasts the kernel's blurred estimate."""

    model: str
    horizon: int
    is_sharp: bool


@dataclass(frozen=True)
class RiskRow:
    """A day ahead, at the highest level. The portfolio itself has no symbol."""

    model: str
    day: date
    level: float
    volatility: float
    usual_volatility: float
    value_at_risk: float
    expected_shortfall: float
    actual_return: float | None
    symbol: str | None
    weight: float | None
    contribution: float | None
