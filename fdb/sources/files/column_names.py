"""Recognises the role of a column, such as time or close, from what vendors call it."""

import re
import unicodedata
from functools import lru_cache

# Each role's names are in order of preference, in lower case, without accents or punctuation.
_VOCABULARY = {
    "time": """opentime timestamp datetime tsevent transacttime tradetime exchangetime eventtime
        time ts dt unix unixtime unixtimestamp epoch gmttime localtime starttime start timeopen
        timeperiodstart siptimestamp timem executedat createdat t zeit uhrzeit zeitstempel heure
        hora ora czas godzina tijd время 时间 時間 時刻 日時""",
    "date": """date tradedate tradingdate tradingday dtyyyymmdd observationdate day datum data fecha
        tarih дата 日期 日付 traddt 일자 날짜 datadate dlycaldt""",
    "end": "closetime endtime timeclose timeperiodend",
    "close": """close closelast closeprice closingprice priceclose c adjclose adjustedclose settle
        settlement schluss schlusskurs cloture cierre fechamento chiusura slot zamkniecie закрытие
        收盘 收盘价 終値 clspric closing endprice settleprice settlementprice 收盤價 종가 kapanis
        kapanisfiyati prccd""",
    "price": """price last lastprice tradeprice px pxlast lasttrade ltp mid midprice p kurs preis
        zuletzt prix cours dernier precio ultimo preco prezzo koers cena цена 价格 価格 prc trdprc1
        obsvalue""",
    "open": """open openprice priceopen o eroffnung eroeffnung erster ouverture apertura abertura
        otwarcie открытие 开盘 开盘价 始値 opnpric opening startprice firsttradeprice 開盤價 시가
        acilis acilisfiyati openprc prcod""",
    "high": """high highprice pricehigh h max hoch plushaut maximo maxima massimo najwyzszy максимум
        最高 最高价 高値 hghpric highest 最高價 고가 high1 askhi prchd""",
    "low": """low lowprice pricelow l min tief plusbas minimo minima najnizszy минимум 最低 最低价
        安値 lwpric lowest 最低價 저가 low1 bidlo prcld""",
    "bid": "bid bidprice bidpx bestbid bestbidprice geld bids",
    "ask": "ask askprice askpx bestask bestaskprice offer ofr brief asks",
    "size": """size qty quantity volume tickvol vol amount shares lastsize tradesize basevolume
        tickvolume v sz volumen menge stuck stucke stueck quantite cantidad wolumen объем 成交量
        出来高 tottrdqty ttltrdqnty ttltradgvol noofshares noofshrs numberofshares 成交股數 거래량
        acvoluns cshtrd""",
    "id": "tradeid aggtradeid id tid trdmatchid execid",
    "symbol": """symbol ticker sym symroot instrument pair ric isin asset coin security contract
        stock product productid instrumentname instid tradingsymbol rawsymbol code name tckrsymb
        tickersymbol tscode secid tic seriesid currencypair 股票代码 证券代码""",
}
_RANKED = {
    name: (role, rank)
    for role, names in _VOCABULARY.items()
    for rank, name in enumerate(names.split())
}
PRICE_ROLES = ("close", "price", "open", "high", "low", "bid", "ask")
BAR_ROLES = ("open", "high", "low", "close")
# A file with bars of both bids and asks has these.
SIDED_ROLES = tuple(f"{side}_{part}" for side in ("bid", "ask") for part in BAR_ROLES)
# A name that is recognised only by its separate words has this rank, which is the worst.
RANK_BY_WORDS = 3 * len(_RANKED)
_NEUTRAL = re.compile(
    "trade|bar|candle|kline|window|period|interval|bucket|created|executed|exec|execution|fill|deal"
    "|match|exchange|market|spot|dayahead|best|at|of|level|0|00|1|px|traded|dly|rate"
)
_TIME_WORDS = {"time", "timestamp", "ts", "datetime", "date", "utc", "gmt", "ms", "us", "ns"}
_PART = r"(?P<part>open|high|low|close|[ohlc])"
_SIDE = r"(?P<side>bid|ask|mid)"

_UNIT_IN_BRACKETS = r"(?<=\S)\s*[(\[].*[)\]]$"
_TIME_UNIT = r"(?P<unit>s|sec|secs|seconds|ms|millis|milliseconds|us|microseconds|ns|nanoseconds)"
_SINCE_MIDNIGHT = re.compile(f"{_TIME_UNIT}(since|after|from)midnight")
_SCALE = re.compile(r"(?P<name>[a-z]+?)(x(?P<factor>10+)|e(?P<power>\d))")
_QUALIFIER = re.compile(r"(utc|gmt|est|et|cet|ms|us|ns|usdt?|eur|gbp|jpy|btc|eth)$")


