"""Looks for the events that the settings ask to be told of, at the end of a night."""

from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import asdict, replace

from fdb.common.text import format_list
from fdb.jobs.freshness import check_freshness
from fdb.jobs.monitoring.breaches import find_breaches
from fdb.jobs.monitoring.limits import ExceededLimit
from fdb.jobs.portfolios.freshness import instruments_by_subject
from fdb.jobs.subject_types import configured_symbols
from fdb.report.data_quality import DataQuality
from fdb.settings.resolved import Settings
from fdb.store.history.declarations import read_aliases
from fdb.store.history.runs import Run
from fdb.store.history.settings_files import SettingsIdentity, read_identity
from fdb.store.monitoring import outbox, risk_days
from fdb.store.monitoring.outbox import Alert, AlertCheck
from fdb.store.reading.data_warnings import read_open_warnings
from fdb.store.reading.freshness import database_time
from fdb.store.reading.snapshot import Snapshot
from fdb.store.server.database import Connection

# Breaches are sought on the days that a night may catch up, and on this many before them. That
# covers the wait for a member's price, and a correction within the week after it.
EXTRA_BREACH_DAYS = 10


def raise_alerts(run: Run, settings: Settings, limits: Sequence[ExceededLimit]) -> None:
    """Put an alert in the outbox for each event that has none. Without a webhook, do nothing.

    The alerts are committed with a record of what this night saw. So if it is killed first, the
    next night finds the same events.
    """
    operations = settings.document.operations
    if not operations.webhook_url():
        return
    kinds = sorted(set(operations.alerts) - {"failure"})
    with run.lock("raising alerts"):
        with run.database.transaction() as connection:
            owner = read_identity(connection, settings.path)
            previous = outbox.read_last_check(connection, owner)
            last_publication_id = outbox.last_publication_id(connection)
        if not (kinds or previous.kinds):
            return
        alerts, stale = [], previous.stale
        if "breach" in kinds:
            breaches = _breach_alerts(run, settings, previous)
            alerts += [_add_price_caveat(run, settings, breach) for breach in breaches]
        if "limit" in kinds:
            alerts += map(_limit_alert, limits)
        if "stale" in kinds:
            new_episodes, stale = _stale_alerts(run, settings, previous.stale)
            alerts += new_episodes
        if "data" in kinds:
            alerts += _data_alerts(run, settings)
        with run.database.transaction() as connection:
            alerts = _drop_renamed_repeats(connection, owner, alerts)
            outbox.add_alerts(connection, owner, "run", run.id, alerts)
            outbox.add_check(
                connection, owner, run.id, AlertCheck(kinds, last_publication_id, stale)
            )


def _drop_renamed_repeats(
    connection: Connection, owner: SettingsIdentity, alerts: Sequence[Alert]
) -> list[Alert]:
    """Drop the alerts whose events are stored under a former name. An event ends with the name."""
    portfolios, instruments = (read_aliases(connection, t) for t in ("portfolio", "instrument"))
    aliases = {"breach": portfolios, "limit": portfolios, "data": instruments}
    kept = []
    for alert in alerts:
        former = [
            replace(alert, event=alert.event.removesuffix(alert.subject) + alias)
            for alias in aliases.get(alert.kind, {}).get(alert.subject, ())
        ]
        if not former or outbox.only_new(connection, owner, former) == former:
            kept.append(alert)
    return kept


def _breach_alerts(run: Run, settings: Settings, previous: AlertCheck) -> list[Alert]:
    """Return the breaches since the last check or, if they were off then, since the run began."""
    is_first_check = "breach" not in previous.kinds
    n_days = settings.document.schedule.catch_up_days + EXTRA_BREACH_DAYS
    with run.database.transaction() as connection:
        seen = previous.last_publication_id
        if is_first_check:
            seen = outbox.last_publication_id(connection, before_run=run.id)
        all_risks = [
            risk_days.read_risk_days(connection, name, n_days, seen)
            for name in settings.document.portfolios
        ]
    return [
        alert
        for risks in all_risks
        for alert in find_breaches(run, risks, is_first_check=is_first_check)
    ]


def _add_price_caveat(run: Run, settings: Settings, breach: Alert) -> Alert:
    """Add a sentence to a breach if its own day's prices are doubted, as after a missed split."""
    members = instruments_by_subject(settings)[breach.subject]
    with run.database.transaction() as connection:
        warnings = read_open_warnings(Snapshot.now(connection))
    doubted = {w.symbol for w in warnings if w.day == breach.day and w.symbol in members}
    if not doubted:
        return breach
    symbols = format_list(sorted(doubted))
    caveat = f" The loss may not be real: that day's prices of {symbols} are in bi.data_warnings."
    return replace(breach, message=breach.message + caveat)


def _data_alerts(run: Run, settings: Settings) -> list[Alert]:
    """Return an alert for each open warning on a configured instrument, the latest day first."""
    subjects, symbols = {*settings.document.subject_names}, {*configured_symbols(settings)}
    with run.database.transaction() as connection:
        quality = DataQuality.read(Snapshot.now(connection), subjects, symbols)
    suspects = defaultdict(list)
    for subject in quality.forecasts:
        for cause in quality.causes(subject):
            suspects[cause].append(subject)
    alerts = []
    for warning in quality.warnings:
        message = warning.message
        if names := suspects[warning]:
            message += f"\nIt makes the latest forecast of {format_list(names)} suspect."
        event = f"{warning.day} {warning.kind} {warning.symbol}"
        details = {"type": warning.kind, "is_suspect": bool(names)}
        alerts.append(Alert("data", event, warning.symbol, message, warning.day, details))
    return alerts


def _limit_alert(limit: ExceededLimit) -> Alert:
    """Return the alert for a forecast day that is above its portfolio's limit."""
    details = {
        key: value for key, value in asdict(limit).items() if key not in ("portfolio", "day")
    }
    event = f"{limit.day} {limit.portfolio}"
    return Alert("limit", event, limit.portfolio, str(limit), limit.day, details)


def _stale_alerts(
    run: Run, settings: Settings, was_stale: Collection[str]
) -> tuple[list[Alert], list[str]]:
    """Return an alert for each thing that has become stale, and the keys of all that are stale.

    An episode lasts until a night finds the thing fresh, however its last price moves meanwhile.
    """
    with run.database.transaction() as connection:
        findings = check_freshness(connection, settings, database_time(connection)).findings
        type_names = {finding.type_name for finding in findings}
        aliases = {type_name: read_aliases(connection, type_name) for type_name in type_names}
    alerts, stale = [], set(was_stale)
    for finding in findings:
        names = [finding.name, *aliases[finding.type_name].get(finding.name, ())]
        keys = [f"{finding.type_name} {name}" for name in names]
        if not finding.sentence:
            stale.difference_update(keys)
        elif stale.isdisjoint(keys) and not finding.is_explained:
            stale.add(keys[0])
            details = {"type": finding.type_name}
            event = f"{run.id} {keys[0]}"
            alerts.append(Alert("stale", event, finding.name, finding.sentence, details=details))
    return alerts, sorted(stale)
