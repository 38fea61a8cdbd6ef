"""Puts the report together as one page."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import replace
from importlib.resources import files
from math import inf

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from fdb import __version__
from fdb.common.errors import InputError, suggest
from fdb.report import answers, fans
from fdb.report.content import Chart, PlotlyJson, Section
from fdb.report.data_quality import MAX_CAUSES_SHOWN, DataQuality
from fdb.report.drawing import Palette, escape_label, sparkline_points
from fdb.report.groups import group_section
from fdb.report.pairs import pair_section
from fdb.report.portfolios import portfolio_section
from fdb.report.series import SeriesView
from fdb.store.reading.groups import last_clusterings
from fdb.store.reading.snapshot import Snapshot

# Charts are drawn when their section opens, so the page stays quick however many there are.
MAX_OPEN_SECTIONS = 4
MAX_SHOWN_DETAILS = 3
# The series that need attention most have every chart. The others have one, to keep the file small.
MAX_FULL_SECTIONS = 40
MAX_WARNINGS_LISTED = 50
SUBJECT_TABLES = ("portfolios", "pairs", "series")


def render_report(
    snapshot: Snapshot, stale: Mapping[str, str], configured: Container[str] | None, caption: str
) -> str:
    """Return the report on a snapshot of the database, as one self-contained HTML page.

    `stale` maps each stale subject's name to the reason. Subjects that are not in `configured` come
    last and stay out of the opening answers. If it is None, all subjects count as configured.
    """
    palette = Palette()
    views = {
        series.name: SeriesView(snapshot, series, palette)
        for series in snapshot.definitions("series")
    }
    sections = [
        portfolio_section(snapshot, portfolio, palette)
        for portfolio in snapshot.definitions("portfolios")
    ]
    sections += [view.brief_section() for view in views.values()]
    sections += [
        group_section(snapshot, clustering)
        for clustering in last_clusterings(snapshot)
        if any(member["series"] in views for member in clustering.members)  # not all are retired
    ]
    sections += [pair_section(snapshot, pair) for pair in snapshot.definitions("pairs")]
    quality = DataQuality.read(snapshot)
    sections = [_add_caveats(section, stale, quality) for section in sections]
    sections.sort(key=_urgency_key)
    current = [section for section in sections if configured is None or section.name in configured]
    current_names = {section.name for section in current}
    sections = current + [
        replace(section, description=f"{section.description}; no longer in fdb.toml")
        for section in sections
        if section.name not in current_names
    ]
    sections = _expand_series(sections, views)
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return environment.from_string(_read_asset("page.html")).render(
        moment=f"{snapshot.moment:%Y-%m-%d %H:%M:%S} UTC",
        caption=caption,
        version=__version__,
        answers=[
            answers.answer_next_day_risk(current),
            answers.answer_change_in_risk(current),
            answers.answer_highest_risk(current),
            answers.answer_trust(current, stale, snapshot.last_runs()),
        ],
        headline_charts=[*_headline_charts(current, views), answers.highest_risk_chart(current)],
        sections=sections,
        open_warnings=quality.warnings[:MAX_WARNINGS_LISTED],
        n_open_warnings=len(quality.warnings),
        n_open=len(sections) if len(sections) <= MAX_OPEN_SECTIONS else 1,
        sparkline_points=sparkline_points,
        max_shown_details=MAX_SHOWN_DETAILS,
        style=Markup(_read_asset("page.css")),
        scripts=[Markup(get_plotlyjs()), Markup(_read_asset("page.js"))] if sections else [],
    )


def leading_chart(snapshot: Snapshot, name: str) -> tuple[str, PlotlyJson]:
    """Return the title and figure of the main chart of the subject called `name`.

    Raises InputError if no such subject has been run, or if it has no forecast.
    """
    definitions = {
        table: {
            subject.name: subject for subject in snapshot.definitions(table, includes_retired=True)
        }
        for table in SUBJECT_TABLES
    }
    if name in definitions["portfolios"]:
        chart = portfolio_section(snapshot, definitions["portfolios"][name], Palette()).charts[0]
    elif name in definitions["pairs"]:
        chart = pair_section(snapshot, definitions["pairs"][name]).charts[1]
    elif name in definitions["series"]:
        chart = _recent_chart(SeriesView(snapshot, definitions["series"][name], Palette()))
    else:
        names = [subject_name for by_name in definitions.values() for subject_name in by_name]
        raise InputError(f"Nothing named {name!r} has been run. {suggest(name, names)}")
    for label, first_figure in chart.figures.items():
        return escape_label(f"{name}: {chart.title.lower()} ({label})"), first_figure
    raise InputError(f"{name} has no forecast. See bi.failures and bi.withdrawals.")


def _add_caveats(section: Section, stale: Mapping[str, str], quality: DataQuality) -> Section:
    """Return a section with what is stale, suspect or imputed about its subject."""
    name = section.name
    return replace(
        section,
        staleness=stale.get(name, ""),
        suspicion=quality.suspicion(name) or "",
        warnings=[warning.message for warning in quality.causes(name)[:MAX_CAUSES_SHOWN]],
        imputation=quality.imputation(name) or "",
    )


def _read_asset(name: str) -> str:
    """Return the text of one of the page's files."""
    return files("fdb.report").joinpath(name).read_text(encoding="utf-8")


def _expand_series(sections: Sequence[Section], views: Mapping[str, SeriesView]) -> list[Section]:
    """Give the first series all their charts, and the others a note on where to find more."""
    expanded = list(sections)
    positions = [
        n for n, section in enumerate(sections) if section.category in ("returns", "volume")
    ]
    for rank, position in enumerate(positions):
        section = sections[position]
        name = section.name
        if rank < MAX_FULL_SECTIONS:
            expanded[position] = views[name].full_section(section)
        else:
            note = f"For its last days, call fdb.plot({name!r}). Its record is in bi.leaderboard."
            expanded[position] = replace(section, notes=[*section.notes, note])
    return expanded


def _recent_chart(view: SeriesView) -> Chart:
    """Return a chart of a series' recent forecasts, by the models that made its latest one."""
    rows = view.recent_forecasts(view.kind)
    current_models = {row.model for row in rows if row.day in view.days}
    rows = [row for row in rows if row.model in current_models]
    is_one_day = len({row.day for row in rows}) == 1
    draw = fans.next_forecast_chart if is_one_day else fans.recent_days_chart
    return draw(rows, view.display, view.kind)


def _headline_charts(sections: Sequence[Section], views: Mapping[str, SeriesView]) -> list[Chart]:
    """Return the chart at the top of the page in a list, which is empty if there is none.

    It shows a portfolio's record if that is long enough, or else the first series' recent days.
    """
    for section in sections:
        if not section.overview.day:
            continue
        if section.category == "portfolio" and section.overview.sparkline:
            chart = section.charts[0]
        elif section.category == "returns":
            chart = _recent_chart(views[section.name])
        else:
            continue
        label, first_figure = next(iter(chart.figures.items()))
        return [Chart(f"{section.name}: {chart.title.lower()} ({label})", {"": first_figure})]
    return []


def _urgency_key(section: Section) -> tuple[object, ...]:
    """Return the key that sorts the most urgent section first.

    Portfolios come first. Then come subjects with no forecast, and suspect, flagged and stale ones.
    Ties go to the one that is furthest above its usual level.
    """
    overview = section.overview
    health = bool(overview.day), not section.suspicion, not overview.flags, not section.staleness
    change = section.overview.magnitude.relative_change if section.overview.magnitude else -inf
    return section.category != "portfolio", *health, -change, section.name