def normalise(name: str) -> str:
    """Return a name in lower case, without accents, punctuation, or a unit in brackets."""
    name = re.sub(_UNIT_IN_BRACKETS, "", name)
    name = re.sub(r"^\d\. ", "", name)  # Alpha Vantage numbers its columns, as in "4. close".
    letters = unicodedata.normalize("NFKD", name.lower().replace("ł", "l"))
    return "".join(letter for letter in letters if letter.isalnum())


@lru_cache(maxsize=4096)
def role_and_rank(name: str) -> tuple[str, int] | None:
    """Return the role that a column's name suggests and the name's rank, or None if it is unknown.

    Among names for one role, a lower rank is preferred.
    """
    word = normalise(name)
    if word in _RANKED:
        return _RANKED[word]
    if _SINCE_MIDNIGHT.fullmatch(word):
        return "time", 0
    scaled = _SCALE.fullmatch(word)
    stem = scaled["name"] if scaled else _QUALIFIER.sub("", word)
    if len(stem) > 1 and stem in _RANKED:
        role, rank = _RANKED[stem]
        return role, rank + len(_RANKED)
    by_words = _role_by_words(split_words(name))
    return (by_words, RANK_BY_WORDS) if by_words else None


def role_name(name: str) -> str:
    """Return the role that a column's name suggests, or an empty string if it is unknown."""
    return (role_and_rank(name) or ("",))[0]


def split_words(name: str) -> list[str]:
    """Split a column's name into lower-case words, at punctuation and in camelCase."""
    name = re.sub(r"(?i)day.ahead", "dayahead", re.sub(_UNIT_IN_BRACKETS, "", name))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())


def _role_by_words(words: list[str]) -> str | None:
    """Return the role that the words of a name such as window_start or bid_px_00 suggest, or None.

    Words that do not change the sense, such as window, are ignored.
    """
    keywords = [word for word in words if not _NEUTRAL.fullmatch(word)]
    if keywords != ["price"]:
        keywords = [word for word in keywords if word != "price"]
        if not keywords and "px" in words:
            keywords = ["price"]
    others = set(keywords) - _TIME_WORDS
    has_time = bool(set(keywords) & _TIME_WORDS)
    if (has_time and not others) or others in ({"start"}, {"begin"}):
        return "time"
    if others == {"end"} or (has_time and others in ({"close"}, {"closing"}, {"stop"})):
        return "end"
    if has_time:
        return "time" if others in ({"open"}, {"opening"}) else None
    word = "".join(keywords)
    if sided := re.fullmatch(_SIDE + _PART, word) or re.fullmatch(_PART + _SIDE, word):
        part = _RANKED[sided["part"]][0]
        return part if sided["side"] == "mid" else f"{sided['side']}_{part}"
    role = _RANKED.get(word, ("",))[0]
    return role if len(word) > 1 and role in (*PRICE_ROLES, "size") else None


def is_field_name(name: str) -> bool:
    """Return True if a name, just as it stands, is that of a price or a size."""
    return _RANKED.get(normalise(name), ("",))[0] in (*PRICE_ROLES, "size")


def is_qualified(name: str) -> bool:
    """Return True if a name is a known one followed by a unit, as close_USD is."""
    return len(_RANKED) <= (role_and_rank(name) or ("", 0))[1] < RANK_BY_WORDS


def scale_from_name(name: str) -> float | None:
    """Return the divisor in a name such as price_x10000 or price_e8, or None if it has none."""
    match = _SCALE.fullmatch(normalise(name))
    if match is None:
        return None
    return float(match["factor"]) if match["factor"] else 10.0 ** int(match["power"])


def unit_since_midnight(name: str) -> str | None:
    """Return the unit (s, ms, us or ns) in a name such as ms_since_midnight, or else None."""
    match = _SINCE_MIDNIGHT.fullmatch(normalise(name))
    if match is None:
        return None
    prefixes = {"mil": "ms", "mic": "us", "nan": "ns", "sec": "s"}
    return prefixes.get(match["unit"][:3], match["unit"])


def says_start(name: str) -> bool:
    """Return True if the name of a column of times says that they are the starts of bars."""
    return bool(re.search("open|start|begin", name.lower()))


def says_utc(name: str) -> bool:
    """Return True if a column's name says UTC or GMT, with no offset after it."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower()
    return bool(re.search(r"(?<![a-z])(utc|gmt)(?![a-z]|\s*[+-]\s*\d|\W*_?offset)", words))


def count_known_names(text: str) -> int:
    """Count the cells of delimited text that are recognised column names."""
    return sum(normalise(word) in _RANKED for word in re.split(r'[,;\t|\n\r"]', text))
