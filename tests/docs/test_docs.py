import re
import shlex
from pathlib import Path

import pytest

from fdb.models import registry
from fdb.settings.load import load_settings, read_settings
from fdb.settings.operations import OperationsTable, ScheduleTable
from fdb.settings.schema import GroupTable, InstrumentTable, PairTable, PortfolioTable, SeriesTable
from fdb.sources.files.options import ReadOptions
from fdb.sources.registry import BUILT_IN
from tests.docs.view_reference import view_reference
from tests.support.plugin_example import forget_plugins_afterwards
from tests.support.populated_database import populate_database
from tests.support.simulated import hourly_closes, utc, write_bars

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]


def examples(language, pages=PAGES):
    """Return the pages' code blocks in one language."""
    text = "".join(page.read_text() for page in pages)
    return re.findall(f"```{language}\n(.*?)```", text, re.DOTALL)


def commands(pages=PAGES):
    """Return the arguments of each fdb command in the pages' shell examples."""
    lines = "".join(examples("sh", pages)).splitlines()
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("fdb ")]


def missing_from(page, names):
    """Return the names that a page never mentions as code."""
    text = (DOCS / page).read_text()
    return {name for name in names if f"`{name}`" not in text}


@pytest.mark.parametrize("example", examples("toml"))
def test_settings_examples_are_valid(tmp_path, example):
    (tmp_path / "fdb.toml").write_text(example)
    settings = read_settings(tmp_path / "fdb.toml")
    if settings.document.all_series and not settings.document.plugins:
        assert load_settings(tmp_path / "fdb.toml").subjects()


def test_every_command_and_option_in_the_examples_exists(fdb):
    for arguments in commands():
        usage = fdb(*arguments[: 2 if arguments[0] in ("audit", "db") else 1], "--help").out
        assert {word for word in arguments if word.startswith("--")} <= set(
            re.findall(r"--[\w-]+", usage)
        )


def test_the_readme_and_the_audit_page_work_as_written(fdb):
    write_bars("prices.csv", hourly_closes(400), utc("2023-01-01"))
    for arguments in commands([ROOT / "README.md", DOCS / "audit.md"]):
        # A feed is another way to start, which test_source_actions.py follows with a mock.
        if "--feed" not in arguments:
            fdb(*arguments)


def test_queries_return_rows_that_can_be_told_apart(run, fdb, sql, monkeypatch):
    forget_plugins_afterwards(monkeypatch)
    populate_database(run)
    for query in "".join(examples("sql")).split(";")[:-1]:
        rows = sql(query)
        assert rows, query
        assert len(set(map(repr, rows))) == len(rows), query  # else it hides what tells them apart
    exec("".join(examples("python", [DOCS / "python.md"])), {})


def test_every_setting_and_model_is_documented():
    tables = (
        InstrumentTable,
        SeriesTable,
        GroupTable,
        PairTable,
        PortfolioTable,
        ScheduleTable,
        OperationsTable,
    )
    assert not missing_from("settings.md", [key for table in tables for key in table.model_fields])
    source_keys = {key for source in BUILT_IN.values() for key in source.model_fields}
    assert not missing_from("settings.md", source_keys - ReadOptions.model_fields.keys())
    pages = {
        "day-ahead": ["volatility.md"],
        "update": ["volatility.md", "updates.md"],
        "copula": ["copulas.md"],
        "risk": ["risk.md"],
    }
    for job, job_pages in pages.items():
        for name in registry.MODELS[job]:
            keys = [name, *registry.model_class(job, name).model_fields]
            assert not set.intersection(
                *(missing_from(page, keys) for page in ["models.md", *job_pages])
            )


def test_the_page_of_views_is_what_the_database_says(database):
    assert (DOCS / "views.md").read_text() == view_reference(database), "run: make views"


def anchors(page):
    """Return the anchor of each of a page's headings, which is its words joined by hyphens."""
    headings = re.findall(r"^#+ (.*)", page.read_text().lower(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading).replace(" ", "-") for heading in headings}


def test_links_lead_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"]\(([\w./-]+)#?([\w-]*)\)", page.read_text()):
            assert (page.parent / target).exists(), (page, target)
            assert not anchor or anchor in anchors(page.parent / target), (page, target, anchor)


@pytest.mark.parametrize(
    "page",
    [ROOT / "CONTRIBUTING.md", DOCS / "architecture.md"],
    ids=["contributing", "architecture"],
)
def test_the_files_that_the_developers_pages_name_exist(page):
    paths = re.findall(r"`((?:fdb|docs|flows|migrations|tests)/[\w./]+)`", page.read_text())
    assert paths
    assert [path for path in paths if not (ROOT / path).exists()] == []
