"""The tables of fdb.toml, as pydantic models. docs/settings.md describes every key."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import cached_property
from typing import Annotated, Literal, Self, TypeAlias

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictFloat,
    StrictInt,
    field_validator,
    model_validator,
)

from fdb.common.errors import suggest
from fdb.common.times import (
    DAY_SECONDS,
    MAX_YEAR,
    MIN_YEAR,
    MONTH_SECONDS,
    WEEK_SECONDS,
    parse_duration,
)
from fdb.common.validation import Levels, StrictConfig
from fdb.market.calendars.calendar import AROUND_THE_CLOCK, Calendar
from fdb.market.calendars.exchanges import canonical_name
from fdb.market.calendars.periods import PeriodLength
from fdb.models.copulas.base import Bandwidth
from fdb.models.risk.base import MAX_HORIZON, MIN_WINDOW_DAYS
from fdb.models.transforms import TRANSFORMS, ValidTransform
from fdb.models.updating.base import SCALARS
from fdb.settings.operations import OperationsTable, ScheduleTable
from fdb.settings.renames import follow_renames, require_distinct_former_names
from fdb.settings.weights import require_shares_of_capital, toml_key
from fdb.sources.base import Source
from fdb.sources.reference_data.options import ReferenceFile
from fdb.sources.registry import parse_shared_source, parse_source

# A curve with a longer step than this spans a year, and not a day.
MAX_INTRADAY_STEP_SECONDS = 3600
MAX_CLUSTERS = 50
SECTIONS_BY_TYPE = {
    "instrument": "instruments",
    "group": "groups",
    "series": "series",
    "pair": "pairs",
    "portfolio": "portfolios",
}

ClusterRule: TypeAlias = Literal["gap", "f-test", "hartigan"] | int


def _check_cluster_rule(rule: object) -> object:
    """Refuse anything but the name of a rule for counting clusters, or a number of clusters."""
    is_count = type(rule) is int and 1 <= rule <= MAX_CLUSTERS
    if rule not in ("gap", "f-test", "hartigan") and not is_count:
        raise ValueError('it is "gap", "f-test", "hartigan" or a number of clusters.')
    return rule


def _check_scalar(name: str) -> str:
    """Refuse a scalar covariate that is neither a built-in one nor the name of a file."""
    if name not in SCALARS and "." not in name:
        hint = suggest(name, SCALARS)
        raise ValueError(f'{name!r} is not a choice, or a file such as "days.csv". {hint}')
    return name


def _check_currency(code: str) -> str:
    """Refuse what is not a currency's code."""
    if not re.fullmatch("[A-Z]{2}[A-Za-z][A-Z]{0,2}", code):
        raise ValueError('it is a code such as "USD", or "GBp" for pence.')
    return code


def _canonical_calendar(name: str) -> str:
    """Return "24/7" or the exchange's code for a calendar's name, and refuse an unknown one."""
    return name if name == AROUND_THE_CLOCK else canonical_name(name)


SharedCalendar: TypeAlias = Annotated[str, AfterValidator(_canonical_calendar)] | None
SharedSource: TypeAlias = Annotated[Source | None, BeforeValidator(parse_shared_source)]


class RenamableTable(StrictConfig):
    """A table whose record may go on from that of an earlier name."""

    renamed_from: str | None = Field(None, min_length=1)


class InstrumentTable(Calendar, RenamableTable):
    """An `[instruments.SYMBOL]` table: a calendar, plus a source and limits for data checks."""

    source: Annotated[Source | None, BeforeValidator(parse_source)] = None
    currency: Annotated[str, AfterValidator(_check_currency)] | None = None
    spike_percent: float | None = Field(None, gt=0)
    stale_days: StrictInt = Field(2, ge=0)

    def trading_calendar(self) -> Calendar:
        """Return only the calendar's keys, as a plain Calendar."""
        return Calendar(**{name: getattr(self, name) for name in Calendar.model_fields})


