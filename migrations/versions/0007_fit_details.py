"""Views of what is inside a fit: its basis, scores, parameters and diagnostics."""

from fdb.migrations.rules import create_view

revision = "0007"
down_revision = "0006"

KEY = {
    "series": ("f.series", "The series, as named in fdb.toml."),
    "model": ("f.model", "The model or named variant."),
    "kind": ("f.kind", "published or backtest."),
    "day": ("f.day", "The first day that the fit forecasts."),
    "cut": ("f.cut", "Slots of the day already seen; 0 for day ahead."),
    "fit_id": ("f.id", "The fit, in bi.fits."),
}
COMPONENT = "The component, counted from 1."
SAMPLE_DAY = "The day in the fitted window."


def elements(name: str) -> str:
    """Each element of one of a fit's arrays, with its position."""
    return f"""
        FROM fdb.current_fits f JOIN fdb.fit_arrays a ON a.fit_id = f.id AND a.name = '{name}'
        CROSS JOIN LATERAL unnest(a.value) WITH ORDINALITY AS e (value, position)"""


def index(stride: str, size: str | None = None) -> str:
    """An element's index along one axis, counted from 1."""
    return f"(e.position::integer - 1) / ({stride}){f' % {size}' if size else ''} + 1"


def upgrade() -> None:
    _create_basis_views()
    _create_parameter_view()
    _create_var_view()
    _create_diagnostic_views()


def _create_basis_views() -> None:
    create_view(
        "bases",
        "Each fit's mean curve and components, a row a slot.",
        KEY
        | {
            "component": (
                f"CASE a.name WHEN 'mean' THEN 0 ELSE {index('a.shape[2]')} END",
                "0 for the mean curve, then the components from 1.",
            ),
            "slot": (index("1", "a.shape[cardinality(a.shape)]"), "The slot, counted from 1."),
            "value": ("e.value", "The value. A component has unit length and a positive sum."),
        },
        elements("mean").replace("= 'mean'", "IN ('mean', 'components')"),
    )
    create_view(
        "eigenvalues",
        "The variance along each component, kept or not.",
        KEY
        | {
            "component": ("e.position::integer", COMPONENT),
            "eigenvalue": ("e.value", "The variance; the long-run variance for a dynamic basis."),
            "share": ("e.value / total.value", "Its share of the total."),
            "is_kept": ("e.position <= f.n_components", "The model uses this component."),
        },
        f"{elements('eigenvalues')} CROSS JOIN LATERAL "
        "(SELECT sum(each) FROM unnest(a.value) each) total (value)",
    )
    create_view(
        "component_scores",
        "Each fitted day's coordinates on the components.",
        KEY
        | {
            "sample_day": ("c.day", SAMPLE_DAY),
            "component": (index("1", "a.shape[2]"), COMPONENT),
            "score": ("e.value", "The day's curve less the mean, projected on the component."),
        },
        f"{elements('scores')} JOIN fdb.curves c ON c.id = f.curve_ids[{index('a.shape[2]')}]",
    )


def _create_parameter_view() -> None:
    create_view(
        "parameters",
        "The fitted parameters, other than the matrices in bi.var_coefficients.",
        KEY
        | {
            "component": ("part.component", "The component; null if all share the parameter."),
            "name": ("p.key", "The parameter, such as ar1, omega, alpha1 or beta1."),
            "value": ("p.value::float8", "Its value."),
        },
        """
        FROM fdb.current_fits f
        CROSS JOIN LATERAL (
            SELECT f.parameters, NULL::integer
            UNION ALL
            SELECT own, position::integer
            FROM jsonb_array_elements(f.parameters -> 'components')
                WITH ORDINALITY AS e (own, position)
        ) part (named, component)
        JOIN LATERAL jsonb_each(part.named) p ON jsonb_typeof(p.value) = 'number'
        """,
    )


def _create_var_view() -> None:
    size = "a.shape[3]"
    create_view(
        "var_coefficients",
        "The matrices of a vector autoregression of the scores.",
        KEY
        | {
            "lag": (index(f"{size} * {size}"), "In fitted days, from 1."),
            "component": (index(size, size), "The component whose equation this is."),
            "lagged_component": (index("1", size), "The component that the value multiplies."),
            "value": ("e.value", "The coefficient."),
        },
        elements("var_coefficients"),
    )


def _create_diagnostic_views() -> None:
    create_view(
        "rolling_r_squared",
        "For rolling-fpca, how well least squares explains the scores of curves further ahead.",
        KEY
        | {
            "slots_ahead": ("a.value[e.position - 1]::integer", "The horizon, in slots."),
            "r_squared": ("e.value", "In sample. The two curves overlap, so it is not skill."),
        },
        f"{elements('r_squared_by_horizon')} WHERE e.position % 2 = 0",
    )
    size = "a.shape[4]"
    create_view(
        "score_correlations",
        "Auto- and cross-correlations of the leading components' scores, and of their squares.",
        KEY
        | {
            "is_squared": (f"{index(f'a.shape[2] * {size} * {size}')} = 2", "Of the squares."),
            "lag": (index(f"{size} * {size}", "a.shape[2]"), "In fitted days, from 1."),
            "component": (index(size, size), COMPONENT),
            "lagged_component": (index("1", size), "The component taken `lag` days earlier."),
            "correlation": ("e.value", "The sample correlation."),
            "is_significant": (
                "abs(e.value) > 1.96 / sqrt(cardinality(f.curve_ids))",
                "Outside the 95% limits for white noise.",
            ),
        },
        elements("correlations"),
    )
    create_view(
        "outlier_days",
        "Fitted days outside the 95% region of the functional HDR boxplot.",
        KEY
        | {
            "sample_day": ("c.day", SAMPLE_DAY),
            "rank": ("e.position::integer", "1 for the most unusual day."),
        },
        f"{elements('outliers')} JOIN fdb.curves c ON c.id = f.curve_ids[e.value::integer + 1]",
    )
