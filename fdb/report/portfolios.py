"""A portfolio's section."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from fdb.common.errors import format_count
from fdb.common.times import to_utc_date
from fdb.evaluation.monitoring import MIN_DAYS_TO_CHECK
from fdb.market.events import Event
from fdb.report.content import (
    Chart,
    Magnitude,
    OverviewRow,
    PlotlyJson,
    Section,
    Table,
    in_preferred_order,
)
from fdb.report.drawing import INK, Palette, colour, event_marks, figure, line, round_for_json
from fdb.report.summaries import describe_breaches, describe_early_end, risk_cells
from fdb.store.history.fits import KINDS, Kind
from fdb.store.reading.portfolios import PortfolioSnapshot, RiskRow
from fdb.store.reading.snapshot import Snapshot, SubjectDefinition

N_DAYS = 250
MIN_SPARKLINE_DAYS, MAX_SPARKLINE_DAYS = 6, 60
TITLES = {"live": "Live record", "published": "Published", "backtest": "Backtest"}
LEADERBOARD_NOTE = (
    "Losses are better when lower: QLIKE judges the volatility, pinball the value at risk, and FZ0 "
    "the shortfall. Skill is how much lower than riskmetrics', and * marks a gap too large for "
    "chance. The binomial p is of an exact test of the number of breaches."
)


def portfolio_section(
    snapshot: Snapshot, portfolio: SubjectDefinition, palette: Palette
) -> Section:
    """Return a portfolio's section: its latest risk, its breaches and its leaderboards."""
    portfolio_snapshot = PortfolioSnapshot.for_subject(snapshot, portfolio)
    rows = {kind: portfolio_snapshot.risks(kind, N_DAYS) for kind in KINDS}
    rankings = {kind: portfolio_snapshot.rankings(kind) for kind in TITLES}
    day_ahead = {
        kind: [entry for entry in entries if entry.horizon == 1]
        for kind, (entries, _) in rankings.items()
    }
    # QLIKE has fewer days than the other metrics after a change of step.
    n_days = {
        kind: next((entry.n_days for entry in entries if entry.metric == "pinball"), 0)
        for kind, entries in day_ahead.items()
    }
    # The first record with enough days to judge by leads, or else the longest.
    kinds = sorted(
        (kind for kind, entries in day_ahead.items() if entries),
        key=lambda kind: -min(n_days[kind], MIN_DAYS_TO_CHECK),
    )
    figures = dict(_breach_figures(rows, snapshot.events([]), palette))
    section = Section(
        portfolio.name,
        "portfolio",
        "portfolio, {step} slots, {calendar}".format(**portfolio.definition),
        OverviewRow(),
        [Chart("Returns against value at risk", figures)],
        leaderboards=[
            Table(
                TITLES[kind],
                *risk_cells(day_ahead[kind]),
                f"On {format_count(n_days[kind], 'day')}. {LEADERBOARD_NOTE}",
            )
            for kind in kinds
        ],
    )
    if not (published := rows["published"]):
        return section
    latest_by_model = {row.model: row for row in published if row.day == published[-1].day}
    model = in_preferred_order(latest_by_model)[0]
    latest = latest_by_model[model]
    members = portfolio_snapshot.member_risks(latest)
    checks = [check for kind in KINDS for check in rankings[kind][1] if check.model == model]
    checks = [check for check in checks if check.basis == checks[0].basis]
    value_at_risk = {
        row.day: row.value_at_risk for row in (*rows["backtest"], *published) if row.model == model
    }
    recent = [value_at_risk[day] for day in sorted(value_at_risk)[-MAX_SPARKLINE_DAYS:]]
    overview = OverviewRow(
        str(latest.day),
        model,
        f"{latest.level * 100:g}% value at risk {latest.value_at_risk:.2f}%",
        Magnitude(portfolio.name, latest.volatility, latest.usual_volatility),
        [recent] if len(recent) >= MIN_SPARKLINE_DAYS else [],
        flags=[describe_breaches(check) for check in checks if check.is_flagged],
        basis=checks[0].basis if checks else None,
    )
    if kinds:
        by_metric = {
            entry.metric: entry
            for entry in day_ahead[kinds[0]]
            if (entry.model, entry.level) == (model, latest.level)
        }
        if rate := by_metric.get("breach_rate"):
            days = format_count(rate.n_days, f"{kinds[0]} day")
            skill = by_metric["pinball"].skill
            overview = replace(
                overview,
                coverage=f"{1 - rate.value:.1%} in {days}",
                skill="" if skill is None else f"{skill:+.1%}",
            )
    note = describe_early_end(portfolio_snapshot.skipped_days(latest), "day")
    return replace(
        section,
        overview=overview,
        tables=[_risk_table(latest, members)],
        members=[
            Magnitude(str(row.symbol), row.volatility, row.usual_volatility) for row in members
        ],
        notes=[note] if note else [],
    )


