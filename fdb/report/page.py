"""Puts the report together as one page."""

from collections.abc import Container, Sequence
from dataclasses import replace
from importlib.resources import files

from jinja2 import Environment, StrictUndefined
from markupsafe import Markup
from plotly.offline import get_plotlyjs

from fdb import __version__
from fdb.report import answers
from fdb.report.groups import group_section
from fdb.report.pairs import pair_section
from fdb.report.portfolios import portfolio_section
from fdb.report.series import series_section
from fdb.store.reading.past import Past

# Charts are drawn when their section opens, so the page stays quick however many there are.
MOST_OPEN = 4
MOST_DETAILS = 4


def render_report(
    past: Past, stale: Sequence[str], configured: Container[str] | None, caption: str
) -> str:
    """Subjects that are no longer `configured` come last, and stay out of the answers."""
    series = [series_section(past, own) for own in past.definitions("series")]
    clusterings = past.clusterings()
    members = {member["series"] for own in clusterings for member in own.members}
    portfolios = [portfolio_section(past, own) for own in past.definitions("portfolios")]
    leading = [*portfolios, *(own for own in series if own.name not in members)]
    leading += [group_section(past, own) for own in clusterings]
    leading += [pair_section(past, own) for own in past.definitions("pairs")]
    sections = [*leading, *(own for own in series if own.name in members)]
    current = [own for own in sections if configured is None or own.name in configured]
    names = {own.name for own in current}
    retired = [
        replace(own, description=f"{own.description}; no longer in fdb.toml")
        for own in sections
        if own.name not in names
    ]

    def asset(name: str) -> str:
        return files("fdb.report").joinpath(name).read_text(encoding="utf-8")

    pages = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    pages.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    return pages.from_string(asset("page.html")).render(
        moment=f"{past.moment:%Y-%m-%d %H:%M:%S} UTC",
        caption=caption,
        version=__version__,
        answers=[
            answers.is_it_fresh(stale, past.last_runs(), not current),
            answers.what_is_next(current, bool(stale)),
            answers.are_bands_sound([own for own in (*portfolios, *series) if own.name in names]),
        ],
        sections=[*current, *retired],
        n_open=len(leading) if len(leading) <= MOST_OPEN else 1,
        most_details=MOST_DETAILS,
        style=Markup(asset("page.css")),
        scripts=[Markup(get_plotlyjs()), Markup(asset("page.js"))] if sections else [],
    )
