"""The three questions that a report opens with."""

from collections import Counter
from collections.abc import Sequence

from fdb.errors import counted
from fdb.evaluation.monitoring import FEWEST_DAYS, RECENT_DAYS
from fdb.report.content import Answer, Section
from fdb.store.reading.rows import (
    EndedRun,
)
from fdb.wording import DAYS_OF


def is_it_fresh(stale: Sequence[str], last_runs: Sequence[EndedRun], is_empty: bool) -> Answer:
    question = "Is the data fresh?"
    errors = [
        f"Run {run.run_id} ({run.job}) failed: {error}"
        for run in last_runs
        for error in (run.error or "").splitlines()
    ]
    details = [*stale, *errors]
    if stale:
        return Answer(question, f"No: {len(stale):,} stale", "bad", details)
    if errors:
        return Answer(question, "Yes, but the last run failed", "bad", details)
    if is_empty:
        return Answer(question, "Nothing to check", "unknown", ["There is no series or pair yet."])
    ended = [f"The last {r.job} ended at {r.finished_at:%Y-%m-%d %H:%M} UTC." for r in last_runs]
    return Answer(question, "Yes", "good", ended)


def what_is_next(sections: Sequence[Section], is_stale: bool) -> Answer:
    question = "What is the next forecast?"
    ready = [own for own in sections if "forecast for" in own.glance]
    if not ready:
        return Answer(
            question, "None yet", "unknown", ["Write settings with fdb init, then fdb run."]
        )
    ready = [own for own in ready if "band" in own.glance] or ready
    (day, _), *others = Counter(own.glance["forecast for"] for own in ready).most_common()
    details = [
        ", ".join(filter(None, (own.name, own.glance["model"], own.glance.get("band"))))
        for own in ready
    ]
    return Answer(
        question,
        f"For {day}" + ", and other days" * bool(others),
        "unknown" if is_stale else "good",
        details,
    )


def are_bands_sound(series: Sequence[Section]) -> Answer:
    question = "Can the bands be trusted?"
    if flags := [f"{own.name}, {flag}" for own in series for flag in own.flags]:
        return Answer(question, f"Take care: {counted(len(flags), 'flag')}", "bad", flags)
    bases = Counter(own.basis for own in series)
    unchecked = f"A check needs {FEWEST_DAYS} scored days, which fdb backtest can supply."
    if bases[None] == len(series):
        return Answer(question, "Too early to tell", "unknown", [unchecked])
    details = [
        f"Up to {RECENT_DAYS} recent {days} raise no flag for {counted(bases[basis], 'series')}."
        for basis, days in DAYS_OF.items()
        if bases[basis]
    ]
    if bases[None]:
        details.append(f"The other {bases[None]:,} are not checked. {unchecked}")
    if bases["live"]:
        verdict = "Yes" if bases["live"] == len(series) else "Yes, where there is a live record"
        return Answer(question, verdict, "good", details)
    fallback = "with hindsight" if bases["hindsight"] else "in a backtest"
    details.append(f"No series has {FEWEST_DAYS} live days yet.")
    return Answer(question, f"They held {fallback}", "unknown", details)
