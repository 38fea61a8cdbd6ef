"""Finds the new and changed files of a drop folder, and has them loaded."""

import glob
import hashlib
from collections.abc import Collection, Mapping
from dataclasses import replace
from datetime import timedelta
from functools import cache
from pathlib import Path

from fdb.common import times
from fdb.common.errors import InputError
from fdb.market.calendars.calendar import Calendar
from fdb.sources.destination import Destination, EarlierLoad, LoadedFiles
from fdb.sources.feeds.settings import SYMBOL_FIELD, DropFolder
from fdb.sources.files.discovery import matching_files, strip_suffixes
from fdb.sources.files.inputs import PriceFile
from fdb.sources.files.source_errors import add_source_advice


def pull_own_files(source: DropFolder, destination: Destination) -> None:
    """Load the new and changed files of one instrument. A bad file does not stop the others."""
    (symbol,) = destination.calendars
    loads = destination.all_loads(symbol)
    folder = _Folder(source, destination)
    pattern = source.files.replace(SYMBOL_FIELD, glob.escape(symbol))
    for path in matching_files(pattern, destination.folder):
        with destination.isolate([symbol]):
            file = PriceFile(path, source.reading_options(), symbol)
            earlier = loads.get(file.source)
            folder.load(file, [symbol], {symbol: earlier} if earlier else {})


def pull_shared_files(source: DropFolder, destination: Destination) -> None:
    """Load the new and changed files of several instruments, reading each file once.

    A file that is named after a member is that member's. Any other must name its instruments.
    """
    symbols = sorted(destination.calendars)
    folder = _Folder(source, destination)
    # The first member's loads also record which files were searched, and for which members.
    searches = destination.all_loads(symbols[0])
    members = hashlib.sha256("\n".join(symbols).encode()).hexdigest()
    for path in matching_files(source.files, destination.folder):
        stem = strip_suffixes(path.name)
        is_own = stem in destination.calendars
        with destination.isolate([stem] if is_own else symbols):
            file = PriceFile(path, source.reading_options(), stem if is_own else None)
            if is_own:
                folder.load(file, [stem], destination.last_loads({stem: file.source}))
                continue
            address = f"{file.source}#members"
            search = {"kind": "a search for members", "stamp": file.stamp(), "members": members}
            is_searched = address in searches and searches[address].reading == search
            if is_searched and not destination.is_recheck:
                continue
            earlier = destination.last_loads(dict.fromkeys(symbols, file.source))
            loaded = folder.load(file, symbols, earlier)
            if loaded and not (loaded.symbols or loaded.has_unfinished_bars or earlier):
                destination.note(symbols[0], f"{path.name} has no prices of any member.")
            if not is_searched and not (loaded and loaded.has_unfinished_bars):
                destination.record(symbols[0], address, search)


class _Folder:
    """Decides for which instruments a drop folder's file has to be loaded, and how."""

    def __init__(self, source: DropFolder, destination: Destination) -> None:
        self._source, self._destination = source, destination
        self._retracted = destination.retracted_digests()

    def load(
        self, file: PriceFile, symbols: Collection[str], earlier: Mapping[str, EarlierLoad]
    ) -> LoadedFiles | None:
        """Load a file for those symbols that lack its present content, or return None if none do.

        `earlier` has each symbol's last load of it. A changed file replaces its span of time, and
        a retracted one is skipped.
        """
        destination = self._destination
        stamp, digest = file.stamp(), cache(file.sha256)

        def is_current(symbol: str) -> bool:
            if (load := earlier.get(symbol)) is None:
                return False
            is_untouched = not destination.is_recheck and load.reading.get("stamp") == stamp
            calendar = destination.calendars[symbol]
            is_same = is_untouched or load.sha256 == digest()
            return is_same and not _has_closing_bar_left(load, file.path, calendar)

        wanted = {symbol for symbol in symbols if not is_current(symbol)}
        if wanted and self._retracted:
            for symbol in sorted(wanted.intersection(self._retracted.get(digest(), ()))):
                destination.note(symbol, f"{file.path.name} was retracted, and is passed over.")
                wanted.remove(symbol)
        if not wanted:
            return None
        if not wanted.isdisjoint(earlier):
            file = replace(file, options=file.options.model_copy(update={"replace": True}))
        try:
            return destination.load_files(
                [file if file.symbol else replace(file, selection=wanted)]
            )
        except InputError as error:
            raise InputError(add_source_advice(str(error), self._source)) from None


def _has_closing_bar_left(earlier: EarlierLoad, path: Path, calendar: Calendar) -> bool:
    """Return True if a load left out a bar as unfinished, though the close had cut it short.

    That is so if the file was written while the market was closed, and so may never change again.
    """
    if not earlier.reading.get("unfinished_bars"):
        return False
    written = path.stat().st_mtime_ns // 1000
    day, margin = times.to_utc_date(written), timedelta(days=1)
    sessions = calendar.sessions(day - margin, day + margin)
    return not any(open <= written < close for session in sessions for open, close in session.spans)
