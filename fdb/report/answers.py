"""The four questions that a report opens with, and its chart of where risk is high."""

from collections import Counter
from collections.abc import Mapping, Sequence
from statistics import median

from fdb.evaluation.monitoring import MIN_DAYS_TO_CHECK
from fdb.report.content import Answer, Chart, Magnitude, PlotlyJson, Section
from fdb.report.drawing import COLOURS, escape_label, figure
from fdb.report.summaries import BASIS_DESCRIPTIONS
from fdb.store.reading.snapshot import FinishedRun

# Within this share of the usual level, risk is about as usual. The figure is a judgement.
MIN_NOTABLE_CHANGE = 0.1
N_HIGHEST_LISTED = 3
N_BARS = 10


def answer_next_day_risk(sections: Sequence[Section]) -> Answer:
    """Answer "What is the next day's risk?" for the portfolios, or else for the median series."""
    question = "What is the next day's risk?"
    ranked = _rank_risk_sections(sections)
    if not ranked:
        hint = (
            "It needs a portfolio, or a series of returns. Write one with fdb init, then fdb run."
        )
        return Answer(question, "No forecast yet", "unknown", [hint])
    featured, *others = ranked
    if featured.category != "portfolio":
        featured, others = ranked[len(ranked) // 2], []
    subject, overview = featured.name, featured.overview
    if len(ranked) > 1 and not others:
        subject += f", the middle one of {len(ranked):,},"
    details = [f"For {subject} on {overview.day}, by {overview.model}."]
    details += filter(None, [featured.suspicion, featured.imputation, *featured.notes[:2]])
    if featured.category == "portfolio" and overview.magnitude:
        volatility = overview.magnitude.expected
        details.append(f"Its volatility from close to close is {volatility:.2f}%.")
    details += [f"{section.name}: {_marked_outlook(section)}" for section in others]
    return Answer(
        question, _marked_outlook(featured), "bad" if featured.suspicion else "plain", details
    )


def answer_change_in_risk(sections: Sequence[Section]) -> Answer:
    """Answer "Is it more than usual?" for the portfolio that rose most, or the median series."""
    question = "Is it more than usual?"
    ranked = _rank_risk_sections(sections)
    risks = _rank_risks(sections)
    if not (
        subject_risks := [
            section.overview.magnitude for section in ranked if section.overview.magnitude
        ]
    ):
        return Answer(question, "Nothing to compare", "unknown")
    is_portfolio = ranked[0].category == "portfolio"
    change = (
        subject_risks[0].relative_change
        if is_portfolio
        else median(risk.relative_change for risk in subject_risks)
    )
    details = [
        f"{subject_risks[0].name}'s volatility is usually {subject_risks[0].usual:.2f}%."
        if is_portfolio
        else "By the width of the middle series' band, against its window's."
    ]
    if len(risks) > 1:
        n_high = sum(risk.relative_change > MIN_NOTABLE_CHANGE for risk in risks)
        noun = "members" if is_portfolio else "series"
        count = f"{n_high:,} of {len(risks):,} {noun}"
        details.append(f"Over {MIN_NOTABLE_CHANGE:.0%} above their own usual: {count}.")
    if abs(change) <= MIN_NOTABLE_CHANGE:
        return Answer(question, f"About as usual ({change:+.0%})", "plain", details)
    if change > 0:
        return Answer(question, f"Yes, {change:.0%} more", "bad", details)
    return Answer(question, f"No, {-change:.0%} less", "good", details)


def answer_highest_risk(sections: Sequence[Section]) -> Answer:
    """Answer "Where is it highest?" among the portfolios' members, or else among the subjects."""
    question = "Where is it highest?"
    if not (risks := _rank_risks(sections)):
        return Answer(question, "Nothing to rank", "unknown")
    has_members = any(section.members for section in sections)
    details = []
    for risk in risks[:N_HIGHEST_LISTED]:
        volatility = f"volatility {risk.expected:.2f}%, " if has_members else ""
        details.append(f"{risk.name}: {volatility}{risk.relative_change:+.0%} on usual")
    return Answer(question, risks[0].name, "plain", details)


def highest_risk_chart(sections: Sequence[Section]) -> Chart:
    """Return a bar chart of the highest risks, each with a mark at its usual level.

    Members' volatilities share a unit. Series' bands do not, so each is scaled to a usual of 100.
    """
    risks = _rank_risks(sections)[:N_BARS][::-1]
    has_members = any(section.members for section in sections)
    expected, usual = [], []
    for risk in risks:
        scale = 1 if has_members else risk.usual / 100 or 1
        expected.append(round(risk.expected / scale, 3))
        usual.append(round(risk.usual / scale, 3))
    names = [escape_label(risk.name) for risk in risks]
    usual_marker = {"symbol": "line-ns-open", "size": 9, "color": "#000", "line": {"width": 2}}
    traces: list[PlotlyJson] = [
        {"type": "bar", "orientation": "h", "name": "next day", "x": expected, "y": names}
        | {"marker": {"color": COLOURS[5]}},
        {"mode": "markers", "name": "usual", "x": usual, "y": names, "marker": usual_marker},
    ]
    title = "Volatility (%)" if has_members else "Width of the band (usual = 100)"
    bars = figure(traces, title, "", yaxis={"type": "category"})
    return Chart("Where risk is highest", {"": bars} if risks else {})


def answer_trust(
    sections: Sequence[Section], stale: Mapping[str, str], last_runs: Sequence[FinishedRun]
) -> Answer:
    """Answer "Can I trust it?" from suspect forecasts, staleness, failed runs and flags.

    They count in that order. `stale` maps each stale subject's name to the reason. The answer says
    how many subjects are not checked, so that few flags cannot pass for good news.
    """
    question = "Can I trust it?"
    monitored = [section for section in sections if section.is_monitored]
    errors = [
        f"Run {run.run_id} ({run.job}) failed: {error}"
        for run in last_runs
        for error in (run.error or "").splitlines()
    ]
    flagged = [section for section in monitored if section.overview.flags]
    n_by_basis = Counter(section.overview.basis for section in monitored)
    n_checked, total = len(monitored) - n_by_basis[None], len(monitored)
    check_counts = [
        f"{n_by_basis[basis]:,} of {total:,} checked on {days.rstrip(',')}."
        for basis, days in BASIS_DESCRIPTIONS.items()
        if n_by_basis[basis]
    ]
    if n_by_basis[None]:
        check_counts.append(
            f"{n_by_basis[None]:,} of {total:,} have no record yet. A check needs "
            f"{MIN_DAYS_TO_CHECK} scored days, which fdb backtest can supply."
        )
    flags = [f"{section.name}, {flag}" for section in flagged for flag in section.overview.flags]
    suspicions = [section.suspicion for section in monitored if section.suspicion]
    details = [" ".join(check_counts)] if check_counts else []
    details += [*suspicions, *dict.fromkeys(stale.values()), *errors, *flags]
    if suspicions:
        verdict = f"No: {len(suspicions):,} of {total:,} suspect"
        return Answer(question, verdict + (", and stale too" if stale else ""), "bad", details)
    if stale:
        n_subjects = len(
            {*stale, *(section.name for section in sections if section.category != "group")}
        )
        return Answer(question, f"No: {len(stale):,} of {n_subjects:,} stale", "bad", details)
    if errors:
        return Answer(question, "Take care: the last run failed", "bad", details)
    if flagged:
        verdict = f"Take care: {len(flagged):,} flagged of {n_checked:,} checked"
        return Answer(question, verdict, "bad", details)
    if not n_checked:
        return Answer(question, "Too early to tell", "unknown", details)
    if n_by_basis["live"] == total:
        return Answer(question, "Yes: fresh, and it has held", "good", details)
    if n_checked < total:
        verdict = f"Partly: only {n_checked:,} of {total:,} checked"
        return Answer(question, verdict, "unknown", details)
    return Answer(question, "Fresh, and it has held so far", "unknown", details)


def _marked_outlook(section: Section) -> str:
    """Return a subject's forecast in a few words, which say so if it is suspect."""
    return section.overview.outlook + (" (suspect)" if section.suspicion else "")


def _rank_risk_sections(sections: Sequence[Section]) -> list[Section]:
    """Return the forecast portfolios, or else series of returns, furthest above usual first."""
    by_name = {
        section.name: (section, section.overview.magnitude.relative_change)
        for section in sections
        if section.overview.magnitude
    }
    ranked = sorted(by_name.values(), key=lambda section_and_change: -section_and_change[1])
    for category in ("portfolio", "returns"):
        if matching := [section for section, _ in ranked if section.category == category]:
            return matching
    return []


def _rank_risks(sections: Sequence[Section]) -> list[Magnitude]:
    """Return portfolio members' volatilities, highest first, or else the ranked subjects' risks."""
    if members := {member.name: member for section in sections for member in section.members}:
        return sorted(members.values(), key=lambda member: -member.expected)
    return [
        section.overview.magnitude
        for section in _rank_risk_sections(sections)
        if section.overview.magnitude
    ]
