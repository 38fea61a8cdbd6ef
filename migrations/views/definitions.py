"""Views of each subject's current and former definitions."""

from collections.abc import Iterator

from fdb.migrations.views.names import is_retired_sql
from fdb.migrations.views.parts import RETIRED_COMMENT, Columns, view
from fdb.models.transforms import TRANSFORMS

TYPE_NAMES = {"series": "series", "pairs": "pair", "portfolios": "portfolio"}
_UNITS = " ".join(
    f"WHEN '{name}' THEN '{transform.unit}'"
    for name, transform in TRANSFORMS.items()
    if not transform.is_logarithm
)
UNIT = (
    f"CASE d.definition ->> 'transform' {_UNITS} END",
    "What the series' values are in: percent, price or volume.",
)
SERIES_DEFINITION: Columns = {
    "definition_id": ("f.series_id", "What the series then measured, in bi.series.")
}
DEFINITION_AND_UNIT = SERIES_DEFINITION | {"unit": UNIT}
# A left join, which the planner drops when a query asks for none of its columns.
JOIN_DEFINITION = "LEFT JOIN fdb.series d ON d.id = f.series_id"
PAIR_DEFINITION: Columns = {
    "definition_id": ("f.pair_id", "What the pair then measured, in bi.pairs.")
}


def views() -> Iterator[str]:
    """Yield the SQL of the views of the definitions of series, pairs and portfolios."""
    # A name whose definition a later row has revived under another name is not current.
    for table in ("series", "pairs", "portfolios"):
        yield f"""
            CREATE OR REPLACE VIEW fdb.current_{table} AS
            SELECT coalesce(revived_id, id) AS id, run_id, name, definition FROM fdb.{table} d
            WHERE NOT EXISTS (
                SELECT FROM fdb.{table} newer WHERE newer.name = d.name AND newer.id > d.id
                OFFSET 0
            ) AND NOT EXISTS (
                SELECT FROM fdb.{table} newer
                WHERE newer.revived_id = coalesce(d.revived_id, d.id) AND newer.id > d.id
                OFFSET 0)"""
    yield view(
        "series",
        "Each definition that a series has had. Numbers of different definitions do not compare.",
        {
            "series": ("d.name", "The series, as named in fdb.toml."),
            "symbol": (_definition_value("instrument"), "The instrument."),
            "step": (_definition_value("step"), "The length of a slot, such as 5m."),
            "transform": (
                _definition_value("transform"),
                "return, cidr, abs-return, level or volume.",
            ),
            "unit": UNIT,
            "calendar": (_definition_value("calendar"), "24/7, or an exchange's code."),
            "hours": (f"nullif({_definition_list('hours')}, '')", "Its own hours, if it has any."),
            "tz": (_definition_value("tz"), "Their zone, if it is not the exchange's."),
            "price": (_definition_value("price"), "Which price of a slot is taken: last or high."),
            **_version_columns("series"),
            "portfolio": (
                _definition_value("portfolio"),
                "Set if it is only the returns of a member of that one.",
            ),
            **_identity_columns("series"),
        },
        _definitions_source("series"),
    )
    yield view(
        "pairs",
        "Each definition that a pair has had.",
        {
            "pair": ("d.name", "The pair, as named in fdb.toml."),
            "symbols": (_definition_list("instruments"), "Its instruments."),
            "period_length": (_definition_value("period"), "year or quarter."),
            "change": (_definition_value("change"), "log-return or difference."),
            **_version_columns("pairs"),
            **_identity_columns("pair"),
        },
        _definitions_source("pairs"),
    )
    yield view(
        "portfolios",
        "Each definition that a portfolio has had. Its weights are in bi.member_risk.",
        {
            "portfolio": ("d.name", "The portfolio, as named in fdb.toml."),
            "step": (_definition_value("step"), "Of the returns that measure its variance."),
            "calendar": (_definition_value("calendar"), "24/7, or an exchange's code."),
            **_version_columns("portfolios"),
            **_identity_columns("portfolio"),
        },
        _definitions_source("portfolios"),
    )


def _definition_value(name: str) -> str:
    """Return SQL for one key of the definition `d`, as text."""
    return f"d.definition ->> '{name}'"


def _definition_list(name: str) -> str:
    """Return SQL for a list in a definition, as text separated by commas."""
    return f"array_to_string(ARRAY(SELECT jsonb_array_elements_text(definition -> '{name}')), ', ')"


def _definitions_source(table: str) -> str:
    """Return a FROM clause for each definition `d` in `table`, with its latest name and symbols."""
    type_name = TYPE_NAMES[table]
    is_retired = is_retired_sql(type_name, "latest.name")
    if table == "series":
        is_retired += f""" OR {is_retired_sql("portfolio", "latest.definition ->> 'portfolio'")}"""
    return f"""
        FROM (
            SELECT first.id, first.run_id, latest.name, latest.definition,
                   {is_retired} AS is_retired
            FROM fdb.{table} first JOIN fdb.{table} latest ON latest.id = coalesce(
                (SELECT max(id) FROM fdb.{table} WHERE revived_id = first.id), first.id)
            WHERE first.revived_id IS NULL
        ) d JOIN fdb.runs r ON r.id = d.run_id"""


def _version_columns(table: str) -> Columns:
    """Return the columns that identify a definition in `table`, and say whether it is current."""
    return {
        "is_current": (
            f"""NOT d.is_retired
                AND EXISTS (SELECT FROM fdb.current_{table} WHERE (name, id) = (d.name, d.id))""",
            "The name was last run with this definition, and is not retired or renamed.",
        ),
        "definition_id": ("d.id", "The definition's number."),
        "defined_at": ("r.started_at", "When it was first used."),
    }


def _identity_columns(type_name: str) -> Columns:
    """Return the columns that say whether a subject is retired, and what other names it has had."""
    is_named = f"WHERE (subject_name, subject_type) = (d.name, '{type_name}')"
    return {
        "is_retired": ("d.is_retired", f"{RETIRED_COMMENT} So is a name that was renamed."),
        "retirement_reason": (
            f"(SELECT reason FROM fdb.declarations {is_named} ORDER BY id DESC LIMIT 1)",
            "Why it was retired, if it is.",
        ),
        "other_names": (
            f"(SELECT string_agg(alias, ', ' ORDER BY alias) FROM fdb.aliases {is_named})",
            "The other names under which its forecasts were issued, if it was renamed.",
        ),
    }
