"""Views of the reference data from users and sources: splits, dividends, currencies and events."""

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
LATER_COLUMNS: Columns = {
    "adjustment": (
        "coalesce((SELECT adjustment FROM fdb.actions WHERE id = f.id), 1)",
        "The old price over the new at a spin-off or a futures roll; 1 if there is none.",
    ),
    "source": (
        "(SELECT source FROM fdb.actions WHERE id = f.id)",
        "The feed that gave it; null if it is from the user's file.",
    ),
}
CURRENCY: Columns = {
    "symbol": ("f.symbol", "The instrument."),
    "currency": ("coalesce(f.declared, f.quoted)", "The currency of its prices. GBp is pence."),
    "source": (
        "CASE WHEN f.declared IS NULL THEN f.source END",
        "The feed that gave it; null if it is from the settings.",
    ),
    **STORED,
}
EVENT: Columns = {
    "time": ("f.time", "When it is scheduled."),
    "name": ("f.name", "Its kind. Events of one name share what is learnt of them."),
    "symbol": ("nullif(f.symbol, '')", "The instrument that it concerns; null for all."),
    **STORED,
}


def views() -> Iterator[str]:
    """Yield the SQL of the views of actions, currencies and events, and of their histories."""
    not_removed = "WHERE f.split IS NOT NULL"
    yield view(
        "actions",
        "Splits, dividends and adjustments.",
        ACTION | LATER_COLUMNS,
        f"FROM fdb.current_actions f {not_removed}",
    )
    yield view(
        "action_history",
        "Every version of each split, dividend and adjustment.",
        ACTION | validity_columns() | LATER_COLUMNS,
        f"FROM fdb.action_versions f {not_removed}",
    )
    is_known = "WHERE coalesce(f.declared, f.quoted) IS NOT NULL"
    yield view(
        "currencies",
        "The currency of each instrument whose settings or source name one.",
        CURRENCY,
        f"FROM fdb.current_currencies f {is_known}",
    )
    yield view(
        "currency_history",
        "Every version of each instrument's currency.",
        CURRENCY | validity_columns(),
        f"FROM fdb.currency_versions f {is_known}",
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
