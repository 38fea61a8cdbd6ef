"""Describes the tables as the code reads and writes them.

The migrations create them, with their keys, checks and triggers. A test compares the two.
"""

from typing import Any

from sqlalchemy import (
    ARRAY,
    BIGINT,
    BOOLEAN,
    DATE,
    DOUBLE_PRECISION,
    INTEGER,
    SMALLINT,
    TEXT,
    TIMESTAMP,
    Column,
    MetaData,
    Table,
)
from sqlalchemy.dialects.postgresql import BYTEA, JSONB

from fdb.store.server.bulk import NumpyArray

metadata = MetaData(schema="fdb")
_views = MetaData(schema="fdb")

INSTANT = TIMESTAMP(timezone=True)
FLOATS = NumpyArray(DOUBLE_PRECISION())
FLAGS = NumpyArray(BOOLEAN())
IDS = NumpyArray(BIGINT())
INSTANTS = NumpyArray(INSTANT)


def _table(name: str, /, **types: Any) -> Table:
    """Describe a table that has an `id` and then these columns, each given by name and type."""
    columns: list[Column[Any]] = [Column(column, type_) for column, type_ in types.items()]
    return Table(name, metadata, Column("id", BIGINT, primary_key=True), *columns)


def _current_view(table: Table) -> Table:
    """Describe the view `current_TABLE`, which has the rows that no later row supersedes."""
    stamp = {"run_id": BIGINT, "issued_at": INSTANT} if "publication_id" in table.c else {}
    return _view_with_columns(table, f"current_{table.name}", **stamp)


def _view_with_columns(table: Table, view: str, /, **extra_types: Any) -> Table:
    """Describe a view that has a table's columns and some more, given by name and type."""
    types = {column.name: column.type for column in table.c} | extra_types
    return Table(view, _views, *(Column(name, type_) for name, type_ in types.items()))


runs = _table(
    "runs",
    job=TEXT,
    arguments=JSONB,
    code_version=TEXT,
    libraries=JSONB,
    started_at=INSTANT,
    transaction_id=BIGINT,
)
run_outcomes = _table("run_outcomes", error=TEXT, finished_at=INSTANT)
failures = _table("failures", run_id=BIGINT, subject=TEXT, model=TEXT, day=DATE, error=TEXT)
_NAME = {"run_id": BIGINT, "subject_type": TEXT, "subject_name": TEXT}
declarations = _table(
    "declarations",
    **_NAME,
    state=TEXT,
    declared_by=TEXT,
    meaning=JSONB,
    reason=TEXT,
    renamed_to=TEXT,
)
aliases = _table("aliases", **_NAME, alias=TEXT, aliased_at=INSTANT)
publications = _table(
    "publications", run_id=BIGINT, subject=TEXT, issued_at=INSTANT, transaction_id=BIGINT
)

