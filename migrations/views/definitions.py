"""What each subject measures, and has measured."""

from collections.abc import Iterator

from fdb.migrations.views.parts import Columns, view
from fdb.models.transforms import TRANSFORMS

_UNITS = " ".join(
    f"WHEN '{name}' THEN '{rules.unit}'"
    for name, rules in TRANSFORMS.items()
    if not rules.is_logarithm
)
UNIT = (
    f"CASE d.definition ->> 'transform' {_UNITS} END",
    "What the series' values are in: percent, price or volume.",
)
SERIES_DEFINITION: Columns = {
    "definition_id": ("f.series_id", "What the series then measured, in bi.series.")
}
MEASURE = SERIES_DEFINITION | {"unit": UNIT}
# A left join, which the planner drops when a query asks for none of its columns.
ITS_DEFINITION = "LEFT JOIN fdb.series d ON d.id = f.series_id"
PAIR_DEFINITION: Columns = {
    "definition_id": ("f.pair_id", "What the pair then measured, in bi.pairs.")
}


def views() -> Iterator[str]:
    for table in ("series", "pairs", "portfolios"):
        yield f"""
            CREATE OR REPLACE VIEW fdb.current_{table} AS
            SELECT coalesce(revived_id, id) AS id, run_id, name, definition FROM fdb.{table} own
            WHERE NOT EXISTS (
                SELECT FROM fdb.{table} newer WHERE newer.name = own.name AND newer.id > own.id
                OFFSET 0)"""
    yield view(
        "series",
        "Each definition that a series has had. Numbers of different definitions do not compare.",
        {
            "series": ("d.name", "The series, as named in fdb.toml."),
            "symbol": (_key("instrument"), "The instrument."),
            "step": (_key("step"), "The length of a slot, such as 5m."),
            "transform": (_key("transform"), "return, cidr, abs-return, level or volume."),
            "unit": UNIT,
            "calendar": (_key("calendar"), "24/7, or an exchange's code."),
            "hours": (f"nullif({_listed('hours')}, '')", "Its own hours, if it has any."),
            "tz": (_key("tz"), "Their zone, if it is not the exchange's."),
            "price": (_key("price"), "Which price of a slot is taken: last or high."),
            **_standing("series"),
            "portfolio": (
                _key("portfolio"),
                "Set if it is only the returns of a member of that one.",
            ),
        },
        "FROM fdb.series d JOIN fdb.runs r ON r.id = d.run_id WHERE d.revived_id IS NULL",
    )
    yield view(
        "pairs",
        "Each definition that a pair has had.",
        {
            "pair": ("d.name", "The pair, as named in fdb.toml."),
            "symbols": (_listed("instruments"), "Its instruments."),
            "period_length": (_key("period"), "year or quarter."),
            "change": (_key("change"), "log-return or difference."),
            **_standing("pairs"),
        },
        "FROM fdb.pairs d JOIN fdb.runs r ON r.id = d.run_id WHERE d.revived_id IS NULL",
    )
    yield view(
        "portfolios",
        "Each definition that a portfolio has had. Its weights are in bi.member_risk.",
        {
            "portfolio": ("d.name", "The portfolio, as named in fdb.toml."),
            "step": (_key("step"), "Of the returns that measure its variance."),
            "calendar": (_key("calendar"), "24/7, or an exchange's code."),
            **_standing("portfolios"),
        },
        "FROM fdb.portfolios d JOIN fdb.runs r ON r.id = d.run_id WHERE d.revived_id IS NULL",
    )


def _key(name: str) -> str:
    return f"d.definition ->> '{name}'"


def _listed(name: str) -> str:
    return f"array_to_string(ARRAY(SELECT jsonb_array_elements_text(definition -> '{name}')), ', ')"


def _standing(table: str) -> Columns:
    return {
        "is_current": (
            f"d.id = (SELECT id FROM fdb.current_{table} WHERE name = d.name)",
            "The name was last run with this definition.",
        ),
        "definition_id": ("d.id", "The definition's number."),
        "defined_at": ("r.started_at", "When it was first used."),
    }
