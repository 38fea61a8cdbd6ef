"""Parses numbers as people and spreadsheets write them."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from hashlib import blake2b

import polars as pl

from fdb.market.prices.records import NO_ID
from fdb.sources.files.errors import ReadError, quoted

_NULL = r"(?i)^(|null|none|nil|nan|undefined|n[./]?a\.?|#n/?a( .*)?|nd|-{1,3}|\.|\\n)$"
# For prices in fractions, these match the count of 32nds or 8ths and the digit that may follow it.
_FRACTIONS = {"32nds": r"([0-2][0-9]|3[01])([0-35-8+]?)", "8ths": r"([0-7])()"}
# By the convention of US Treasury quotes, that last digit adds so many eighths of a 32nd.
_PARTS_OF_32ND = {"": 0, "+": 4, "0": 0, "1": 1, "2": 2, "3": 3, "5": 4, "6": 5, "7": 6, "8": 7}

_CODES = "USD|USDT|EUR|GBP|JPY|CHF|CAD|AUD|CNY|HKD|INR|BRL|PLN|RUB|SEK|NOK|DKK|zł|kr"
_CURRENCY = f"(?:{_CODES}|[A-Z]{{0,2}}[$€£¥₹₽₩₿¢￥])"
_DECORATION = f"^\\s*{_CURRENCY}?\\s*|\\s*{_CURRENCY}?\\s*$"
_GAPS = " \u00a0\u202f\u2009'\u2019"
_MULTIPLES = {"K": 1e3, "k": 1e3, "M": 1e6, "B": 1e9}


def _number_pattern(decimal: str) -> str:
    """Return a regular expression for a number with this decimal mark and optional digit groups."""
    mark = re.escape(decimal)
    group_mark = f"[{',' if decimal == '.' else '.'}{_GAPS}]"
    whole = f"(?:[0-9]+|[1-9][0-9]{{0,2}}(?:{group_mark}[0-9]{{2,3}})*{group_mark}[0-9]{{3}})"
    return f"^[+-]?(?:{whole}(?:{mark}[0-9]*)?|{mark}[0-9]+)(?:[eE][+-]?[0-9]+)?$"


_PATTERNS = {decimal: _number_pattern(decimal) for decimal in ".,"}


def possible_decimals(cell: str) -> str:
    """Return the decimal marks under which a cell is a number: "", ".", "," or ".,"."""
    bare = re.sub(_DECORATION, "", cell)
    bare = bare[:-1] if bare[-1:] in _MULTIPLES else bare
    return "".join(mark for mark, pattern in _PATTERNS.items() if re.match(pattern, bare))


def is_number(cell: str) -> bool:
    """Return True if a cell is a number under either decimal mark, with or without a currency."""
    return bool(possible_decimals(cell))


def is_currency(cell: str) -> bool:
    """Return True if a cell is only the code or the sign of a currency."""
    return bool(re.fullmatch(_CURRENCY, cell))


def is_null_word(cell: str) -> bool:
    """Return True if a cell is empty or is a word for a missing value, such as NaN or N/A."""
    return bool(re.match(_NULL, cell))


def refuse_fractions(cells: Sequence[tuple[int, str]]) -> None:
    """Refuse (line, cell) pairs that mostly look like prices in 32nds or 8ths.

    110'315 is a bond's 110 and 31.5 32nds, unless the apostrophe groups thousands.
    """
    marked = [(line, cell) for line, cell in cells if re.search(r"[0-9]['-][0-9]", cell)]
    for name in _FRACTIONS:
        if len(marked) > len(cells) / 2 and all(
            re.match(_fraction_pattern(name), text) for _, text in marked
        ):
            line, cell = marked[0]
            alternative = ", or --decimal . if the mark groups thousands" if is_number(cell) else ""
            raise ReadError(
                f"{cell} seems to be in {name}. Pass --decimal {name}{alternative}.", line
            )


def _fraction_pattern(name: str) -> str:
    """Return a regular expression for a price in "32nds" or "8ths", with a group for each part."""
    return f"^([0-9]{{1,6}})(?:['-]{_FRACTIONS[name]})?$"


def find_decimal(cells: Iterable[tuple[int, str]], separator: str | None) -> str:
    """Infer a file's decimal mark, "." or ",", by a vote among a sample of (line, cell) pairs.

    Raise `ReadError` if the only marks in the sample might as well group thousands.
    """
    readings = [(line, cell, possible_decimals(cell)) for line, cell in cells]
    votes = Counter(marks for _, _, marks in readings)
    if votes["."] or votes[","]:
        return "." if votes["."] >= votes[","] else ","
    for line, cell, marks in readings:
        # Files with semicolons mostly come from where a point groups thousands.
        if marks and ("," in cell or ("." in cell and separator == ";")):
            raise ReadError(
                f"in {quoted(cell)} the mark may be decimal or may group thousands, and no nearby "
                "row settles it. Pass --decimal . or --decimal ,",
                line,
            )
    return "."


def parse_numbers(cells: pl.Series, decimal: str, *, with_multiples: bool = False) -> pl.Series:
    """Parse cells as floats, with null for any cell that is not a number.

    `decimal` is ".", ",", "32nds" or "8ths". Currency signs and digit groups are ignored. With
    `with_multiples`, the suffixes K, M and B multiply, as in 5.12M.
    """
    if cells.dtype.is_numeric():
        return cells.cast(pl.Float64)
    cells = cells.cast(pl.String)
    if decimal in _FRACTIONS:
        whole, count, part = (
            cells.str.strip_chars().str.extract_groups(_fraction_pattern(decimal)).struct.unnest()
        )
        eighths = part.fill_null("").replace_strict(_PARTS_OF_32ND, return_dtype=pl.Float64)
        fraction = count.cast(pl.Float64).fill_null(0) + eighths / 8
        return whole.cast(pl.Float64) + fraction / (32 if decimal == "32nds" else 8)
    if decimal == ".":
        numbers = cells.cast(pl.Float64, strict=False)
        if numbers.null_count() == cells.null_count():
            return numbers
    bare = cells.str.replace_all(_DECORATION, "")
    multiple = bare.str.tail(1).replace_strict(_MULTIPLES, default=1.0) if with_multiples else None
    if multiple is not None:
        bare = bare.str.replace(f"[{''.join(_MULTIPLES)}]$", "")
    digits = bare.str.replace_all(f"[^0-9eE+\\-{decimal}]", "").str.replace(",", ".", literal=True)
    number: pl.Expr = pl.when(bare.str.contains(_PATTERNS[decimal])).then(
        digits.cast(pl.Float64, strict=False)
    )
    if multiple is not None:
        number = pl.when(multiple == 1).then(number).otherwise((number * multiple).round(6))
    return pl.select(number).to_series()


def is_null(cells: pl.Series) -> pl.Series:
    """Flag the cells that are null, NaN, blank or a word for a missing value."""
    if cells.dtype.is_float():
        return cells.is_nan().fill_null(True)
    return cells.cast(pl.String).str.strip_chars().str.contains(_NULL).fill_null(True)


def parse_ids(cells: pl.Series) -> pl.Series:
    """Parse trade ids as integers: whole numbers as they are, and any other id by a stable hash.

    A hashed id is negative, and a missing one is `NO_ID`.
    """
    if cells.dtype == pl.String or cells.dtype.is_integer():
        ids = cells.cast(pl.Int64, strict=False)
        if not ids.has_nulls() and (ids >= 0).all():
            return ids
    words = cells.cast(pl.String).fill_null("")
    return pl.Series([_parse_id(word.strip()) for word in words], dtype=pl.Int64)


def _parse_id(word: str) -> int:
    """Convert one trade id to an integer, as `parse_ids` does."""
    if is_null_word(word):
        return NO_ID
    if whole := re.fullmatch(r"([0-9]{1,18})(\.0*)?", word):
        return int(whole[1])
    return NO_ID - 1 - (int.from_bytes(blake2b(word.encode(), digest_size=8).digest()) >> 2)