def _risk_table(portfolio: RiskRow, members: Sequence[RiskRow]) -> Table:
    """Return a table of the portfolio's risk and then its members', largest contribution first."""
    rows = [
        (
            (row.symbol or "Portfolio") + (" (suspect)" if row.is_suspect else ""),
            "" if row.weight is None else f"{row.weight:.1%}",
            *(
                "" if percent is None else f"{percent:.2f}%"
                for percent in (row.value_at_risk, row.expected_shortfall)
            ),
            *(f"{percent:.2f}%" for percent in (row.volatility, row.usual_volatility)),
            f"{row.volatility / row.usual_volatility - 1:+.0%}" if row.usual_volatility else "",
            "" if row.contribution is None else f"{row.contribution:.2f}%",
        )
        for row in (portfolio, *sorted(members, key=lambda member: -(member.contribution or 0)))
    ]
    columns = (
        "",
        "weight",
        f"{portfolio.level * 100:g}% value at risk",
        "shortfall",
        "volatility",
        "usual",
        "against usual",
        "contribution",
    )
    note = (
        f"By {portfolio.model}, from close to close, in one currency. "
        "Usual is the window's average."
    )
    return Table(f"Risk on {portfolio.day}", columns, rows, note)


def _breach_figures(
    rows: Mapping[Kind, list[RiskRow]], events: Sequence[Event], palette: Palette
) -> Iterator[tuple[str, PlotlyJson]]:
    """Yield a label and a figure of breaches for each kind and model, the longer record first."""
    for kind in sorted(rows, key=lambda kind: -len({row.day for row in rows[kind]})):
        for model in in_preferred_order(row.model for row in rows[kind]):
            record = [row for row in rows[kind] if row.model == model]
            published = [row for row in rows["published"] if row.model == model]
            latest = published[-1] if published else None
            yield (
                f"{model}, {kind}",
                _breach_figure(record, latest, events, palette.model_colour(model)),
            )


def _breach_figure(
    record: Sequence[RiskRow], latest: RiskRow | None, events: Sequence[Event], hue: str
) -> PlotlyJson:
    """Return a figure of one model's value at risk against the returns, with breaches marked.

    `latest` is the model's last published forecast, which is added if it comes after `record`.
    """
    outcomes = [(row, row.actual_return) for row in record if row.actual_return is not None]
    returns = {
        "type": "bar",
        "name": "return",
        "x": [str(row.day) for row, _ in outcomes],
        "y": round_for_json([gain for _, gain in outcomes]),
        "marker": {"color": "#b9c0c9"},
    }
    value_at_risk = line(
        f"{record[-1].level * 100:g}% value at risk",
        [str(row.day) for row in record],
        [-row.value_at_risk for row in record],
        hue,
    )
    breaches = [(str(row.day), gain) for row, gain in outcomes if gain < -row.value_at_risk]
    dots = line("breach", [day for day, _ in breaches], [gain for _, gain in breaches], colour(1))
    traces = [returns, value_at_risk, dots | {"mode": "markers", "marker": {"size": 9}}]
    if latest is not None and latest.day > record[-1].day:
        point = line("next forecast", [str(latest.day)], [-latest.value_at_risk], INK)
        traces.append(point | {"mode": "markers", "marker": {"symbol": "diamond", "size": 9}})
    event_days = ((to_utc_date(event.time), event.name) for event in events)
    shown = [(str(day), name) for day, name in event_days if record[0].day <= day <= record[-1].day]
    return figure(traces, "Trading day", "Return (%)", xaxis={"type": "date"}, **event_marks(shown))
