"""Words what is doubtful about the data behind forecasts, for commands and for the report."""

from collections import defaultdict
from collections.abc import Container, Iterator, Mapping, Sequence
from dataclasses import dataclass

from fdb.common.errors import format_count
from fdb.common.text import format_list
from fdb.common.times import to_instant
from fdb.store.reading.data_warnings import (
    AffectedForecast,
    OpenWarning,
    read_affected_forecasts,
    read_open_warnings,
)
from fdb.store.reading.freshness import retired_symbols
from fdb.store.reading.snapshot import Snapshot

# These are judgements, which keep a list short enough to be read. The rest are counted.
MAX_CAUSES_SHOWN = 3
MAX_SUBJECTS_SHOWN = 10
MAX_OTHER_WARNINGS_SHOWN = 5


@dataclass(frozen=True)
class DataQuality:
    """The open data warnings, the latest day first, and by subject the forecasts in doubt."""

    warnings: Sequence[OpenWarning]
    forecasts: Mapping[str, Sequence[AffectedForecast]]

    @classmethod
    def read(
        cls,
        snapshot: Snapshot,
        subjects: Container[str] | None = None,
        symbols: Container[str] | None = None,
    ) -> "DataQuality":
        """Read what was known at a snapshot's moment, of all subjects and symbols or of these.

        Retired subjects are not among all, nor are former symbols and those that only they used.
        """
        by_subject = defaultdict(list)
        for forecast in read_affected_forecasts(snapshot):
            if subjects is None or forecast.subject in subjects:
                by_subject[forecast.subject].append(forecast)
        warnings = read_open_warnings(snapshot)
        if warnings and symbols is None:
            retired = retired_symbols(snapshot.connection, to_instant(snapshot.moment))
            symbols = {warning.symbol for warning in warnings} - retired
        return cls(
            [w for w in warnings if symbols is None or w.symbol in symbols], dict(by_subject)
        )

    def causes(self, subject: str) -> list[OpenWarning]:
        """Return the open warnings that make a subject's forecasts suspect, the worst first."""
        by_key = {(w.symbol, str(w.day), w.kind): w for w in self.warnings}
        keys = dict.fromkeys(
            (symbol, day, kind)
            for forecast in self.forecasts.get(subject, ())
            if forecast.is_suspect
            for symbol, day, kind in forecast.causes
        )
        return [by_key[key] for key in keys if key in by_key]

    def suspicion(self, subject: str) -> str | None:
        """Say which of a subject's last forecasts are suspect, or return None if none is."""
        suspect = [forecast for forecast in self.forecasts.get(subject, ()) if forecast.is_suspect]
        if not suspect:
            return None
        models = format_list([forecast.model for forecast in suspect])
        days = dict.fromkeys(f"{symbol} on {day}" for symbol, day, _ in suspect[0].causes)
        return (
            f"{subject}'s forecast for {suspect[0].day} by {models} is suspect. "
            f"It depends on doubtful prices: {format_list([*days])}."
        )

    def imputation(self, subject: str) -> str | None:
        """Say which members' prices a portfolio's last forecast imputed, or return None."""
        for forecast in self.forecasts.get(subject, ()):
            if forecast.imputed:
                counts = [
                    f"{symbol} on {format_count(n_days, 'day')}"
                    for symbol, n_days in forecast.imputed.items()
                ]
                return f"{subject}'s forecast uses imputed prices: {format_list(counts)}."
        return None

    def sentences(self, run_id: int | None = None) -> Iterator[str]:
        """Yield each suspect forecast with its causes, and then the other open warnings.

        Of many others, only those that the run `run_id` stored are given in full.
        """
        suspects = {name: text for name in self.forecasts if (text := self.suspicion(name))}
        shown: list[OpenWarning] = []
        for subject in [*suspects][:MAX_SUBJECTS_SHOWN]:
            yield suspects[subject]
            for warning in self.causes(subject)[:MAX_CAUSES_SHOWN]:
                if warning not in shown:
                    shown.append(warning)
                    yield warning.message
        if unshown := [*suspects][MAX_SUBJECTS_SHOWN:]:
            yield f"The forecasts of {format_list(unshown)} are suspect too."
        others = [warning for warning in self.warnings if warning not in shown]
        n_others = len(others)
        if n_others > MAX_OTHER_WARNINGS_SHOWN:
            others = [warning for warning in others if warning.run_id == run_id]
        yield from (warning.message for warning in others[:MAX_OTHER_WARNINGS_SHOWN])
        if n_unshown := n_others - len(others[:MAX_OTHER_WARNINGS_SHOWN]):
            yield f"bi.data_warnings has {format_count(n_unshown, 'other open warning')}."
