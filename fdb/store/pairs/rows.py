"""Copula estimates and forecasts as the values of their rows, and back."""

from collections.abc import Mapping, Sequence
from itertools import zip_longest
from typing import Any

import numpy as np

from fdb.models.base import Band
from fdb.models.copulas.base import CopulaForecast
from fdb.models.copulas.copula import Copula
from fdb.models.copulas.dependence import Dependence, implied_dependence
from fdb.models.copulas.elliptical import Elliptical
from fdb.models.copulas.margins import Margin
from fdb.store.server.bulk import Row

TAILS = ("lower", "upper")


def density_columns(copula: Copula) -> Row:
    return {"shape": copula.log_ratio.shape, "density": copula.cell_densities().ravel()}


def dependence_column(
    symbols: Sequence[str],
    couples: Sequence[Dependence],
    bands: Sequence[Band] = (),
    observed_bands: Sequence[Band] = (),
) -> list[Row]:
    return [
        {
            "instrument": symbols[couple.instruments[0]],
            "other_instrument": symbols[couple.instruments[1]],
            "kendall_tau": couple.kendall_tau,
            "spearman_rho": couple.spearman_rho,
            "both_below": couple.both_below.tolist(),
            **dict(zip(TAILS, couple.tails().tolist(), strict=True)),
            "bands": [
                {"tail": tail, **_edges(band, (n, side))}
                | ({"observed": _edges(observed, (n, side))} if observed else {})
                for band, observed in zip_longest(bands, observed_bands)
                for side, tail in enumerate(TAILS)
            ],
        }
        for n, couple in enumerate(couples)
    ]


def forecast_columns(symbols: Sequence[str], forecast: CopulaForecast) -> Row:
    copula, scores = forecast.copula, forecast.scores
    bands = [{"point": scores.point.tolist(), **_edges(b)} for b in scores.bands] if scores else []
    return {
        **density_columns(copula),
        "log_ratio": copula.log_ratio.ravel(),
        "reference": copula.reference.parameters() if copula.reference else None,
        "margins": [_margin_entry(margin, copula) for margin in forecast.margins],
        "dependence": dependence_column(
            symbols, implied_dependence(copula), forecast.tail_bands, forecast.observed_tail_bands
        ),
        "score_bands": bands,
    }


def forecast_from(row: Mapping[Any, Any]) -> CopulaForecast:
    """The density alone, without its bands."""
    given = row["reference"]
    reference = given and Elliptical(np.array(given["correlation"]), given["degrees_of_freedom"])
    margins = [
        Margin(m["location"], m["scale"], m["degrees_of_freedom"], np.array(m["log_ratio"]))
        for m in row["margins"]
    ]
    return CopulaForecast(Copula(row["log_ratio"].reshape(row["shape"]), reference), margins)


def _edges(band: Band, index: tuple[int, ...] = ()) -> Row:
    lower, upper = band.lower[index].tolist(), band.upper[index].tolist()
    return {"level": band.level, "lower": lower, "upper": upper}


def _margin_entry(margin: Margin, copula: Copula) -> Row:
    quantiles = margin.quantile(copula.mesh.centres)
    return {
        "location": margin.location,
        "scale": margin.scale,
        "degrees_of_freedom": margin.degrees_of_freedom,
        "log_ratio": margin.log_ratio.tolist(),
        "quantiles": quantiles.tolist(),
        "densities": np.exp(margin.log_density(quantiles)).tolist(),
    }