class SeriesKeys(StrictConfig):
    """The keys that a series and a group of series have in common."""

    step: str
    transform: ValidTransform = "return"
    period: Literal["day", "year"] | None = None
    price: Literal["last", "high"] = "last"
    empty_limit: float = Field(0.5, gt=0, le=1)
    window: StrictInt = Field(250, ge=2)
    expanding: bool = False
    horizon: StrictInt = Field(1, ge=1, le=250)
    levels: Levels = (0.8, 0.95)
    models: tuple[str, ...] = Field(("naive", "auto"), min_length=1)
    seed: StrictInt = Field(0, ge=0)
    slots_ahead: StrictInt | None = Field(None, ge=1)
    covariates: tuple[str, ...] = ()
    scalars: tuple[Annotated[str, AfterValidator(_check_scalar)], ...] = ()

    @field_validator("step")
    @classmethod
    def _check_step(cls, step: str) -> str:
        """Refuse a step that is over an hour, unless it is a week or a month."""
        seconds = parse_duration(step)
        if seconds > MAX_INTRADAY_STEP_SECONDS and seconds not in (WEEK_SECONDS, MONTH_SECONDS):
            raise ValueError("a day's slots last from 1s to 1h, and a year's 1w or 1mo.")
        return step

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Refuse a period that does not suit the step, or a scalar that the transform lacks."""
        period = "year" if parse_duration(self.step) > MAX_INTRADAY_STEP_SECONDS else "day"
        if self.period not in (None, period):
            raise ValueError(f"slots of {self.step} make up a {period}, not a {self.period}.")
        if "previous-return" in self.scalars and TRANSFORMS[self.transform].is_size:
            raise ValueError(f'{self.transform} has no signs for "previous-return".')
        return self


class SeriesTable(SeriesKeys, RenamableTable):
    """A `[series.NAME]` table: the curves of one instrument, and how to forecast them."""

    instrument: str


class GroupTable(SeriesKeys, RenamableTable):
    """A `[groups.NAME]` table: a series for each of several instruments, with shared keys."""

    instruments: tuple[str, ...] = Field(min_length=1)
    calendar: SharedCalendar = None
    source: SharedSource = None
    clusters: Annotated[ClusterRule, BeforeValidator(_check_cluster_rule)] = "gap"
    max_clusters: StrictInt = Field(8, ge=1, le=MAX_CLUSTERS)
    significance: float = Field(0.05, gt=0, le=1)

    def members(self, group_name: str) -> dict[str, SeriesTable]:
        """Return a series table for each instrument, under the name GROUP.SYMBOL."""
        keys = {key: getattr(self, key) for key in SeriesKeys.model_fields}
        return {
            f"{group_name}.{symbol}": SeriesTable(instrument=symbol, **keys)
            for symbol in self.instruments
        }


class PairTable(RenamableTable):
    """A `[pairs.NAME]` table: the copula of two or three instruments, by year or quarter."""

    instruments: tuple[str, ...]
    period: PeriodLength = "year"
    change: Literal["log-return", "difference"] = "log-return"
    start: StrictInt | None = Field(None, ge=MIN_YEAR, le=MAX_YEAR)
    min_days: StrictInt | None = Field(None, ge=10)
    bandwidth: Bandwidth = 0.05
    support: Literal["unit", "unbounded"] = "unit"
    window: StrictInt | None = Field(None, ge=1)
    horizon: StrictInt = Field(10, ge=1, le=40)
    levels: Levels = (0.8, 0.95)
    models: tuple[str, ...] = Field(("student-t", "auto"), min_length=1)

    @field_validator("instruments")
    @classmethod
    def _check_instruments(cls, symbols: tuple[str, ...]) -> tuple[str, ...]:
        """Refuse anything but two or three different symbols."""
        if len(symbols) not in (2, 3) or len(set(symbols)) < len(symbols):
            raise ValueError('name two or three different ones, such as ["SPX", "IXIC"].')
        return symbols


class PortfolioTable(RenamableTable):
    """A `[portfolios.NAME]` table: weights by symbol, and how to forecast their risk."""

    weights: dict[str, StrictFloat]
    calendar: SharedCalendar = None
    source: SharedSource = None
    step: str | None = None
    window: StrictInt = Field(250, ge=MIN_WINDOW_DAYS)
    horizon: StrictInt = Field(1, ge=1, le=MAX_HORIZON)
    levels: Levels = Field((0.975, 0.99), min_length=1)
    models: tuple[str, ...] = Field(("auto", "riskmetrics"), min_length=1)
    var_limit: StrictFloat | None = Field(None, gt=0)

    @field_validator("weights", mode="before")
    @classmethod
    def _check_weights_are_flat(cls, weights: object) -> object:
        """Refuse an unquoted symbol with a dot, such as BRK.B, which TOML reads as a table."""
        for symbol, weight in weights.items() if isinstance(weights, dict) else ():
            if isinstance(weight, dict):
                raise ValueError(f'quote a symbol that has a dot: "{symbol}.{"".join(weight)}".')
        return weights

    @model_validator(mode="after")
    def _check_consistency(self) -> Self:
        """Refuse unusable weights, a bad step, too short a window, or a level of 0.5 or less."""
        if not any(self.weights.values()):
            raise ValueError("it holds nothing. Give it weights, such as { AAPL = 1 }.")
        require_shares_of_capital(self.weights)
        seconds = parse_duration(self.step or "1d")
        if seconds > MAX_INTRADAY_STEP_SECONDS and seconds != DAY_SECONDS:
            raise ValueError("step is from 1s to 1h, or 1d.")
        min_window = MIN_WINDOW_DAYS + self.horizon - 1
        if self.window < min_window:
            raise ValueError(
                f"a horizon of {self.horizon} needs a window of at least {min_window}."
            )
        if self.levels[0] <= 0.5:
            raise ValueError("levels are above 0.5: the worst 1% of days has the level 0.99.")
        return self


class SettingsDocument(StrictConfig):
    """The whole of fdb.toml, validated, before its references are looked up."""

    plugins: tuple[str, ...] = ()
    actions: ReferenceFile | None = None
    events: ReferenceFile | None = None
    schedule: ScheduleTable = Field(default_factory=ScheduleTable)
    operations: OperationsTable = Field(default_factory=OperationsTable)
    instruments: dict[str, InstrumentTable] = Field(default_factory=dict)
    series: dict[str, SeriesTable] = Field(default_factory=dict)
    groups: dict[str, GroupTable] = Field(default_factory=dict)
    pairs: dict[str, PairTable] = Field(default_factory=dict)
    portfolios: dict[str, PortfolioTable] = Field(default_factory=dict)
    # Each of these is validated when it is used, by the model that it names.
    models: dict[str, dict[str, object]] = Field(default_factory=dict)

    @field_validator(
        "instruments", "series", "groups", "pairs", "portfolios", "models", mode="before"
    )
    @classmethod
    def _check_named_tables(cls, tables: object) -> object:
        """Refuse a key directly under a section such as [series], and an unprintable name."""
        for name, table in tables.items() if isinstance(tables, dict) else ():
            if not isinstance(table, dict):
                raise ValueError(f"{name} stands outside a named table, such as [series.btc-1h].")
            if not name.strip() or not name.isprintable():
                raise ValueError(f"{name!r} cannot be a name.")
        return tables

    @cached_property
    def all_series(self) -> dict[str, SeriesTable]:
        """Return every series' table by name, including those that groups define."""
        groups = [table.members(group) for group, table in self.groups.items()]
        return self.series | {name: table for members in groups for name, table in members.items()}

    @cached_property
    def tables_by_type(self) -> dict[str, Mapping[str, RenamableTable]]:
        """Return the table of every group and subject, by its type and then by its name."""
        return {
            "group": self.groups,
            "series": self.all_series,
            "pair": self.pairs,
            "portfolio": self.portfolios,
        }

    def table_name(self, type_name: str, name: str) -> str:
        """Return the table that defines a subject or an instrument, such as "groups.us"."""
        for group, table in self.groups.items() if type_name == "series" else ():
            if name in table.members(group):
                return self.table_name("group", group)
        return f"{SECTIONS_BY_TYPE[type_name]}.{toml_key(name)}"

    @cached_property
    def renamed_symbols(self) -> dict[str, str]:
        """Return the current symbol of each instrument that is renamed, by its former symbols."""
        return follow_renames(
            {name: table.renamed_from for name, table in self.instruments.items()}
        )

    @cached_property
    def used_symbols(self) -> set[str]:
        """Return the symbols that any subject uses."""
        return self.forecast_symbols.union(*(table.weights for table in self.portfolios.values()))

    @cached_property
    def subject_names(self) -> list[str]:
        """Return the name of every series, group, pair and portfolio."""
        return [*self.all_series, *self.groups, *self.pairs, *self.portfolios]

    @cached_property
    def forecast_symbols(self) -> set[str]:
        """Return the symbols that series and pairs use, but not those only in portfolios."""
        paired = (symbol for pair in self.pairs.values() for symbol in pair.instruments)
        return {*(table.instrument for table in self.all_series.values()), *paired}

    @cached_property
    def sources(self) -> dict[str, Source]:
        """Return the source of each instrument that has one: its own, or else a shared one.

        Raises ValueError if two groups or portfolios name different sources for an instrument.
        """
        sources = {name: table.source for name, table in self.instruments.items() if table.source}
        sharers: dict[str, str] = {}
        shared: list[tuple[str, Source, Iterable[str]]] = []
        for name, group in self.groups.items():
            if group.source:
                shared.append((f"groups.{name}", group.source, group.instruments))
        for name, portfolio in self.portfolios.items():
            if portfolio.source:
                shared.append((f"portfolios.{name}", portfolio.source, portfolio.weights))
        for place, source, symbols in shared:
            for symbol in symbols:
                if symbol not in sources:
                    sources[symbol], sharers[symbol] = source, place
                elif symbol in sharers and sources[symbol] != source:
                    raise ValueError(
                        f"{sharers[symbol]} and {place} name different sources for {symbol}. "
                        f"Keep one, or give it its own in [instruments.{toml_key(symbol)}]."
                    )
        return sources

    def instrument(self, symbol: str, member_of: PortfolioTable | None = None) -> InstrumentTable:
        """Return a symbol's settings, or the defaults, with any calendar that it inherits.

        An instrument with no calendar or hours takes its group's calendar, or else that of
        `member_of`, the portfolio for which it is read. Without `member_of` it takes that of any
        portfolio that holds it, unless a series or a pair uses it: a portfolio never changes what
        those measure.
        """
        table = self.instruments.get(symbol, InstrumentTable())
        portfolios = [member_of] if member_of else [*self.portfolios.values()]
        if not member_of and portfolios and symbol in self.forecast_symbols:
            portfolios = []
        inherited = [
            *(
                group.calendar
                for group in self.groups.values()
                if group.calendar and symbol in group.instruments
            ),
            *(
                portfolio.calendar
                for portfolio in portfolios
                if portfolio.calendar and symbol in portfolio.weights
            ),
        ]
        if inherited and not table.model_fields_set & {"calendar", "hours"}:
            return table.model_copy(update={"calendar": inherited[0]})
        return table

    @model_validator(mode="after")
    def _check_sources(self) -> Self:
        """Refuse different shared sources for one instrument, which working them out does."""
        _ = self.sources
        return self

    @model_validator(mode="after")
    def _check_renames(self) -> Self:
        """Refuse a former name that is claimed twice or is still in use, as in a swap."""
        for type_name, section in SECTIONS_BY_TYPE.items():
            formers = {name: table.renamed_from for name, table in getattr(self, section).items()}
            require_distinct_former_names(section, formers, self.tables_by_type.get(type_name, ()))
        return self

    @model_validator(mode="after")
    def _check_names(self) -> Self:
        """Refuse a name that two subjects share, and a covariate that is not another series."""
        members = [name for group, table in self.groups.items() for name in table.members(group)]
        members += [
            f"{name}.{symbol}"
            for name, table in self.portfolios.items()
            for symbol in table.weights
        ]
        all_names = [*self.series, *self.groups, *self.pairs, *self.portfolios, *members]
        for name, count in Counter(all_names).items():
            if count > 1:
                raise ValueError(
                    f"{name!r} names more than one series, group, pair or portfolio. Rename one."
                )
        for name, table in self.all_series.items():
            others = self.all_series.keys() - {name} if table.covariates else set()
            for covariate in set(table.covariates) - others:
                raise ValueError(
                    f"series.{name}.covariates: there is no other series {covariate!r}. "
                    f"{suggest(covariate, others)}"
                )
        return self
