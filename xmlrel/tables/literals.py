"""Which type a set of values has, and how one value is read as a type that was stated."""

import math
import re
from collections.abc import Callable, Collection
from datetime import date, datetime
from decimal import Decimal
from typing import Any

from xmlrel.xpath.values import to_string

_INTEGER = r"(?:-?[1-9][0-9]*|0)"
_FRACTION = r"-?(?:0|[1-9][0-9]*)?\.[0-9]+"
_POWER = r"-?(?:(?:0|[1-9][0-9]*)(?:\.[0-9]+)?|\.[0-9]+)[eE][-+]?[0-9]{1,3}"
_DATE = r"[0-9]{4}-[0-9]{2}-[0-9]{2}"
_TIME = rf"{_DATE}[T ](?:[01][0-9]|2[0-3]):[0-9]{{2}}(?::[0-9]{{2}}(?:\.[0-9]{{1,6}}0*)?)?"
_ZONE = r"(?:Z|[-+](?:0[0-9]|1[0-4]):[0-5][0-9])"
_EXACT_DIGITS = 15
"""A double holds any decimal of this many digits."""
_INT64 = range(-(2**63), 2**63)
_BOOLEANS = {"true": True, "false": False, "1": True, "0": False}


def _all(pattern: str, joined: str) -> bool:
    """One match over many values, each ended by NUL, is several times faster than a match for each."""
    return re.fullmatch(f"(?:{pattern}\0)*", joined) is not None


def type_of_texts(texts: Collection[str]) -> str:
    """The type that holds all of these texts, none of them empty, without changing any.

    `long` is an integer that may not share a column with reals, and a time's type ends with its zone.
    """
    if next(iter(texts))[0] not in "0123456789-.tf":
        return "text"
    joined = "\0".join(texts) + "\0"
    if joined.count("\0") != len(texts):
        return "text"
    if _all(_INTEGER, joined):
        if (longest := max(map(len, texts))) <= _EXACT_DIGITS:
            return "integer"
        return _type_of_integers(list(map(int, texts))) if longest <= 20 else "text"
    if _all(f"(?:{_FRACTION}|{_INTEGER}|{_POWER})", joined):
        is_short = max(map(len, texts)) <= _EXACT_DIGITS and "e" not in joined and "E" not in joined
        return "real" if is_short or all(map(_survives_a_double, texts)) else "text"
    if _all("(?:true|false)", joined):
        return "boolean"
    if _all(_DATE, joined):
        return "date" if _all_parse(date.fromisoformat, texts) else "text"
    zone = zone_of(next(iter(texts)))
    if _all(_TIME + (r"(?:Z|[-+]00:00)" if zone == "Z" else re.escape(zone)), joined):
        at_an_end = zone not in ("", "Z") and ("0001-01-01" in joined or "9999-12-31" in joined)  # UTC may overflow.
        return f"timestamp{zone}" if not at_an_end and _all_parse(datetime.fromisoformat, texts) else "text"
    return "text"


def type_of_numbers(numbers: Collection[float], *, narrow: bool) -> str:
    """Every number of XPath is a double, so `narrow` makes integers of those that are whole."""
    integers = [n for n in numbers if isinstance(n, int) or (narrow and n.is_integer() and abs(n) <= 2**53)]
    whole = _type_of_integers(list(map(int, integers)))
    return whole if len(integers) == len(numbers) else widened(whole, "real")


def widened(one: str | None, other: str) -> str:
    """The type that holds the values of both."""
    if one is None or one == other:
        return other
    if "integer" in (one, other) and (wider := other if one == "integer" else one) in ("long", "real"):
        return wider
    return "text"


def zone_of(time: str) -> str:
    found = re.search(rf"{_ZONE}\Z", time[-6:])
    return "" if not found else "Z" if found[0].endswith("00:00") else found[0]


def as_text(value: Any) -> str:
    return value.hex() if isinstance(value, bytes) else str(value) if type(value) is int else to_string(value)


def read_as(stated: str, value: Any) -> Any:
    """One value as a stated type, or a ValueError. Who states a type accepts padding, a plus sign and rounding."""
    if stated == "text":
        return as_text(value)
    if stated == "real" and isinstance(value, float):
        return value
    if not (text := as_text(value).strip(" \t\r\n")):
        return None
    if stated == "integer" and (whole := re.fullmatch(r"([-+]?[0-9]+)(?:\.0*)?", text)) and int(whole[1]) in _INT64:
        return int(whole[1])
    if stated == "real" and re.fullmatch(r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?", text):
        if math.isfinite(number := float(text)):
            return number
    elif stated == "boolean" and text.lower() in _BOOLEANS:
        return _BOOLEANS[text.lower()]
    elif stated == "date" and re.fullmatch(_DATE, text):
        date.fromisoformat(text)
        return text
    elif stated == "timestamp" and re.fullmatch(f"{_DATE}|{_TIME}{_ZONE}?", text):
        datetime.fromisoformat(text)
        return text
    raise ValueError(text)


def _type_of_integers(integers: Collection[int]) -> str:
    low, high = min(integers, default=0), max(integers, default=0)
    return "integer" if max(-low, high) <= 2**53 else "long" if low in _INT64 and high in _INT64 else "text"


def _survives_a_double(text: str) -> bool:
    if text.lstrip("-").isdigit():
        return len(text) <= 17 and abs(int(text)) <= 2**53
    return Decimal(repr(float(text))) == Decimal(text)


def _all_parse(parse: Callable[[str], object], texts: Collection[str]) -> bool:
    try:
        return all(map(parse, texts))
    except ValueError:
        return False
