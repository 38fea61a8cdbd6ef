"""The splits, dividends and rolls that a file of prices reports in columns of its own."""

from dataclasses import dataclass
from datetime import date


@dataclass(frozen=True)
class ReportedAction:
    """What a file of prices says happened on one day. It explains a jump, and is never applied.

    `split` is the number of new shares for each old one, and `dividend` is all the cash paid on a
    share, capital gains included. The file's prices may or may not be adjusted for either.
    `contract` names the new contract on the first day of it.
    """

    day: date
    split: float = 1.0
    dividend: float = 0.0
    contract: str | None = None
