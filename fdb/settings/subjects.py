"""Series, pairs and portfolios, with everything that they refer to looked up."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Literal, TypeAlias

from fdb.common.times import DAY_SECONDS
from fdb.market.action_format import ActionFormat
from fdb.market.calendars.calendar import Calendar
from fdb.market.curves.spec import CurveSpec
from fdb.market.events import Event
from fdb.market.returns.pairs import PairSpec
from fdb.models.base import Model
from fdb.models.copulas.base import Bandwidth, CopulaModel
from fdb.models.risk.base import RiskModel
from fdb.models.updating.base import Scalar, UpdateModel

if TYPE_CHECKING:  # it loads the file readers
    from fdb.sources.reference_data.daily_values import DailyValues

# A pair counts as this many numbers in a batch. It is a rough figure for its density grids, which
# take far more memory than its daily changes.
PAIR_INPUT_SIZE = 500_000


@dataclass(frozen=True)
class Series:
    """One instrument's curves, with the models and the settings that forecast them.

    `models` forecast whole days, and `updaters` the rest of a day that has begun. `window` and
    `horizon` count curves, and an expanding window takes all earlier ones. `covariates` are other
    series' curves by name. `scalars` and `daily_values` are covariates with one number a day:
    built-in ones, and those from files.
    """

    name: str
    curves: CurveSpec
    models: Mapping[str, Model]
    window: int
    is_expanding: bool = False
    horizon: int = 1
    levels: Sequence[float] = (0.8, 0.95)
    seed: int = 0
    updaters: Mapping[str, UpdateModel] = field(default_factory=dict)
    slots_ahead: int | None = None
    covariates: Mapping[str, CurveSpec] = field(default_factory=dict)
    scalars: Sequence[Scalar] = ()
    daily_values: "DailyValues" = field(default_factory=dict)
    events: Sequence[Event] = ()
    action_format: ActionFormat = field(default_factory=ActionFormat, compare=False)

    @property
    def model_names(self) -> list[str]:
        """Return the names of its day-ahead and updating models, each once."""
        return list({**self.models, **self.updaters})

    @property
    def curve_specs(self) -> Sequence[CurveSpec]:
        """Return the spec of every curve that it reads: its covariates', and then the series'."""
        return [*self.covariates.values(), self.curves]

    @property
    def input_size(self) -> int:
        """Return roughly how many numbers one fit reads, by which batches are sized."""
        return self.window * max(DAY_SECONDS // self.curves.step_seconds, 1)


@dataclass(frozen=True)
class Pair:
    """Two or three instruments whose copula is estimated for each period, and forecast.

    `start` is the first year to estimate. `window` and `horizon` count periods, and a window of
    None takes all earlier ones.
    """

    name: str
    spec: PairSpec
    models: Mapping[str, CopulaModel]
    start: int | None
    bandwidth: Bandwidth
    support: Literal["unit", "unbounded"]
    window: int | None
    horizon: int
    levels: Sequence[float]
    action_format: ActionFormat = field(default_factory=ActionFormat, compare=False)

    @property
    def model_names(self) -> list[str]:
        """Return the names of its copula models."""
        return list(self.models)

    @property
    def curve_specs(self) -> Sequence[CurveSpec]:
        """Return the spec by which each instrument's closes are read."""
        return self.spec.legs

    @property
    def input_size(self) -> int:
        """Return a fixed estimate of how many numbers one fit reads, by which batches are sized."""
        return PAIR_INPUT_SIZE


@dataclass(frozen=True)
class Portfolio:
    """Weighted instruments, with the models and the settings that forecast their risk.

    `clock` gives the portfolio's trading days and slots. `weights` and `members` are keyed by
    symbol, in sorted order. `is_step_given` is False if the step is the default, which may give way
    to that of coarser prices. `member_calendars` has the calendars of the members whose markets may
    be closed on the portfolio's days.
    """

    name: str
    clock: CurveSpec
    weights: Mapping[str, float]
    members: Mapping[str, CurveSpec]
    models: Mapping[str, RiskModel]
    window: int
    horizon: int
    levels: Sequence[float]
    is_expanding: bool = False
    is_step_given: bool = True
    events: Sequence[Event] = ()
    member_calendars: Mapping[str, Calendar] = field(default_factory=dict)
    action_format: ActionFormat = field(default_factory=ActionFormat, compare=False)

    @property
    def model_names(self) -> list[str]:
        """Return the names of its risk models."""
        return list(self.models)

    @property
    def curve_specs(self) -> Sequence[CurveSpec]:
        """Return the spec of each member's return curves."""
        return list(self.members.values())

    @property
    def input_size(self) -> int:
        """Return roughly how many numbers one fit reads, by which batches are sized."""
        return len(self.members) * self.window * (DAY_SECONDS // self.clock.step_seconds)


Subject: TypeAlias = Series | Pair | Portfolio


@dataclass(frozen=True)
class Group:
    """Series that share their settings, and how they are clustered.

    `members` maps each series' name to its symbol. The fits of `clustered_models` are clustered,
    and `clusters` is the number of clusters or the rule that chooses it.
    """

    name: str
    members: Mapping[str, str]
    clustered_models: Sequence[str]
    clusters: Literal["gap", "f-test", "hartigan"] | int
    max_clusters: int
    significance: float
