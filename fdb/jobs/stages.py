"""The stages of the forecasting pipeline, and the result that each hands to the next.

    stage               done by                  result
    observe             Stages.observe           Observed
    choose origins      Stages.choose_origins    Origins
    find the due fits   forecasting.forecast     DueFits
    load their inputs   Stages.load_inputs       FitInputs
    fit and publish     forecasting.forecast     Published
    score               Stages.score             Scored

A stage works on a batch of subjects of one type, so that they share its queries, and returns a
frozen result for each. Each type of subject implements `Stages`, and all share `forecast`.

An origin is the first day or period that a fit forecasts, from the data before it. A cut is the
number of that day's slots already seen, which is 0 except in an intraday update.

Every job composes these stages. A backtest, an intraday update and the recomputation after a
retraction choose their own `Origins`, and the last also builds `Observed` from what is stored.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeAlias, TypeVar

from fdb.common.validation import StrictConfig
from fdb.jobs.results import BatchLog
from fdb.market.checks.warnings import DataWarning
from fdb.settings.subjects import Subject
from fdb.store.history.fits import FitKey, FitOutput, Kind, StoredFit
from fdb.store.history.runs import Run
from fdb.store.history.subjects import OriginDate, SubjectTables

if TYPE_CHECKING:  # These load SciPy.
    from fdb.evaluation.copula_metrics import CopulaLeaderboardRow
    from fdb.evaluation.leaderboard import LeaderboardEntry

Ranking: TypeAlias = "Sequence[LeaderboardEntry] | Sequence[CopulaLeaderboardRow]"
# The fits of the same origin that a fit may build on, whether they were up to date or just made.
EarlierFits: TypeAlias = Mapping[FitKey, StoredFit | FitOutput]


@dataclass(frozen=True)
class BacktestSpec:
    """The span and the options of a backtest. What is None or empty is left to the settings."""

    first: date
    last: date
    models: Sequence[str] = ()
    expanding: bool | None = None
    horizon: int | None = None
    cuts: Sequence[int] = (0,)


@dataclass(frozen=True)
class BacktestPlan:
    """The origins of one subject's backtest.

    `n_too_early` more origins in the span had too little history. `unit` is the word for an origin
    in messages, such as "day".
    """

    origins: Sequence[OriginDate]
    n_too_early: int
    unit: str


@dataclass(frozen=True)
class FitRequest:
    """A fit that should exist, with the settings that are stored beside it.

    A preliminary fit has no forecast. It prepares the same model's intraday updates of its day.
    """

    key: FitKey
    model: StrictConfig
    settings: Mapping[str, Any]
    is_preliminary: bool = False


@dataclass(frozen=True)
class FitTask:
    """A fit that is ready to be computed.

    Its fingerprint covers `fingerprint_parts` and the request's settings. `compute` is called only
    if no stored fit has that fingerprint.
    """

    fingerprint_parts: Sequence[str | bytes]
    compute: Callable[[EarlierFits], FitOutput]


@dataclass(frozen=True)
class Observed(ABC):
    """A subject whose stored observations, such as its curves, are up to date with the prices.

    `n_changed` observations were new or different. `left_out` has the reason for each new period
    that cannot be used. `warnings` are the data check's open ones that could change a forecast.
    Each type of subject adds what its later stages need.
    """

    subject: Subject
    definition_id: int
    n_changed: int = field(default=0, kw_only=True)
    left_out: Mapping[str, str] = field(default_factory=dict, kw_only=True)
    warnings: Sequence[DataWarning] = field(default=(), kw_only=True)

    @property
    def name(self) -> str:
        """Return the subject's name."""
        return self.subject.name

    @abstractmethod
    def data_version(self) -> str:
        """Return a text that changes whenever the data behind the subject's fits does."""


SubjectT = TypeVar("SubjectT", bound=Subject)
ObservedT = TypeVar("ObservedT", bound=Observed)
OriginT = TypeVar("OriginT", bound=OriginDate)  # A day, or the name of a period.
TaskBuilder: TypeAlias = Callable[[FitRequest], FitTask]


@dataclass(frozen=True)
class Origins(Generic[ObservedT, OriginT]):
    """The days or periods from which to forecast one subject, each at every one of `cuts`.

    On a night, `upcoming` is the last of `dates`, and any others were missed earlier. Other jobs
    leave it None.
    """

    observed: ObservedT
    dates: Sequence[OriginT]
    kind: Kind = "published"
    cuts: Sequence[int] = (0,)
    upcoming: OriginT | None = None


