"""What users declare in files of their own, as each run found it."""

from collections.abc import Iterator

from fdb.migrations.views.parts import Columns, validity, view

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


def views() -> Iterator[str]:
    stands = "WHERE f.split IS NOT NULL"
    yield view(
        "actions",
        "Splits and dividends, a row an ex-date.",
        ACTION,
        f"FROM fdb.current_actions f {stands}",
    )
    yield view(
        "action_history",
        "Every version of each split and dividend.",
        ACTION | validity(),
        f"FROM fdb.action_versions f {stands}",
    )