loads = _table(
    "loads",
    run_id=BIGINT,
    symbol=TEXT,
    source=TEXT,
    sha256=TEXT,
    reading=JSONB,
    n_rows=BIGINT,
    n_added=BIGINT,
    n_revised=BIGINT,
    n_removed=BIGINT,
    loaded_at=INSTANT,
)
price_chunks = _table(
    "price_chunks",
    millis=NumpyArray(INTEGER()),
    micros=NumpyArray(SMALLINT()),
    price=FLOATS,
    size=FLOATS,
    id_offset=IDS,
    open=FLOATS,
    high=FLOATS,
    low=FLOATS,
)
price_days = _table(
    "price_days",
    load_id=BIGINT,
    symbol=TEXT,
    bar_seconds=INTEGER,
    day=DATE,
    chunk_ids=IDS,
    n_prices=INTEGER,
    first_ts=INSTANT,
    last_ts=INSTANT,
)
deliveries = _table(
    "deliveries", bar_seconds=INTEGER, chunk_ids=IDS, chunk_days=NumpyArray(INTEGER()), replaces=IDS
)
retractions = _table(
    "retractions",
    load_id=BIGINT,
    first_day=DATE,
    last_day=DATE,
    mistaken_since=INSTANT,
    reason=TEXT,
)
mended_retractions = _table("mended_retractions", run_id=BIGINT)
price_totals = _table("price_totals", symbol=TEXT, bar_seconds=INTEGER, n_prices=BIGINT)
rejected_rows = _table("rejected_rows", load_id=BIGINT, line=BIGINT, reason=TEXT, content=TEXT)
reported_actions = _table(
    "reported_actions",
    load_id=BIGINT,
    day=DATE,
    split=DOUBLE_PRECISION,
    dividend=DOUBLE_PRECISION,
    contract=TEXT,
)
actions = _table(
    "actions",
    publication_id=BIGINT,
    symbol=TEXT,
    day=DATE,
    split=DOUBLE_PRECISION,
    dividend=DOUBLE_PRECISION,
    adjustment=DOUBLE_PRECISION,
    is_confirmed=BOOLEAN,
    declared_by=TEXT,
    source=TEXT,
)
source_actions = _table(
    "source_actions",
    publication_id=BIGINT,
    symbol=TEXT,
    day=DATE,
    split=DOUBLE_PRECISION,
    dividend=DOUBLE_PRECISION,
    adjustment=DOUBLE_PRECISION,
    source=TEXT,
)
currencies = _table(
    "currencies",
    publication_id=BIGINT,
    symbol=TEXT,
    declared=TEXT,
    declared_by=TEXT,
    quoted=TEXT,
    source=TEXT,
)
events = _table(
    "events",
    publication_id=BIGINT,
    time=INSTANT,
    name=TEXT,
    symbol=TEXT,
    is_declared=BOOLEAN,
    declared_by=TEXT,
)
settings_files = _table("settings_files", run_id=BIGINT, path=TEXT, subjects=JSONB)
# Only release 0.2 wrote these. The data check has taken their place.
jump_searches = _table("jump_searches", symbol=TEXT, last_price_day_id=BIGINT, jumps=JSONB)
data_warnings = _table(
    "data_warnings",
    publication_id=BIGINT,
    symbol=TEXT,
    day=DATE,
    kind=TEXT,
    message=TEXT,
    is_resolved=BOOLEAN,
)
data_checks = _table("data_checks", name=TEXT, recipe=TEXT, last_input_id=BIGINT, warnings=JSONB)

series = _table("series", run_id=BIGINT, name=TEXT, definition=JSONB, revived_id=BIGINT)
curves = _table(
    "curves",
    publication_id=BIGINT,
    series_id=BIGINT,
    day=DATE,
    slot_ends=INSTANTS,
    value=FLOATS,
    is_filled=FLAGS,
    ranges=FLOATS,
    opening_price=DOUBLE_PRECISION,
    n_prices=INTEGER,
    n_filtered=INTEGER,
    left_out=TEXT,
    cleaning=JSONB,
    price_day_ids=IDS,
    mean_prices=FLOATS,
)
curve_builds = _table(
    "curve_builds",
    run_id=BIGINT,
    series_id=BIGINT,
    recipe=TEXT,
    last_price_day_id=BIGINT,
    counted_before=DATE,
    n_usable=INTEGER,
    n_left_out=INTEGER,
    straddle=JSONB,
)

_ORIGIN = {
    "publication_id": BIGINT,
    "series_id": BIGINT,
    "series": TEXT,
    "model": TEXT,
    "kind": TEXT,
    "day": DATE,
    "cut": INTEGER,
}
_FIT_COLUMNS = {
    "fingerprint": TEXT,
    "settings": JSONB,
    "n_components": INTEGER,
    "is_converged": BOOLEAN,
    "parameters": JSONB,
    "observed": TEXT,
}
fits = _table("fits", **_ORIGIN, **_FIT_COLUMNS, curve_ids=IDS, other_inputs=JSONB, seed=BIGINT)
fit_arrays = _table(
    "fit_arrays",
    publication_id=BIGINT,
    fit_id=BIGINT,
    name=TEXT,
    shape=NumpyArray(INTEGER()),
    value=FLOATS,
)
forecasts = _table(
    "forecasts", **_ORIGIN, fit_id=BIGINT, horizon=INTEGER, slot_ends=INSTANTS, point=FLOATS
)
bands = _table(
    "bands",
    publication_id=BIGINT,
    forecast_id=BIGINT,
    level=DOUBLE_PRECISION,
    scope=TEXT,
    lower=FLOATS,
    upper=FLOATS,
)
scores = _table(
    "scores",
    publication_id=BIGINT,
    forecast_id=BIGINT,
    curve_id=BIGINT,
    metric=ARRAY(TEXT),
    level=ARRAY(DOUBLE_PRECISION),
    value=FLOATS,
    is_miss=FLAGS,
)

