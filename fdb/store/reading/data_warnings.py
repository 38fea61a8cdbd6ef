"""Reads the data warnings, and the forecasts that they or imputed prices affect, at one moment."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date

from fdb.store.history.subjects import PORTFOLIOS, SERIES
from fdb.store.reading.snapshot import WAS_CURRENT, Snapshot

# The fits behind the last published forecasts of each subject in `request`.
LAST_FITS = f"""
    SELECT request.name AS subject, f.day, f.model,
           coalesce(other_inputs -> 'suspect' -> 'warnings', '[]') AS causes,
           coalesce((other_inputs -> 'suspect' -> 'portfolio')::boolean, other_inputs ? 'suspect')
               AS is_suspect,
           coalesce(other_inputs -> 'imputed', jsonb_build_object()) AS imputed
    FROM ({{subjects}}) request CROSS JOIN LATERAL (
        SELECT day, model, fit_id FROM fdb.{{prefix}}forecast_versions
        WHERE {{is_candidate}} AND {WAS_CURRENT} AND day = (
            SELECT day FROM fdb.{{prefix}}forecast_versions
            WHERE {{is_candidate}} AND {WAS_CURRENT} ORDER BY day DESC LIMIT 1)
        OFFSET 0
    ) f JOIN fdb.{{prefix}}fits fit ON fit.id = f.fit_id
    WHERE other_inputs ?| ARRAY['suspect', 'imputed']"""
LAST_RISK_FITS = LAST_FITS.format(
    subjects=f"""SELECT DISTINCT name FROM fdb.portfolios
                 WHERE NOT {PORTFOLIOS.is_retired_sql("name", ":moment")}""",
    prefix="risk_",
    is_candidate="(portfolio, kind, horizon) = (request.name, 'published', 1)",
)
# Only a series whose instrument has had a warning can be suspect, and few have.
LAST_SERIES_FITS = LAST_FITS.format(
    subjects=f"""SELECT DISTINCT name FROM fdb.series
                 WHERE definition ->> 'instrument' IN (SELECT symbol FROM fdb.data_warnings)
                   AND NOT {SERIES.is_retired_sql("name", ":moment")}""",
    prefix="",
    is_candidate="(series, kind, horizon, cut) = (request.name, 'published', 1, 0)",
)


@dataclass(frozen=True)
class OpenWarning:
    """A data warning that is not resolved, with the run that stored it."""

    symbol: str
    day: date
    kind: str
    message: str
    run_id: int


@dataclass(frozen=True)
class AffectedForecast:
    """One model's last forecast of a subject, which rests on doubtful or imputed prices.

    `causes` has the symbol, ISO day and kind of each warning that matters to it or to a member, and
    `is_suspect` is about the subject's own figures. `imputed` has each member's days imputed.
    """

    subject: str
    day: date
    model: str
    is_suspect: bool
    causes: Sequence[Sequence[str]]
    imputed: Mapping[str, int]


def read_open_warnings(snapshot: Snapshot) -> list[OpenWarning]:
    """Return the warnings that were not resolved, the latest day first."""
    query = f"""SELECT * FROM fdb.data_warning_versions WHERE NOT is_resolved AND {WAS_CURRENT}
                ORDER BY day DESC, symbol, kind"""
    return snapshot.fetch_as(OpenWarning, query)


def read_affected_forecasts(snapshot: Snapshot) -> list[AffectedForecast]:
    """Return each subject's last published forecasts, if they are suspect or partly imputed."""
    query = f"({LAST_RISK_FITS}) UNION ALL ({LAST_SERIES_FITS}) ORDER BY subject, model"
    return snapshot.fetch_as(AffectedForecast, query)
