"""Lists each view's grain: the columns that identify one of its rows.

A view's comment states its grain, and a test checks that no two rows share it.
"""

FIT = "series model kind day cut"
FORECAST = "series model kind day horizon cut"
RISK = "portfolio model kind day horizon level"
COPULA_FIT = "pair model kind period"
COPULA = f"{COPULA_FIT} horizon"
INSTRUMENT_PAIR = f"{COPULA} instrument other_instrument"

# These views can be charted without a filter. Every other one is described as detail.
LEADING = {
    "outlook": "series slot_end",
    "risk_outlook": "portfolio day",
    "track_record": "series model horizon cut metric level",
    "instruments": "symbol bar",
    "runs": "run_id",
}
# A view that has the column `valid_from` has that in its grain too.
GRAINS = LEADING | {
    "failures": "run_id subject model day error",
    "alerts": "alert_id",
    "prices": "symbol bar day sort_key",
    "loads": "load_id",
    "rejected_rows": "load_id line",
    "retractions": "retraction_id",
    "seals": "seal_id",
    "withdrawals": "subject model kind day period horizon cut run_id",
    **dict.fromkeys(("actions", "action_history"), "symbol day"),
    **dict.fromkeys(("currencies", "currency_history"), "symbol"),
    **dict.fromkeys(("data_warnings", "data_warning_history"), "symbol day kind"),
    **dict.fromkeys(("events", "event_history"), "time name symbol"),
    **dict.fromkeys(("series", "pairs", "portfolios"), "definition_id"),
    **dict.fromkeys(("risk", "risk_history", "risk_timeline"), RISK),
    **dict.fromkeys(
        ("member_risk", "member_risk_history", "member_risk_timeline"), f"{RISK} symbol"
    ),
    "correlations": "portfolio model kind day symbol other_symbol",
    "risk_leaderboard": "portfolio model kind horizon metric level",
    "risk_monitoring": "portfolio model kind level",
    "curves": "series day slot",
    "curve_days": "series day",
    **dict.fromkeys(("forecasts", "forecast_history", "forecast_timeline"), f"{FORECAST} slot"),
    **dict.fromkeys(("bands", "band_history", "band_timeline"), f"{FORECAST} level scope slot"),
    "volume_schedule": f"{FORECAST} slot",
    **dict.fromkeys(("fits", "fit_history"), FIT),
    "bases": f"{FIT} component slot",
    "eigenvalues": f"{FIT} component",
    "component_scores": f"{FIT} sample_day component",
    "parameters": f"{FIT} component name",
    "var_coefficients": f"{FIT} lag component lagged_component",
    "rolling_r_squared": f"{FIT} slots_ahead",
    "score_correlations": f"{FIT} is_squared lag component lagged_component",
    "outlier_days": f"{FIT} sample_day",
    "volatility_curves": "series model kind day sample_day slot",
    "beta_surfaces": "series model kind day lagged_slot slot",
    "volatility_tests": "series model kind day",
    **dict.fromkeys(("clusters", "cluster_history"), "group_name model day symbol"),
    "cluster_selection": "group_name model day n_clusters",
    **dict.fromkeys(("scores", "score_history"), f"{FORECAST} metric level"),
    "slot_errors": "series model kind horizon cut slot",
    "slot_bands": "series model kind horizon cut level slot",
    "leaderboard": "series model kind horizon cut metric level",
    "monitoring": "series model kind cut metric level",
    **dict.fromkeys(("copula_estimates", "copula_estimate_history"), "pair period u v w"),
    "copula_periods": "pair period",
    **dict.fromkeys(("copula_forecasts", "copula_forecast_history"), f"{COPULA} u v w"),
    "joint_forecasts": f"{COPULA} x y z",
    **dict.fromkeys(("copula_fits", "copula_fit_history"), COPULA_FIT),
    **dict.fromkeys(("copula_scores", "copula_score_history"), f"{COPULA} metric"),
    "copula_leaderboard": "pair model kind horizon metric",
    **dict.fromkeys(("tail_dependence", "tail_dependence_history"), f"{INSTRUMENT_PAIR} threshold"),
    "tail_dependence_bands": f"{INSTRUMENT_PAIR} threshold tail level",
    "copula_correlations": INSTRUMENT_PAIR,
    "copula_probabilities": f"{INSTRUMENT_PAIR} quantile",
    "copula_bic": f"{COPULA_FIT} lags terms",
    "copula_eigenvalues": f"{COPULA_FIT} component",
    "copula_component_scores": f"{COPULA_FIT} component sample_period",
    "copula_unit_roots": f"{COPULA_FIT} component",
    "fitted_copulas": f"{COPULA_FIT} sample_period u v w",
    "copula_component_forecasts": f"{COPULA} component level",
}
