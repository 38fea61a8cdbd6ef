"""A portfolio's section."""

from collections.abc import Iterator, Mapping, Sequence

from fdb.errors import counted
from fdb.market.events import Event
from fdb.report.content import Chart, Figure, Section, Table, in_preferred_order
from fdb.report.drawing import COLOURS, colour, event_marks, figure, line, rounded
from fdb.store.history.fits import KINDS, Kind
from fdb.store.reading.past import Past
from fdb.store.reading.rows import Defined, RiskRow
from fdb.times import day_of
from fdb.wording import describe_breaches, risk_cells

N_DAYS = 250
TITLES = {
    "live": "Live record",
    "published": "Leaderboard: published",
    "backtest": "Leaderboard: backtest",
}


def portfolio_section(past: Past, portfolio: Defined) -> Section:
    rows = {kind: past.risks(portfolio, kind, N_DAYS) for kind in KINDS}
    boards = {kind: past.risk_rankings(portfolio, kind) for kind in TITLES}
    description = "portfolio, {step} slots, {calendar}".format(**portfolio.definition)
    tables, glance, model = [], {}, None
    if published := rows["published"]:
        newest = {own.model: own for own in published if own.day == published[-1].day}
        whole = newest[model := in_preferred_order(newest)[0]]
        tables.append(_ranked(whole, past.member_risks(portfolio, "published", whole)))
        loss = f"{whole.level * 100:g}%: a loss of up to {whole.value_at_risk:.2f}%"
        glance = {"forecast for": str(whole.day), "model": model, "band": loss}
    for kind, (standings, _) in boards.items():
        if ahead := [own for own in standings if own.horizon == 1]:
            note = f"On {counted(ahead[0].n_days, 'day')}. Skill is against riskmetrics."
            tables.append(Table(TITLES[kind], *risk_cells(ahead), note))
    checks = [c for kind in KINDS for c in boards[kind][1] if c.model == model]
    checks = [own for own in checks if own.basis == checks[0].basis]
    flags = [describe_breaches(own) for own in checks if own.is_flagged]
    chart = Chart(
        "Returns against value at risk",
        dict(_breaches(rows, past.events([]))),
        "Breaches are in red.",
    )
    basis = checks[0].basis if checks else None
    return Section(portfolio.name, description, [chart], tables, glance, flags, basis=basis)


def _ranked(whole: RiskRow, members: Sequence[RiskRow]) -> Table:
    rows = [
        (
            own.symbol or "Portfolio",
            "" if own.weight is None else f"{own.weight:.1%}",
            *(f"{figure:.2f}%" for figure in (own.volatility, own.usual_volatility)),
            f"{own.volatility / own.usual_volatility - 1:+.0%}" if own.usual_volatility else "",
            *(f"{figure:.2f}%" for figure in (own.value_at_risk, own.expected_shortfall)),
            "" if own.contribution is None else f"{own.contribution:.2f}%",
        )
        for own in (whole, *sorted(members, key=lambda own: -(own.contribution or 0)))
    ]
    columns = (
        "",
        "weight",
        "volatility",
        "usual",
        "against usual",
        f"{whole.level * 100:g}% value at risk",
        "shortfall",
        "contribution",
    )
    note = f"By {whole.model}, from close to close, in one currency. Usual is the window's average."
    return Table(f"Risk on {whole.day}", columns, rows, note)


def _breaches(
    rows: Mapping[Kind, list[RiskRow]], events: Sequence[Event]
) -> Iterator[tuple[str, Figure]]:
    """The longer record comes first."""
    for kind in sorted(rows, key=lambda kind: -len({own.day for own in rows[kind]})):
        for model in in_preferred_order(own.model for own in rows[kind]):
            own = [one for one in rows[kind] if one.model == model]
            known = [(one, one.actual_return) for one in own if one.actual_return is not None]
            returns = {
                "type": "bar",
                "name": "return",
                "x": [str(one.day) for one, _ in known],
                "y": rounded([gain for _, gain in known]),
                "marker": {"color": COLOURS[-1]},
            }
            lost = [(str(one.day), gain) for one, gain in known if gain < -one.value_at_risk]
            marks = line("breach", [day for day, _ in lost], [gain for _, gain in lost], colour(1))
            name = f"{own[-1].level * 100:g}% value at risk"
            edge = line(
                name, [str(one.day) for one in own], [-one.value_at_risk for one in own], colour(0)
            )
            days = ((day_of(one.time), one.name) for one in events)
            named = [(str(day), name) for day, name in days if own[0].day <= day <= own[-1].day]
            traces = [returns, edge, marks | {"mode": "markers", "marker": {"size": 9}}]
            yield (
                f"{model}, {kind}",
                figure(
                    traces,
                    "Trading day",
                    "Return (%)",
                    xaxis={"type": "date"},
                    **event_marks(named),
                ),
            )
