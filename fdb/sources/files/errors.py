"""The error by which the reader refuses a file, and the limits past which it does."""

import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager

MIB = 2**20
# These limits bound the memory that a damaged file can take. They are judgements, set far above
# what a price file needs.
MAX_LINE_BYTES = MIB
# Real price files shrink 3 to 30 times. Past the allowance, one that shrank more is refused.
MAX_EXPANSION = 100
EXPANSION_ALLOWANCE = 64 * MIB
MAX_WORKBOOK_BYTES = 1024 * MIB
MAX_DOCUMENT_BYTES = 256 * MIB
MAX_COLUMNS = 20_000
MAX_BAD_ROWS = 100_000
MAX_QUOTED_LENGTH = 60


class ReadError(Exception):
    """An error that says why a table cannot be read, how to put it right, and on which line.

    The message lacks the file's name. The caller that knows the name adds it.
    """

    def __init__(self, message: str, line: int | None = None) -> None:
        super().__init__(message)
        self.line = line

    def with_location(self, name: str) -> str:
        """Return the message prefixed with the file's `name`, and with the line if it is known."""
        return f"{name}, line {self.line}: {self}" if self.line else f"{name}: {self}"


@contextmanager
def keep_given_columns(given: str | None) -> Iterator[None]:
    """Add the user's own --columns to any that a `ReadError` advises, as only the last counts."""
    try:
        yield
    except ReadError as error:
        if not given:
            raise
        items = [item.strip() for item in given.split(",")]
        if "=" not in given:  # The roles were listed in order.
            numbered = enumerate(items, 1)
            items = [f"{role}={n}" for n, role in numbered if role not in ("", "-", "_", "skip")]

        def merge(advice: re.Match[str]) -> str:
            """Return the advised option, with the given items whose role or column it leaves."""
            parts = {*re.split("[=,]", advice[1])} - {"none"}
            kept = [item for item in items if parts.isdisjoint(item.split("="))]
            return f"--columns {shlex.quote(','.join([*kept, advice[1]]))}"

        message = re.sub(r"--columns (\w+=[\w.=,]*\w)", merge, str(error))
        raise ReadError(message, error.line) from None


def check_expansion(packed_bytes: int, unpacked_bytes: int) -> None:
    """Refuse a compressed file that unpacks out of all proportion to its size."""
    if unpacked_bytes > EXPANSION_ALLOWANCE + MAX_EXPANSION * packed_bytes:
        raise ReadError(
            f"it unpacks to more than {MAX_EXPANSION} times its size, which is past the "
            "limit on decompressed size. If it is genuine, unpack it and load that."
        )


def quoted(cell: object) -> str:
    """Return a cell's text in quotes for use in a message, shortened if it is long."""
    text = "" if cell is None else str(cell)
    return repr(text if len(text) <= MAX_QUOTED_LENGTH else text[: MAX_QUOTED_LENGTH - 3] + "...")