# These serve all three types of subject. A row of the first two has the id of exactly one.
_SUBJECT_IDS = {"series_id": BIGINT, "pair_id": BIGINT, "portfolio_id": BIGINT}
scorings = _table("scorings", **_SUBJECT_IDS, last_publication_id=BIGINT, models=JSONB)
leaderboards = _table(
    "leaderboards",
    publication_id=BIGINT,
    **_SUBJECT_IDS,
    kind=TEXT,
    fingerprint=TEXT,
    last_day=DATE,
    base_id=BIGINT,
    figures=FLOATS,
    counts=NumpyArray(INTEGER()),
    traffic_lights=ARRAY(TEXT),
    coverage_p_values=FLOATS,
)
standings = _table(
    "standings",
    publication_id=BIGINT,
    leaderboard_id=BIGINT,
    model=TEXT,
    horizon=INTEGER,
    cut=INTEGER,
    metric=TEXT,
    level=DOUBLE_PRECISION,
    value=DOUBLE_PRECISION,
    n_days=INTEGER,
    first_day=DATE,
    last_day=DATE,
    skill=DOUBLE_PRECISION,
    p_value=DOUBLE_PRECISION,
    mcs_p_value=DOUBLE_PRECISION,
    kupiec_p_value=DOUBLE_PRECISION,
    christoffersen_p_value=DOUBLE_PRECISION,
    n_late_days=INTEGER,
    n_hindsight_days=INTEGER,
    n_compared_days=INTEGER,
    position=INTEGER,
    baseline_value=DOUBLE_PRECISION,
    traffic_light=TEXT,
    miss_indexes=ARRAY(INTEGER),
)

checks = _table(
    "checks",
    publication_id=BIGINT,
    leaderboard_id=BIGINT,
    model=TEXT,
    cut=INTEGER,
    metric=TEXT,
    level=DOUBLE_PRECISION,
    value=DOUBLE_PRECISION,
    expected=DOUBLE_PRECISION,
    n_days=INTEGER,
    last_day=DATE,
    p_value=DOUBLE_PRECISION,
    is_flagged=BOOLEAN,
    basis=TEXT,
    independence_p_value=DOUBLE_PRECISION,
)

pairs = _table("pairs", run_id=BIGINT, name=TEXT, definition=JSONB, revived_id=BIGINT)
_PERIOD = {"publication_id": BIGINT, "pair_id": BIGINT, "pair": TEXT, "period": TEXT}
_DENSITY = {"shape": NumpyArray(INTEGER()), "density": FLOATS, "dependence": JSONB}
copula_estimates = _table(
    "copula_estimates",
    **_PERIOD,
    **_DENSITY,
    sources=TEXT,
    fingerprint=TEXT,
    price_day_ids=IDS,
    cleaning=JSONB,
    n_days=INTEGER,
    last_day=DATE,
    changes=FLOATS,
    is_provisional=BOOLEAN,
    left_out=TEXT,
    bandwidth=DOUBLE_PRECISION,
)
copula_fits = _table(
    "copula_fits",
    **_PERIOD,
    **_FIT_COLUMNS,
    model=TEXT,
    kind=TEXT,
    estimate_ids=IDS,
    surfaces=FLOATS,
)
copula_forecasts = _table(
    "copula_forecasts",
    **_PERIOD,
    **_DENSITY,
    model=TEXT,
    kind=TEXT,
    fit_id=BIGINT,
    horizon=INTEGER,
    log_ratio=FLOATS,
    reference=JSONB,
    margins=JSONB,
    score_bands=JSONB,
)
copula_scores = _table(
    "copula_scores", publication_id=BIGINT, forecast_id=BIGINT, estimate_id=BIGINT, metrics=JSONB
)

