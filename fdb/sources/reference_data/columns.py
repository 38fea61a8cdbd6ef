"""Gives the columns of a reference table their roles, by what vendors and brokers call them."""

import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass

from fdb.common.errors import suggest
from fdb.sources.files import column_names, time_text
from fdb.sources.files.errors import ReadError
from fdb.sources.files.header import Header
from fdb.sources.files.numbers import is_null_word, is_number

SYMBOL_NAMES = "symbol ticker tickers sym instrument"
VENDOR_SYMBOL_NAMES = f"""{SYMBOL_NAMES} symbols tickersymbol tradingsymbol stocksymbol actsymbol
    code stockcode securitycode tscode scripcode epic tidm ric underlying stock security asset isin
    cusip sedol wkn company companyname"""
NOTE_NAMES = r"notes?|comments?|remarks?|memo|why|reason|source|url|link|id|index|unnamed\d*"

# These match the zone or the unit at the end of a column's name, as in Time (ET) or Amount (USD).
_ZONE_SUFFIX = re.compile(
    r"(?<=\w)[ _]*[ _(\[](?P<zone>(?i:(?:utc|gmt)(?:[+-][\d:]+)?|[ecmp][sd]?t|ces?t|bst|jst|ist)"
    r"|[A-Z][a-z]+/\w+)[)\]]?$|(?<=[a-z])(?P<joined>UTC|Utc)$"
)
_PLAIN_UNIT = re.compile(r"(?i)\s*[(\[](\$|usd|per share)[)\]]$")
_CODE = re.compile(r"[A-Z0-9^][A-Z0-9.^=/:_&-]{0,14}( [A-Z]{2}( Equity)?)?|GB[px]|ZAc|ILa")
_QUANTITY = re.compile(r"(?i)[\d.,]+\s*(%|p|c|x|pence|cents?|[ :/-]*(for|to)?[ -]*[\d.,]+)")


@dataclass(frozen=True)
class Vocabulary:
    """The names by which one kind of file calls its columns.

    `names` has each role's names in order of preference, separated by spaces and written as
    `name_key` returns them. A header has a role from each group in `required`, as the header
    `example` does.
    """

    names: Mapping[str, str]
    required: Sequence[Sequence[str]]
    example: str

    def candidates(self, header: Sequence[str], role: str) -> list[int]:
        """Return the columns whose names suit a role, the best first."""
        keys = [*map(name_key, header)]
        return [i for name in self.names[role].split() for i, key in enumerate(keys) if key == name]

    def count_required(self, header: Sequence[str]) -> int:
        """Count the required groups of roles that a row's cells would supply as a header."""
        return sum(any(self.candidates(header, role) for role in group) for group in self.required)

    def assign_roles(
        self, header: Header, chosen: Mapping[str, int | None], ignored: Collection[int]
    ) -> dict[str, int]:
        """Return the column of each role: the one that the user chose, or else the best named."""
        roles = {role: column for role, column in chosen.items() if column is not None}
        for role in self.names:
            for column in self.candidates(header.names, role):
                if role not in {*chosen, *roles} and column not in {*roles.values(), *ignored}:
                    roles[role] = column
        return roles

    def parse_choices(self, header: Header, option: str | None) -> dict[str, int | None]:
        """Parse the option `columns`, such as "day=Stichtag,split=none", into roles."""
        chosen: dict[str, int | None] = {}
        for item in filter(str.strip, (option or "").split(",")):
            role, _, name = (part.strip() for part in item.partition("="))
            if role not in self.names or not name:
                hint = suggest(role, self.names) if name else ""
                raise ReadError(f"in columns, {item!r} is not like ROLE=COLUMN. {hint}".strip())
            chosen[role] = None if name == "none" else header.locate(name, "columns")
        return chosen


def name_key(name: str) -> str:
    """Return a column's name in lower case, without punctuation or a time zone.

    A unit stays in it, so that Dividend (%) and Dividend (pence) are not taken for a dividend.
    """
    is_time = re.search("(?i)time|date|start|zeit", name)
    name = _PLAIN_UNIT.sub("", _ZONE_SUFFIX.sub("", name) if is_time else name)
    spelt = name.replace("%", " percent").translate(str.maketrans("", "", "()[]"))
    return column_names.normalise(re.sub("[£€¥¢]", " currency", spelt))


def zone_in_name(name: str) -> str | None:
    """Return the time zone with which a column's name ends, as Time (ET) does, or else None."""
    match = _ZONE_SUFFIX.search(name)
    return (match["zone"] or match["joined"]) if match else None


def classify_cells(cells: Collection[str]) -> str | None:
    """Return "dates", "times", "numbers" or "codes" if half of a column's values are, or else None.

    None means that the column has plain notes, or nothing but blanks and zeros.
    """
    values = {cell for cell in cells if not is_null_word(cell) and cell.strip("0.,")}
    tests: dict[str, Callable[[str], object]] = {
        "dates": time_text.match_date,
        "times": time_text.is_clock,
        "numbers": lambda cell: is_number(cell) or _QUANTITY.fullmatch(cell),
        "codes": _CODE.fullmatch,
    }
    kinds = [next((kind for kind, test in tests.items() if test(cell)), None) for cell in values]
    found = [kind for kind in kinds if kind]
    return max(tests, key=found.count) if found and 2 * len(found) >= len(kinds) else None
