"""Which of a run's fits an auditor asks about."""

from dataclasses import dataclass

from fdb.errors import InputError
from fdb.store import lineage
from fdb.store.database import Connection
from fdb.store.lineage import FitVersion


@dataclass(frozen=True)
class Selection:
    """`first` is a day or a period, as text. What is None is not narrowed."""

    subject: str | None = None
    model: str | None = None
    first: str | None = None

    @property
    def is_everything(self) -> bool:
        return not any(vars(self).values())

    def fits(self, connection: Connection, run_id: int) -> list[FitVersion]:
        wanted = {name: value for name, value in vars(self).items() if value}
        every = lineage.fits_of_run(connection, run_id)
        fits = [fit for fit in every if wanted.items() <= vars(fit).items()]
        if wanted and not fits:
            raise InputError(f"Run {run_id} made no forecast of {', '.join(wanted.values())}.")
        return fits
