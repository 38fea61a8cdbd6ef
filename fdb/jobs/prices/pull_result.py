"""What a pull did for one instrument."""

from dataclasses import dataclass, field

from fdb.jobs.prices.storing import LoadSummary
from fdb.store.history.runs import Failure


@dataclass
class PullResult:
    """The outcome of pulling one instrument.

    `n_sources` counts the files or pages loaded. `staleness` says how old the last price is, if it
    is too old.
    """

    symbol: str
    n_sources: int = 0
    n_added: int = 0
    n_revised: int = 0
    staleness: str | None = None
    notes: list[str] = field(default_factory=list)
    failures: list[Failure] = field(default_factory=list)

    def add_load(self, summary: LoadSummary) -> None:
        """Add one load's counts and warnings. Prices that it replaced count as revised."""
        self.n_sources += 1
        if summary.warnings:
            self.notes.append(" ".join(summary.warnings))
        self.n_added += max(summary.n_added - summary.n_removed, 0)
        self.n_revised += summary.n_revised + summary.n_removed