portfolios = _table("portfolios", run_id=BIGINT, name=TEXT, definition=JSONB, revived_id=BIGINT)
_PORTFOLIO_KEY = {"publication_id": BIGINT, "portfolio_id": BIGINT, "kind": TEXT}
_RISK_ORIGIN = {**_PORTFOLIO_KEY, "portfolio": TEXT, "model": TEXT, "day": DATE}
risk_fits = _table(
    "risk_fits",
    **_RISK_ORIGIN,
    **_FIT_COLUMNS,
    curve_ids=IDS,
    other_inputs=JSONB,
    correlations=FLOATS,
)
risk_forecasts = _table(
    "risk_forecasts",
    **_RISK_ORIGIN,
    fit_id=BIGINT,
    horizon=INTEGER,
    first_day=DATE,
    slot_ends=INSTANTS,
    **dict.fromkeys(("levels", "volatility", "value_at_risk", "expected_shortfall"), FLOATS),
    usual_volatility=FLOATS,
    shares=FLOATS,
)
risk_outcomes = _table(
    "risk_outcomes",
    publication_id=BIGINT,
    forecast_id=BIGINT,
    curve_ids=IDS,
    other_inputs=JSONB,
    returns=FLOATS,
    variances=FLOATS,
    is_known=FLAGS,
)
risk_checks = _table(
    "risk_checks",
    publication_id=BIGINT,
    leaderboard_id=BIGINT,
    model=TEXT,
    level=DOUBLE_PRECISION,
    n_days=INTEGER,
    n_breaches=INTEGER,
    last_day=DATE,
    traffic_light=TEXT,
    kupiec_p_value=DOUBLE_PRECISION,
    christoffersen_p_value=DOUBLE_PRECISION,
    is_flagged=BOOLEAN,
    basis=TEXT,
    independence_p_value=DOUBLE_PRECISION,
)
# This has portfolios' leaderboards from before migration 0021. Nothing writes to it.
risk_boards = _table(
    "risk_boards",
    **_PORTFOLIO_KEY,
    fingerprint=TEXT,
    last_publication_id=BIGINT,
    standings=JSONB,
    checks=JSONB,
)

clusterings = _table(
    "clusterings",
    publication_id=BIGINT,
    group_name=TEXT,
    model=TEXT,
    day=DATE,
    fingerprint=TEXT,
    settings=JSONB,
    members=JSONB,
    selection=JSONB,
)

_WITHDRAWAL = {"publication_id": BIGINT, "reason": TEXT, "retraction_id": BIGINT}
withdrawn_forecasts = _table("withdrawn_forecasts", **_WITHDRAWAL)
withdrawn_copula_forecasts = _table("withdrawn_copula_forecasts", **_WITHDRAWAL)
withdrawn_risk_forecasts = _table("withdrawn_risk_forecasts", **_WITHDRAWAL)
alerts = _table(
    "alerts",
    run_id=BIGINT,
    job=TEXT,
    kind=TEXT,
    event=TEXT,
    subject=TEXT,
    day=DATE,
    message=TEXT,
    details=JSONB,
    raised_at=INSTANT,
    settings_path=TEXT,
)
alert_attempts = _table("alert_attempts", alert_id=BIGINT, error=TEXT, attempted_at=INSTANT)
alert_checks = _table(
    "alert_checks",
    run_id=BIGINT,
    kinds=ARRAY(TEXT),
    last_publication_id=BIGINT,
    stale=ARRAY(TEXT),
    settings_path=TEXT,
)
watched_runs = _table("watched_runs", settings_path=TEXT, event=TEXT, watched_at=INSTANT)
watch_ends = _table("watch_ends")
digests = _table(
    "digests",
    table_name=TEXT,
    n_columns=INTEGER,
    row_ids=IDS,
    row_digests=ARRAY(BYTEA),
    transaction_id=BIGINT,
)
seals = _table("seals", digest_ids=IDS, sealed_at=INSTANT, seal=BYTEA)

current_clusterings = _current_view(clusterings)
current_price_days = _current_view(price_days)
current_copula_estimates = _current_view(copula_estimates)
copula_outcomes = _view_with_columns(
    copula_forecasts,
    "copula_outcomes",
    estimate_id=BIGINT,
    changes=FLOATS,
    estimate=FLOATS,
    score_id=BIGINT,
    metrics=JSONB,
)
