"""Views of the data check's warnings."""

from collections.abc import Iterator

from fdb.migrations.views.parts import Columns, validity_columns, view

WARNING: Columns = {
    "symbol": ("f.symbol", "The instrument."),
    "day": ("f.day", "The trading day in doubt. For a hole, it is the first day after it."),
    "kind": ("f.kind", "jump, range (a high or low), hole, frozen, action (declared) or volume."),
    "message": ("f.message", "What was seen, its likely causes, and the line that resolves it."),
    "is_resolved": (
        "f.is_resolved",
        "The day was confirmed, explained by an action, or corrected.",
    ),
    "run_id": ("f.run_id", "The run that stored this version."),
    "issued_at": ("f.issued_at", "When it was stored."),
}


def views() -> Iterator[str]:
    """Yield the SQL of the view of data warnings, and of its history."""
    yield view(
        "data_warnings",
        "Doubts about one day's prices, open or resolved. Those that matter set is_suspect.",
        WARNING,
        "FROM fdb.current_data_warnings f",
    )
    yield view(
        "data_warning_history",
        "Every version of each data warning.",
        WARNING | validity_columns(),
        "FROM fdb.data_warning_versions f",
    )
