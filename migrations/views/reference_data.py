"""Views of the reference data in users' files: splits, dividends and events."""

from collections.abc import Iterator

from fdb.migrations.views.parts import Columns, validity_columns, view

STORED: Columns = {
    "run_id": ("f.run_id", "The run that first read it."),
    "issued_at": ("f.issued_at", "When it was stored."),
}
ACTION: Columns = {
    "symbol": ("f.symbol", "The instrument."),
    "day": ("f.day", "The ex-date: the first day that trades after the action."),
    "split": ("f.split", "New shares for each old one; 1 if there is no split."),
    "dividend": ("f.dividend", "Paid on each new share; 0 if there is none."),
    **STORED,
}
ADJUSTMENT: Columns = {
    "adjustment": (
        "coalesce((SELECT adjustment FROM fdb.actions WHERE id = f.id), 1)",
        "The old price over the new at a spin-off or a futures roll; 1 if there is none.",
    )
}
EVENT: Columns = {
    "time": ("f.time", "When it is scheduled."),
    "name": ("f.name", "Its kind. Events of one name share what is learnt of them."),
    "symbol": ("nullif(f.symbol, '')", "The instrument that it concerns; null for all."),
    **STORED,
}


def views() -> Iterator[str]:
    """Yield the SQL of the views of actions and events, and of their histories."""
    not_removed = "WHERE f.split IS NOT NULL"
    yield view(
        "actions",
        "Splits, dividends and adjustments.",
        ACTION | ADJUSTMENT,
        f"FROM fdb.current_actions f {not_removed}",
    )
    yield view(
        "action_history",
        "Every version of each split, dividend and adjustment.",
        ACTION | validity_columns() | ADJUSTMENT,
        f"FROM fdb.action_versions f {not_removed}",
    )
    yield view(
        "events",
        "Scheduled events.",
        EVENT,
        "FROM fdb.current_events f WHERE is_declared",
    )
    yield view(
        "event_history",
        "Every version of each event.",
        EVENT | validity_columns(),
        "FROM fdb.event_versions f WHERE is_declared",
    )