@dataclass(frozen=True)
class DueFits(Generic[ObservedT, OriginT]):
    """The fits of one subject that are missing or may be out of date.

    `requests` are by origin and then by cut. `data_version` is stored with each new fit.
    """

    observed: ObservedT
    data_version: str
    requests: Mapping[OriginT, Mapping[int, Sequence[FitRequest]]]

    @property
    def n_steps(self) -> int:
        """Return the number of combinations of origin and cut."""
        return sum(map(len, self.requests.values()))


@dataclass(frozen=True)
class FitInputs(Generic[ObservedT, OriginT]):
    """The data from which one subject's due fits are computed.

    `prepare(origin, cut)` selects the data from before that origin, and returns a function that
    turns each of its requests into a task. It returns None if there is nothing to forecast.
    """

    due: DueFits[ObservedT, OriginT]
    prepare: Callable[[OriginT, int], TaskBuilder | None]


@dataclass(frozen=True)
class Published(Generic[ObservedT]):
    """A subject whose forecasts are stored.

    `n_fits` new fits were published with forecasts, and the stored fits in `kept_fit_ids` were up
    to date. A job that only scores what is already stored leaves both at their defaults.
    """

    observed: ObservedT
    n_fits: int = 0
    kept_fit_ids: frozenset[int] = frozenset()


@dataclass(frozen=True)
class Scored(Generic[ObservedT]):
    """A subject whose scores and leaderboards are up to date. `n_scored` scores are new."""

    observed: ObservedT
    n_scored: int


class Stages(ABC, Generic[SubjectT, ObservedT, OriginT]):
    """The stages that differ between types of subject, in the order in which jobs call them.

    A stage keeps no state: what a later one needs is in its result. It writes notes, and the
    failures of single subjects, to `log`. An error that it raises fails the whole batch.
    """

    tables: ClassVar[SubjectTables]

    def __init__(self, run: Run, *, raises: bool = False) -> None:
        """Start a batch with an empty log. With `raises`, failures are raised and not logged."""
        self.run = run
        self.log = BatchLog(self.tables.type_name, raises=raises)

    @abstractmethod
    def observe(
        self, subjects: Sequence[SubjectT], day: date | None, *, includes_day: bool = False
    ) -> Sequence[ObservedT]:
        """Update and check the subjects' observations, and leave out those for which that fails.

        Given a `day`, the update may stop short of the period that holds it, or with
        `includes_day` at the end of that period.
        """

    @abstractmethod
    def choose_origins(
        self, batch: Sequence[ObservedT], day: date | None, catch_up: int
    ) -> Sequence[Origins[ObservedT, OriginT]]:
        """Choose a night's origins: up to `catch_up` missed ones, and then that of `day`.

        Without a `day`, the last is the next origin in the data. A subject for which this fails
        gets no origins, and goes on to be scored.
        """

    @abstractmethod
    def plan_backtest(self, observed: ObservedT, spec: BacktestSpec) -> BacktestPlan:
        """Choose a backtest's origins for one subject, or raise if it has none."""

    @abstractmethod
    def request_fits(
        self, origins: Origins[ObservedT, OriginT], origin: OriginT, cut: int
    ) -> Sequence[FitRequest]:
        """List the fits that should exist at one origin and cut, without reading any data."""

    @abstractmethod
    def load_inputs(
        self, batch: Sequence[DueFits[ObservedT, OriginT]]
    ) -> Iterable[FitInputs[ObservedT, OriginT]]:
        """Read the data that the due fits need.

        Each subject is fitted before the next is taken, so a generator may hold one at a time.
        """

    @abstractmethod
    def score(
        self, batch: Sequence[Published[ObservedT]], *, is_night: bool
    ) -> Sequence[Scored[ObservedT]]:
        """Score the forecasts whose outcome is known, and update the leaderboards.

        If `is_night`, the subjects' models become those that the published leaderboard ranks.
        """

    @abstractmethod
    def rank_backtest(
        self, scored: Scored[ObservedT], plan: BacktestPlan, spec: BacktestSpec
    ) -> Ranking:
        """Rank the models of one backtest, on its origins alone."""


AnyStages: TypeAlias = Stages[Any, Any, Any]
