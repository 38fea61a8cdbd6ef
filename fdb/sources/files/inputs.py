"""A file or a frame that is to be loaded, and the symbols that its prices are stored under."""

import hashlib
import shlex
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

from fdb.common.errors import FdbError, InputError
from fdb.sources.files.containers import list_members, open_table, translate_read_errors
from fdb.sources.files.discovery import strip_suffixes
from fdb.sources.files.errors import ReadError
from fdb.sources.files.inference import matches_symbol
from fdb.sources.files.options import ReadOptions
from fdb.sources.files.reader import TableReading, read_table
from fdb.sources.files.table import SourceTable

if TYPE_CHECKING:
    from fdb.sources.files.frames import MemoryTable

# This is a judgement: far longer than any ticker, and short enough to index.
MAX_SYMBOL_LENGTH = 200


@dataclass(frozen=True)
class PriceFile:
    """A file of prices and how to read it.

    It is stored under `symbol`, under its file name if `is_named_by_symbol`, or else under the
    symbols in it. With a `selection`, only those symbols are. `url` is where it came from, if it
    was downloaded.
    """

    path: Path
    options: ReadOptions
    symbol: str | None = None
    is_named_by_symbol: bool = False
    url: str | None = None
    selection: Collection[str] | None = None

    @property
    def source(self) -> str:
        """Return the file's name in the record of loads: its URL, or else its absolute path."""
        return self.url or str(self.path.resolve()).encode(errors="replace").decode()

    def stamp(self) -> str:
        """Return the file's size and modification time as text, which changes with any write."""
        status = self.path.stat()
        return f"{status.st_size} bytes at {status.st_mtime_ns}"

    def sha256(self) -> str:
        """Return the digest of the file's bytes."""
        with self.path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()

    def members(self) -> list[str | None]:
        """List the tables in a zip archive, or return `[None]` for any other file."""
        return list_members(self.path)

    def table(self, member: str | None) -> SourceTable:
        """Open the file, or one member of an archive, as a table."""
        return open_table(self.path, member, self.options)

    def requested_symbol(self, member: str | None) -> str | None:
        """Return the symbol that the user gave, directly or by the file's name, or else None."""
        return strip_suffixes(member or self.path.name) if self.is_named_by_symbol else self.symbol

    def display_name(self, member: str | None) -> str:
        """Return what messages call the file, or one member of an archive."""
        return (self.url or str(self.path)) + (f" ({member})" if member else "")

    def describe_line(self, line: int) -> str:
        """Return what messages call a line of the file."""
        return f"line {line}"


@dataclass(frozen=True)
class PriceFrame:
    """A frame in memory and how to read it. It has the methods of a `PriceFile` of one table."""

    contents: "MemoryTable"
    options: ReadOptions
    symbol: str | None = None
    source: str = "DataFrame"
    selection: Collection[str] | None = None

    def stamp(self) -> None:
        """Return None, since a frame has no modification time."""

    def sha256(self) -> str:
        """Return the digest of the frame's labels and values."""
        return self.contents.sha256()

    def members(self) -> list[str | None]:
        """Return `[None]`, since a frame is a single table."""
        return [None]

    def table(self, _member: str | None) -> SourceTable:
        """Return the frame as a table."""
        return self.contents

    def requested_symbol(self, _member: str | None) -> str | None:
        """Return the symbol that the user gave, or else None."""
        return self.symbol

    def display_name(self, _member: str | None) -> str:
        """Return what messages call the frame."""
        return self.source

    def describe_line(self, line: int) -> str:
        """Return what messages call the frame's row that the reader numbers `line`."""
        return self.contents.describe_line(line)


PriceInput: TypeAlias = PriceFile | PriceFrame


@contextmanager
def _locate_errors(file: PriceInput, member: str | None) -> Iterator[None]:
    """Turn a reading error into one for the user, which names the file or frame and the place."""
    name = file.display_name(member)
    try:
        yield
    except ReadError as problem:
        place = f"{name}, {file.describe_line(problem.line)}" if problem.line else name
        raise InputError(f"{place}: {problem} Nothing was loaded.") from None
    except OSError as error:  # The spool could not be written to the temporary folder.
        raise FdbError(f"{name}: {error.strerror}. Nothing was loaded.") from None


def list_tables(file: PriceInput) -> list[str | None]:
    """List the tables of a file or frame, with any error worded for the user."""
    with _locate_errors(file, None), translate_read_errors():
        return file.members()


@contextmanager
def read_input(
    file: PriceInput,
    member: str | None,
    stored_lengths: Callable[[str], Sequence[int]],
    on_progress: Callable[[TableReading], None] = lambda _: None,
) -> Iterator[TableReading]:
    """Read one table and yield the result, with any error worded for the user.

    `stored_lengths` returns the bar lengths that a symbol already has in the database.
    """

    def lengths(name_in_file: str | None) -> Sequence[int]:
        """Return the stored bar lengths of the symbol that a name would be stored under."""
        symbol = lone_symbol(file, member, name_in_file)
        return stored_lengths(symbol) if symbol else ()

    with _locate_errors(file, member):
        with translate_read_errors():
            table = file.table(member)
        symbol = file.requested_symbol(member)
        with read_table(
            table, file.options, lengths, on_progress, symbol, file.selection
        ) as reading:
            yield reading


def lone_symbol(file: PriceInput, member: str | None, name_in_file: str | None) -> str | None:
    """Return the symbol to store a name under if the file has no other, or else None."""
    symbol = file.requested_symbol(member) or name_in_file
    if file.selection is not None and symbol not in file.selection:
        return None
    return symbol if symbol and symbol.isprintable() else None


def symbols_to_load(
    file: PriceInput, member: str | None, reading: TableReading
) -> dict[str | None, str]:
    """Map each name in the table that is to be loaded to the symbol to store it under.

    The name is None if the table does not name its instrument.
    """
    requested = file.requested_symbol(member)
    names = list(reading.spool.extents)
    if file.selection is not None:
        return {name: name for name in sorted(filter(None, names)) if name in file.selection}
    # A symbol without prices still counts, or another's would be stored in its place.
    unpriced = sorted(reading.symbols - {*names}) if names else []
    matches = (
        [requested]
        if requested in names
        else [name for name in names if requested and matches_symbol(requested, name)]
    )
    symbols: dict[str | None, str]
    if requested is None and None in names:
        alternative = ", or --symbol-from-name" if isinstance(file, PriceFile) else ""
        raise ReadError(f"it does not name its instrument. Pass --symbol{alternative}.")
    if requested is None:
        symbols = {name: str(name) for name in sorted(names, key=str)}
    elif len(names) + len(unpriced) <= 1:
        symbols = dict.fromkeys(names, requested)
    elif len(matches) == 1:
        symbols = {matches[0]: requested}
    elif any(matches_symbol(requested, name) for name in unpriced):
        raise ReadError(f"it has no prices of {requested!r}, only of other symbols.")
    else:
        flag = "--symbol" if file.symbol else "--symbol-from-name"
        names += unpriced
        listed = ", ".join(map(str, names[:10])) + (", ..." if len(names) > 10 else "")
        raise ReadError(
            f"it has several symbols ({listed}), and {requested!r} is not one. Leave out {flag} to "
            f"load them all, or add --pick {shlex.quote(str(names[0]))} to load that one as "
            f"{requested}."
        )
    for symbol in symbols.values():
        if not symbol.strip() or not symbol.isprintable() or len(symbol) > MAX_SYMBOL_LENGTH:
            raise ReadError(
                f"{symbol[:40]!r} cannot be a symbol: it is blank, unprintable or too long."
            )
    return symbols
