"""Says what the columns of a file of actions mean, and refuses one whose meaning is unknown."""

import re

from fdb.common.text import format_list
from fdb.sources.files import column_names
from fdb.sources.files.numbers import is_null_word
from fdb.sources.reference_data.columns import (
    NOTE_NAMES,
    VENDOR_SYMBOL_NAMES,
    Vocabulary,
    classify_cells,
    name_key,
)
from fdb.sources.reference_data.table import ReferenceTable

EX_DATE_NAMES = """exdate exdividenddate exdivdate dividendexdate exeffdate exeffectivedate exdt
    exday extag exdividend"""
# A `value` is of the kind that the row's `type` says. These names are a dividend's without one.
CASH_NAMES = "amount cashamount amountpershare cash cashrate grossamount betrag"
AMOUNT_ROLES = ("split", "dividend", "adjustment", "value", "ratio", "split_from", "split_to")
VOCABULARY = Vocabulary(
    {
        "symbol": VENDOR_SYMBOL_NAMES,
        "day": f"""day {EX_DATE_NAMES} executiondate splitdate effectivedate rolldate date tradedate
            datetime timestamp time datum fecha data""",
        "split": "split splits stocksplit stocksplits splitratio splitfactor splitcoefficient",
        "dividend": """dividend dividends div divs divcash cashdividend cashdividends cashdiv divamt
            dividendamount divamount dividendpershare dps dividendrate distribution dividende
            dividendo grossrate unadjustedvalue""",
        "adjustment": "adjustment adjustments",
        "value": f"value {CASH_NAMES} rate",
        "ratio": "ratio",
        "split_from": "splitfrom fromfactor oldrate oldshares sharesbefore denominator from",
        "split_to": "splitto tofactor newrate newshares sharesafter numerator to",
        "type": """type action actiontype kind event eventtype catype corporateaction
            corporateactiontype dividendtype distributiontype""",
    },
    required=[["day"], AMOUNT_ROLES],
    example="symbol,day,split,dividend",
)
_HARMLESS = re.compile(
    rf"{NOTE_NAMES}|name|description|label|exchange|mic(code)?|.*figi|frequency|period|year"
    r"|.*yield.*|runid|quarter|fiscal(year|quarter|period)|(corporate)?actionid"
)
# These dates are never the ex-date.
_OTHER_DATE = re.compile(
    r"(dateof)?(pay|record|declar|announce|process|settle|bookclos|update|create|issued|zahl).*"
)
_CURRENCY = re.compile(r".*(currency|ccy|wahrung|waehrung|devise).*|curr?|units?")
_HOLDING = re.compile(r"quantity|qty|shares(held)?|position|holding|stuck|stueck|anzahl")
# A suffix such as .L or .TO marks a listing outside the United States. A class of shares does not.
_FOREIGN_SYMBOL = re.compile(r".+\.(?!(US|A|B|C)$)[A-Z]+|\d+")


def check_unused_columns(table: ReferenceTable) -> None:
    """Refuse the columns without a role that could change what the rows mean.

    Those have numbers, codes, a currency or a date that may be the ex-date. Notes are passed over.
    """
    is_day_certain = name_key(table.name("day")) in ["day", *EX_DATE_NAMES.split()]
    refused = {}
    for column, cells in table.unused_columns():
        name = table.names[column]
        key, values = name_key(name), sorted({cell for cell in cells if not is_null_word(cell)})
        if not values or _is_harmless(name):
            continue
        kind = classify_cells(values)
        if _OTHER_DATE.fullmatch(key) and (kind == "dates" or key.endswith("date")):
            continue
        if _CURRENCY.fullmatch(key):
            if values != ["USD"] or any(map(_FOREIGN_SYMBOL.fullmatch, set(table.symbols()))):
                refused[column] = (
                    f"gives a currency ({format_list(values)}), and fdb converts none",
                    "Make sure that each dividend is in the unit of its prices, such as pence, "
                    "and delete the column.",
                )
        elif kind == "dates" and (key in EX_DATE_NAMES.split() or not is_day_certain):
            refused[column] = (
                f"has other dates than {table.name('day')!r}, and either may be the ex-date",
                "Keep only the one with the ex-date, and name it day.",
            )
        elif kind == "numbers" and _HOLDING.fullmatch(key) and "dividend" not in table.roles:
            refused[column] = (
                "gives a number of shares, so the amounts may be for a whole holding",
                "Make sure that each dividend is for one share, and delete the column.",
            )
        elif kind and kind != "dates":
            refused[column] = (
                f"has {kind} ({format_list(values)}) that fdb would not use",
                "If it is the symbol, split, dividend or adjustment, name it so.",
            )
    if refused:
        table.refuse_columns([*refused], *next(iter(refused.values())))


def has_prices(table: ReferenceTable) -> bool:
    """Return True if the table has a column of closes, as a daily export does."""
    return any(column_names.role_name(name) == "close" for name in table.names)


def _is_harmless(name: str) -> bool:
    """Return True if a column's name shows that it cannot change the meaning of an action."""
    key = name_key(name)
    price_role = column_names.role_name(re.sub(r"(?i)^adj(usted)?[ _.]*", "", name))
    is_price = price_role in (*column_names.BAR_ROLES, "price") and len(key) > 1
    is_identifier = key in VENDOR_SYMBOL_NAMES.split()
    is_note = bool(_HARMLESS.fullmatch(key))
    return is_price or is_identifier or is_note or key.endswith("volume")
