"""What is inside a series' fit: its basis, scores, parameters and diagnostics."""

from collections.abc import Iterator

from fdb.migrations.views.parts import CUT, KIND, MODEL, SERIES, view

KEY = (SERIES | MODEL | KIND) | {
    "day": ("f.day", "The first day that the fit forecasts."),
    **CUT,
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


def views() -> Iterator[str]:
    yield from _basis_views()
    yield from _parameter_view()
    yield from _var_view()
    yield from _diagnostic_views()


def _basis_views() -> Iterator[str]:
    yield view(
        "bases",
        "Each fit's mean curve and components.",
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
    yield view(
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
    yield view(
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


def _parameter_view() -> Iterator[str]:
    yield view(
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


def _var_view() -> Iterator[str]:
    size = "a.shape[3]"
    yield view(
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


def _diagnostic_views() -> Iterator[str]:
    yield view(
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
    yield view(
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
    yield view(
        "outlier_days",
        "Fitted days outside the 95% region of the functional HDR boxplot.",
        KEY
        | {
            "sample_day": ("c.day", SAMPLE_DAY),
            "rank": ("e.position::integer", "1 for the most unusual day."),
        },
        f"{elements('outliers')} JOIN fdb.curves c ON c.id = f.curve_ids[e.value::integer + 1]",
    )
