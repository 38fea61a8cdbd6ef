"""A series' section."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, timedelta
from statistics import fmean

import numpy as np

from fdb.errors import FitError
from fdb.evaluation.leaderboard import Standing
from fdb.evaluation.monitoring import FEWEST_DAYS
from fdb.market.layouts import Layout, lined_up
from fdb.models.bases.basis import Truncation, require_variation
from fdb.models.bases.classical import classical_basis
from fdb.models.checks import guarded
from fdb.models.diagnostics import hdr_outliers
from fdb.report import diagnostics, fans, records
from fdb.report.content import Chart, Section, in_preferred_order
from fdb.report.terms import Terms
from fdb.store.history.fits import KINDS, Kind
from fdb.store.reading.past import Past
from fdb.store.reading.rows import Defined, ForecastRow
from fdb.store.series.curves import read_versions
from fdb.store.series.forecasts import read_summary
from fdb.wording import describe_check

RECENT_DAYS = 4
MOST_HORIZONS = 5
COVERAGE_SPAN = timedelta(days=365)


def series_section(past: Past, series: Defined) -> Section:
    """Published forecasts are shown where there are any, and otherwise a backtest's."""
    definition = series.definition
    terms, charts, insides, glance = (
        Terms.of(definition, past.events([definition["instrument"]])),
        [],
        [],
        {},
    )
    ahead = {
        kind: [row for row in past.forecasts(series, kind, days) if not row.cut]
        for kind in KINDS
        if (days := past.forecast_days(series, kind, RECENT_DAYS + 1, is_update=False))
    }
    if ahead:
        kind, rows = next(iter(ahead.items()))
        last = max(row.day for row in rows)
        newest = [row for row in rows if row.day == last]
        charts.append(
            fans.next_forecast(past.outlook(series, kind, last, MOST_HORIZONS), terms, kind)
        )
        insides = _diagnostics(past, series, kind, last, terms)
        glance = _outlook(newest, terms) if kind == "published" else {}
    charts += _with_actuals(past, series, ahead, terms)
    hours = ", ".join(definition["hours"]) or definition["calendar"]
    description = "{instrument}, {transform}, {step} slots, ".format(**definition) + hours
    section = _with_record(
        past, series, terms, Section(series.name, description, charts, [], glance)
    )
    return replace(section, charts=[*section.charts, *insides])


def _with_record(past: Past, series: Defined, terms: Terms, section: Section) -> Section:
    """Adds the leaderboards, and judges the leading model: live, if it has enough live days."""
    boards = {kind: past.rankings(series, kind) for kind in ("live", *KINDS)}
    tables = [
        table
        for kind, (standings, _) in boards.items()
        for table in records.leaderboards(standings, kind, terms)
    ]
    ahead = {
        kind: [row for row in standings if (row.horizon, row.cut) == (1, 0)]
        for kind, (standings, _) in boards.items()
    }
    model = section.glance.get("model")
    n_days = {
        kind: max((row.n_days for row in rows if model in (None, row.model)), default=0)
        for kind, rows in ahead.items()
    }
    kind = max(n_days, key=lambda kind: min(n_days[kind], FEWEST_DAYS))  # a tie goes to the first
    charts, glance = [*section.charts], {**section.glance}
    if coverages := [row for row in ahead[kind] if row.metric == "coverage"]:
        level, last_day = max((row.level, row.last_day) for row in coverages if row.level)
        daily = past.daily_coverage(series, kind, last_day - COVERAGE_SPAN, level)
        charts.append(records.calibration(coverages, kind, terms))
        charts.append(records.coverage_through_time(daily, level))
        glance |= _record(ahead[kind], model, level, kind, terms)
    published, model = boards["published"][1], glance.get("model")
    own = [check for check in published if check.model == model]
    own = own or [c for c in boards["backtest"][1] if (c.model, c.cut) == (model, 0)]
    others = [check for check in published if check.model != model]
    flags, other_flags = (
        [describe_check(c) for c in some if c.is_flagged] for some in (own, others)
    )
    return replace(
        section,
        charts=charts,
        tables=tables,
        glance=glance,
        flags=flags,
        other_flags=other_flags,
        basis=own[0].basis if own else None,
    )


def _with_actuals(
    past: Past, series: Defined, ahead: Mapping[Kind, list[ForecastRow]], terms: Terms
) -> Iterator[Chart]:
    known = {kind: [row for row in rows if row.actual] for kind, rows in ahead.items()}
    for kind, rows in [(kind, rows) for kind, rows in known.items() if rows][:1]:
        yield fans.recent_days(rows, terms, kind)
    for kind in KINDS:
        if days := past.forecast_days(series, kind, 1, is_update=True):
            yield fans.updates(past.forecasts(series, kind, days), terms, kind)
            break
    if days := past.last_revised_day(series):
        yield fans.versions(past.forecasts(series, "published", days, is_history=True), terms)


def _diagnostics(past: Past, series: Defined, kind: str, day: date, terms: Terms) -> list[Chart]:
    """Where no model stored components or outliers, they are found from the fitted days."""
    fits = past.fits(series, kind, day)
    if not fits:
        return []
    arrays = {fit.model: read_summary(past.connection, fit.id).arrays for fit in fits}
    source = next((fit for fit in fits if "outliers" in arrays[fit.model]), fits[0])
    curves = read_versions(past.connection, source.curve_ids)
    window, outliers = [curves[id] for id in source.curve_ids], arrays[source.model].get("outliers")
    window = lined_up(window, Layout.restored(source.other_inputs))
    values = np.array([curve.value for curve in window])
    with suppress(FitError), guarded():
        require_variation(values)
        if not any("components" in own for own in arrays.values()):
            arrays["of the fitted days"] = vars(classical_basis(values, Truncation(share=0.99)))
        outliers = hdr_outliers(values).astype(float) if outliers is None else outliers
    charts = [diagnostics.components(arrays, terms), diagnostics.beta_surfaces(arrays)]
    if outliers is not None and len(outliers):
        charts.insert(1, diagnostics.outlier_days(window, [int(n) for n in outliers], terms))
    return charts


def _outlook(rows: Sequence[ForecastRow], terms: Terms) -> dict[str, str]:
    model = in_preferred_order(row.model for row in rows)[0]
    (row,) = (own for own in rows if own.model == model)
    glance = {"forecast for": terms.name(row.day), "model": model}
    if band := fans.widest_band(row):
        is_path = terms.rules.is_path
        edges = [own[-1] if is_path else fmean(own) for own in (band["lower"], band["upper"])]
        span = " to ".join(map(terms.rules.written, edges))
        glance["band"] = f"{band['level'] * 100:g}%: {span} {'at the end' if is_path else 'a slot'}"
    return glance


def _record(
    standings: Sequence[Standing], model: str | None, level: float, kind: str, terms: Terms
) -> dict[str, str]:
    model = model or in_preferred_order(row.model for row in standings)[0]
    own = {row.metric: row for row in standings if (row.model, row.level) == (model, level)}
    if "coverage" not in own:
        return {}
    coverage, skill = own["coverage"], own["interval_score"].skill
    return {
        "model": model,
        "held": f"{coverage.value:.1%} in {records.days_behind(coverage, kind, terms)}",
        "skill": "" if skill is None else f"{skill:+.1%}",
    }
