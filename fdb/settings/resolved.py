"""Resolves the tables of fdb.toml into the subjects that jobs work on."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date
from functools import cache, cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from fdb.common.arrays import Transform
from fdb.common.errors import InputError, suggest
from fdb.common.times import parse_duration
from fdb.market.action_format import ActionFormat
from fdb.market.actions import Action, drop_overruled
from fdb.market.calendars.calendar import Calendar
from fdb.market.curves.spec import CurveSpec
from fdb.market.events import Event, events_for_symbols
from fdb.market.returns.pairs import PairSpec
from fdb.models.registry import ModelJob
from fdb.models.transforms import TRANSFORMS
from fdb.models.updating.base import SCALARS
from fdb.settings.renames import share_actions, share_events
from fdb.settings.schema import (
    MAX_INTRADAY_STEP_SECONDS,
    InstrumentTable,
    PortfolioTable,
    SeriesTable,
    SettingsDocument,
)
from fdb.settings.subjects import Group, Pair, Portfolio, Series
from fdb.settings.variants import ModelVariants

if TYPE_CHECKING:  # it loads the file readers
    from fdb.sources.reference_data.actions import ActionFile
    from fdb.sources.reference_data.daily_values import DailyValues
    from fdb.sources.reference_data.events import EventFile

SERIES_JOBS: list[ModelJob] = ["day-ahead", "update"]
JOBS_BY_SECTION: dict[str, list[ModelJob]] = {
    "series": SERIES_JOBS,
    "groups": SERIES_JOBS,
    "pairs": ["copula"],
    "portfolios": ["risk"],
}
# Five minutes is the conventional sampling interval for realised variance.
DEFAULT_PORTFOLIO_STEP = "5m"
# These are judgements: a pair's period needs somewhat under half of its trading days.
DEFAULT_MIN_DAYS = {"year": 100, "quarter": 30}


@dataclass(frozen=True)
class Settings:
    """A validated settings file, from which subjects are built by name.

    `document` has the tables as they are written. The methods look up what those refer to:
    instruments, models, and the files of actions, events and daily values. `source_actions` are
    those that sources have given, which a job reads from the database.
    """

    path: Path
    document: SettingsDocument
    source_actions: Mapping[str, tuple[Action, ...]] = field(default_factory=dict, compare=False)
    _daily_files: dict[str, Mapping[str, "DailyValues"]] = field(
        default_factory=dict, compare=False
    )

    @property
    def variants(self) -> ModelVariants:
        """Return the file's `[models.*]` tables, which build models by name."""
        return ModelVariants(self.path, self.document.models)

    def actions(self) -> Mapping[str, tuple[Action, ...]]:
        """Return each symbol's actions: the file's, and any of its source that still apply."""
        return self._all_actions

    def declared_actions(self) -> Mapping[str, tuple[Action, ...]]:
        """Return each symbol's actions from the file of actions, or {} without one."""
        return file.actions if (file := self._action_file) else {}

    def action_format(self) -> ActionFormat:
        """Return the layout of the file of actions, which words the advice to add a line to it."""
        return file.format if (file := self._action_file) else ActionFormat()

    def events(self) -> Sequence[Event]:
        """Return the scheduled events from the file of events, or () without one."""
        return file.events if (file := self._event_file) else ()

    def event_notes(self) -> Sequence[str]:
        """Return notes for the user on rows of the file of events that may need an edit."""
        return file.notes if (file := self._event_file) else ()

    def sourced_instruments(self) -> dict[str, InstrumentTable]:
        """Return the settings of each instrument that has a source to pull from, by symbol."""
        return {
            symbol: self.document.instrument(symbol).model_copy(update={"source": source})
            for symbol, source in self.document.sources.items()
        }

    def subjects(self) -> tuple[list[Series], list[Pair], list[Portfolio]]:
        """Build all the series (groups' members too), pairs and portfolios that the file defines.

        Raises InputError if there are none, or if a model's options are wrong.
        """
        document = self.document
        if not document.subject_names:
            raise InputError(f"{self.path} defines no series. Add one, such as [series.btc-1h].")
        self.variants.check_options()
        return (
            [self.series(name) for name in document.all_series],
            [self.pair(name) for name in document.pairs],
            [self.portfolio(name) for name in document.portfolios],
        )

    def series(self, name: str, models: Sequence[str] | None = None) -> Series:
        """Build the named series, with `models` in place of its configured ones if given.

        Raises InputError if the series or one of the models is unknown.
        """
        if name not in self.document.all_series:
            hint = suggest(name, self.document.subject_names)
            raise InputError(f"{self.path} has no series, pair or portfolio {name!r}. {hint}")
        table = self.document.all_series[name]
        self.variants.require_models(models or (), SERIES_JOBS)
        names = models or table.models
        return Series(
            name=name,
            curves=self.series_curves(name),
            models=self.variants.build_all("day-ahead", names),
            window=table.window,
            is_expanding=table.expanding,
            horizon=table.horizon,
            levels=table.levels,
            seed=table.seed,
            updaters=self.variants.build_all("update", names),
            slots_ahead=table.slots_ahead,
            covariates={other: self.series_curves(other) for other in table.covariates},
            scalars=[scalar for scalar in table.scalars if scalar in SCALARS],
            daily_values=self._daily_values(table),
            events=events_for_symbols(self.events(), [table.instrument]),
            action_format=self.action_format(),
        )

    def members(self, name: str, models: Sequence[str] | None = None) -> list[Series]:
        """Build the series of the named group, or a list of just the series of that name."""
        group = self.document.groups.get(name)
        names = list(group.members(name)) if group else [name]
        return [self.series(member, models) for member in names]

    def groups(self) -> list[Group]:
        """Return every group, with its members and its settings for clustering."""
        return [
            Group(
                name=name,
                members={
                    member: series.instrument for member, series in table.members(name).items()
                },
                clustered_models=[
                    model for model in table.models if self.variants.type_of(model) == "far"
                ],
                clusters=table.clusters,
                max_clusters=table.max_clusters,
                significance=table.significance,
            )
            for name, table in self.document.groups.items()
        ]

    def pair(self, name: str, models: Sequence[str] | None = None) -> Pair:
        """Build the named pair, with `models` in place of its configured ones if given."""
        table = self.document.pairs[name]
        self.variants.require_models(models or (), ["copula"])
        return Pair(
            name=name,
            spec=self.pair_spec(name),
            models=self.variants.build_all("copula", models or table.models),
            start=table.start,
            bandwidth=table.bandwidth,
            support=table.support,
            window=table.window,
            horizon=table.horizon,
            levels=table.levels,
            action_format=self.action_format(),
        )

    def portfolio(self, name: str, models: Sequence[str] | None = None) -> Portfolio:
        """Build the named portfolio, with `models` in place of its configured ones if given."""
        table = self.document.portfolios[name]
        self.variants.require_models(models or (), ["risk"])
        step = parse_duration(table.step or DEFAULT_PORTFOLIO_STEP)
        weights = dict(sorted(table.weights.items()))
        members = {
            symbol: replace(self._curve_spec(symbol, step, "return", table), portfolio=name)
            for symbol in weights
        }
        calendars = [members[symbol].calendar for symbol in table.weights]
        return Portfolio(
            name=name,
            clock=CurveSpec(name, _portfolio_calendar(table.calendar, calendars), step, "return"),
            weights=weights,
            members=members,
            models=self.variants.build_all("risk", models or table.models),
            window=table.window,
            horizon=table.horizon,
            levels=table.levels,
            is_step_given=table.step is not None,
            events=events_for_symbols(self.events(), [*weights]),
            action_format=self.action_format(),
        )

    def check_names(self) -> None:
        """Raise InputError if a model's name or type is unknown, or does not suit its subject.

        This imports no model, so it is quick, and does not check the models' options.
        """
        self.variants.check_types()
        for section, jobs in JOBS_BY_SECTION.items():
            for name, table in getattr(self.document, section).items():
                location = f"{self.path}, {section}.{name}.models: "
                self.variants.require_models(table.models, jobs, location)

    def series_curves(self, name: str) -> CurveSpec:
        """Return the rules for building the named series' curves, without building its models."""
        table = self.document.all_series[name]
        spec = self._curve_spec(table.instrument, parse_duration(table.step), table.transform)
        if TRANSFORMS[table.transform].is_volume:  # a trade at a wild price was still a trade
            spec = replace(spec, spike_percent=None)
        return replace(spec, price=table.price, empty_limit=table.empty_limit)

    @cached_property
    def _all_actions(self) -> Mapping[str, tuple[Action, ...]]:
        """Combine the actions of the file with those of the sources."""
        actions = dict(self.declared_actions())
        from_sources = share_actions(self.source_actions, self.document.renamed_symbols)
        for symbol, given in from_sources.items():
            declared = actions.get(symbol, ())
            actions[symbol] = tuple(sorted([*declared, *drop_overruled(given, declared)]))
        return actions

    @cached_property
    def _action_file(self) -> "ActionFile | None":
        """Read the file of actions, if any. A renamed instrument has its own under each symbol."""
        if (options := self.document.actions) is None:
            return None
        from fdb.sources.reference_data.actions import read_actions  # it loads the file readers

        file = read_actions(self._locate(options.file), options)
        return replace(file, actions=share_actions(file.actions, self.document.renamed_symbols))

    @cached_property
    def _event_file(self) -> "EventFile | None":
        """Read the file of events, if any. A renamed instrument has its own under each symbol."""
        if (options := self.document.events) is None:
            return None
        from fdb.sources.reference_data.events import read_events

        file = read_events(self._locate(options.file), options, cache(self._exchange_zone))
        return replace(file, events=share_events(file.events, self.document.renamed_symbols))

    def _exchange_zone(self, symbol: str) -> str | None:
        """Return the name of the zone in which a symbol trades, or None if it has no such zone."""
        symbol = self.document.renamed_symbols.get(symbol, symbol)
        calendar = self.document.instrument(symbol).trading_calendar()
        zone = "" if calendar.is_continuous else str(calendar.zone())
        return zone if "/" in zone else None

    def pair_spec(self, name: str) -> PairSpec:
        """Return the rules for the named pair's samples, without building its models."""
        table = self.document.pairs[name]
        legs = [
            self._curve_spec(symbol, MAX_INTRADAY_STEP_SECONDS, "level")
            for symbol in table.instruments
        ]
        min_days = table.min_days or DEFAULT_MIN_DAYS[table.period]
        return PairSpec(legs, table.period, table.change, min_days)

    def _daily_values(self, table: SeriesTable) -> "DailyValues":
        """Read the files among a series' scalars, and key their values by "COLUMN in FILE"."""
        daily_values: dict[str, Mapping[date, float]] = {}
        file_names = [scalar for scalar in table.scalars if scalar not in SCALARS]
        for name in file_names:
            # It loads the file readers, so it is imported only if there is a file.
            from fdb.sources.reference_data.daily_values import read_daily_values, values_for_symbol

            if name not in self._daily_files:
                self._daily_files[name] = read_daily_values(self._locate(name))
            new_symbols = self.document.renamed_symbols
            formers = [old for old, new in new_symbols.items() if new == table.instrument]
            columns = values_for_symbol(table.instrument, self._daily_files[name], formers)
            daily_values |= {f"{column} in {name}": values for column, values in columns.items()}
        return daily_values

    def _locate(self, name: str) -> Path:
        """Return the path of a file that is named relative to fdb.toml."""
        return self.path.parent / Path(name).expanduser()

    def _curve_spec(
        self,
        symbol: str,
        step_seconds: int,
        transform: Transform,
        portfolio: PortfolioTable | None = None,
    ) -> CurveSpec:
        """Return a curve spec with an instrument's calendar, spike filter and actions.

        Pass `portfolio` for a member of one, whose calendar it may inherit.
        """
        instrument = self.document.instrument(symbol, portfolio)
        return CurveSpec(
            symbol,
            instrument.trading_calendar(),
            step_seconds,
            transform,
            spike_percent=instrument.spike_percent,
            actions=self.actions().get(symbol, ()),
        )


def _portfolio_calendar(name: str | None, member_calendars: Sequence[Calendar]) -> Calendar:
    """Return the calendar that most members have, including any holidays that they add to it.

    If the portfolio names a calendar, only the members on it count, and it is used as it is if
    there are none. A tie goes to the first member.
    """
    candidates = [calendar for calendar in member_calendars if name in (None, calendar.calendar)]
    if not candidates:
        return Calendar(calendar=str(name))
    counts = Counter(map(repr, candidates))  # a calendar holds a dict, so it cannot be hashed
    return max(candidates, key=lambda calendar: counts[repr(calendar)])
