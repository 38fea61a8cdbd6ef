"""Chooses the columns that give each row's time, among all those that hold dates or times."""

import numpy as np

from fdb.sources.files import column_names, time_text
from fdb.sources.files.action_columns import action_kind
from fdb.sources.files.header import Header
from fdb.sources.files.options import ReadOptions
from fdb.sources.files.time_formats import epoch_unit, usual_style
from fdb.sources.files.unnamed_columns import may_be_times


def choose_time_columns(
    header: Header, roles: dict[str, int], options: ReadOptions, *, keep_date: bool
) -> dict[str, int]:
    """Return `roles` with the best choice of a time column, or of a date and a time of day.

    A column that needs no zone is best. With `keep_date`, the user's date column is kept.
    """
    others = {role: i for role, i in roles.items() if role not in ("time", "date")}
    named = [roles[role] for role in ("time", "date") if role in roles]
    unnamed = [
        i
        for i, name in enumerate(header.names)
        if i not in roles.values()
        and not (header.symbols and header.symbols[i])
        and action_kind(name) != "contract"
    ]
    also_named = [i for i in unnamed if column_names.role_name(header.names[i]) == "time"]
    kinds = {i: _time_kind(header.cells(i)) for i in named + unnamed}
    # Unless its name says so, a column of large numbers is more likely ids than times.
    large_numbers = [i for i in unnamed if i not in also_named and kinds[i] == "epoch"]
    times = [i for i in large_numbers if may_be_times(header, i)]
    is_only_time = len(times) == 1 and not any(kinds[i] for i in kinds.keys() - large_numbers)
    kinds |= {i: None for i in large_numbers if not (is_only_time and i in times)}
    candidates = named + also_named or ([] if "end" in roles else unnamed)
    if "end" in roles and not keep_date and "clock" not in kinds.values():
        # Beside a bar's end, a plain timestamp may be that end again, or the time of the download.
        starts = [i for i in candidates if kinds[i] and column_names.says_start(header.names[i])]
        # Beside a period's start and end, the open's and close's times are those of trades.
        starts.sort(key=lambda i: "open" in header.names[i].lower())
        ends = [i for i in unnamed if column_names.role_name(header.names[i]) == "end"]
        others["end"] = min([roles["end"], *ends], key=lambda i: "clos" in header.names[i].lower())
        is_end = [header.cells(i) == header.cells(others["end"]) for i in candidates]
        if starts or (is_end and all(is_end)):
            return others | {"time": starts[0] if starts else others["end"]}

    def first(columns: list[int], *accepted_kinds: str) -> int | None:
        """Return the first of the columns whose times are of an accepted kind, or None."""
        return next((i for i in columns if kinds[i] in accepted_kinds), None)

    date = roles["date"] if keep_date else first(candidates + unnamed, "date")
    clock = first(named + unnamed, "clock")
    if clock is None and "time" in roles and kinds[roles["time"]] is None:
        clock = roles["time"]
    is_described = bool(options.time_format or options.time_unit)
    full_time = first(candidates, "epoch", "zoned")
    if full_time is None:
        full_time = first(candidates, "naive")
    in_utc = first([i for i in candidates if column_names.says_utc(header.names[i])], "naive")
    if full_time is not None and in_utc is not None and not is_described:
        is_local_twin = kinds[full_time] == "naive" and _is_twin(header, full_time, in_utc)
        # A bar may have the timestamp of its last trade beside its own.
        is_last_trade = "high" in roles and kinds[full_time] == "epoch"
        if is_local_twin or (is_last_trade and _is_irregular(header, full_time, in_utc)):
            full_time = in_utc
    if full_time is not None and date is not None and "close" in roles:
        # A stamp that has fewer values than the date is that of the download, or of a revision.
        n_times, n_dates = (len({*header.cells(i)}) for i in (full_time, date))
        full_time = full_time if n_times >= n_dates else None
    if full_time is not None and not keep_date and not (is_described and clock is not None):
        return others | {"time": full_time}
    if clock is not None and date is None:
        date = roles.get("date")
    if clock is not None and date is not None:
        return others | {"date": date, "time": clock}
    if not named and date is None and "end" in roles:
        return others | {"time": roles["end"]}
    best_column = next((i for i in (clock, date, *named) if i is not None), None)
    return others if best_column is None else others | {"time": best_column}


def _is_twin(header: Header, column: int, in_utc: int) -> bool:
    """Return True if a column's name has all the words of another's, apart from UTC or GMT."""
    words, utc_words = ({*column_names.split_words(header.names[i])} for i in (column, in_utc))
    return utc_words - {"utc", "gmt"} <= words


def _is_irregular(header: Header, column: int, labels: int) -> bool:
    """Return True if a column of counts has no usual step, and one of `labels` has no repeats."""
    steps = np.diff(header.numbers([column])[0])
    return len({*steps}) > len(steps) / 2 and len({*header.cells(labels)}) == len(header.rows)


def _time_kind(cells: list[str]) -> str | None:
    """Classify a column's cells as "date", "zoned", "naive", "clock" or "epoch" times, or None."""
    cells = time_text.span_starts(cells)
    if usual_style(cells):
        matches = [match for _, match in filter(None, map(time_text.match_date, cells))]
        if not any(int(match["hour"] or 0) or int(match["minute"] or 0) for match in matches):
            return "date"
        return "zoned" if matches[0]["sign"] or matches[0]["zone"] else "naive"
    if cells and sum(map(time_text.is_clock, cells)) >= len(cells) / 2:
        return "clock"
    return "epoch" if epoch_unit(cells) else None
