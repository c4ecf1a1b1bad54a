"""Casts from text (XPath Functions and Operators 3.1, section 19). Each gives None for None, the empty sequence.

A date or dateTime is held as its canonical text. One without a time zone is taken to be in UTC when compared.
"""

import functools
import math
import re
from typing import NoReturn

from xmlrel.errors import XPathError
from xmlrel.xpath.syntax import Scalar
from xmlrel.xpath.values import to_string

_SPACE = " \t\r\n"
_DECIMAL = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)"
_FORMS = {
    "double": rf"{_DECIMAL}(?:[eE][-+]?[0-9]+)?|[-+]?INF|NaN",
    "decimal": _DECIMAL,
    "integer": r"[-+]?[0-9]+",
    "moment": r"(-?(?:[1-9][0-9]{4,8}|[0-9]{4}))-([0-9]{2})-([0-9]{2})"
    r"(?:T([0-9]{2}):([0-5][0-9]):([0-5][0-9](?:\.[0-9]+)?))?(Z|[-+](?:(?:0[0-9]|1[0-3]):[0-5][0-9]|14:00))?",
}
_DAYS_IN_400_YEARS = 146_097


@functools.cache
def _form(name: str) -> re.Pattern[str]:
    return re.compile(_FORMS[name])


def quoted(value: Scalar) -> str:
    text = to_string(value)
    return repr(text[:60] + "..." * (len(text) > 60)) if isinstance(value, str) else text


def _refuse(value: Scalar, target: str, advice: str) -> NoReturn:
    if isinstance(value, str) and not value.strip(_SPACE):
        advice = "leave out blank values first, with [normalize-space()]"
    raise XPathError(f"cannot read {quoted(value)} as xs:{target}; {advice}")


def to_double(value: Scalar | None) -> float | None:
    if not isinstance(value, str):
        return None if value is None else float(value)
    if not _form("double").fullmatch(value.strip(_SPACE)):
        _refuse(value, "double", "number() gives NaN instead, and [number(.) = number(.)] keeps only plain numbers")
    return float(value)


def to_decimal(value: Scalar | None) -> float | None:
    if value is None:
        return None
    if not (_form("decimal").fullmatch(value.strip(_SPACE)) if isinstance(value, str) else math.isfinite(value)):
        _refuse(value, "decimal", "xs:double() reads exponents, and number() gives NaN for what is no number")
    return float(value) + 0.0  # There is no negative zero.


def to_integer(value: Scalar | None) -> float | None:
    if value is None:
        return None
    if not (_form("integer").fullmatch(value.strip(_SPACE)) if isinstance(value, str) else math.isfinite(value)):
        _refuse(value, "integer", "xs:integer(xs:double(...)) drops a fraction, and number() gives NaN for other text")
    number = float(value)
    if isinstance(value, str) and abs(number) >= 2**53 and f"{abs(number):.0f}" != value.strip(_SPACE).lstrip("+-0"):
        _refuse(value, "integer", "numbers are doubles, which would round it; compare it as text, or use xs:double()")
    return float(math.trunc(number))


def to_truth(value: Scalar | None) -> bool | None:
    if not isinstance(value, str):
        return None if value is None else bool(value)
    if (text := value.strip(_SPACE)) not in ("true", "false", "1", "0"):
        _refuse(value, "boolean", "compare it with a string, or test for the node with exists()")
    return text in ("true", "1")


def _day_number(year: int, month: int, day: int) -> int:
    """Days since 1970. The calendar repeats every 400 years, which extends Python's to any year."""
    from datetime import date

    cycles, year = divmod(year - 2000, 400)
    return date(2000 + year, month, day).toordinal() - 719_163 + cycles * _DAYS_IN_400_YEARS


def _day_text(number: int) -> str:
    from datetime import date

    cycles, rest = divmod(number + 719_162, _DAYS_IN_400_YEARS)
    day = date.fromordinal(rest + 1)
    year = day.year + 400 * cycles
    return f"{'-' * (year < 0)}{abs(year):04}-{day.month:02}-{day.day:02}"


def _canonical(value: Scalar, target: str) -> str:
    example = "2024-01-31" if target == "date" else "2024-01-31T23:59:00"
    advice = f"the form is {example}, with or without a time zone; replace() can rearrange other forms"
    if not (isinstance(value, str) and (match := _form("moment").fullmatch(value.strip(_SPACE)))):
        _refuse(value, target, advice)
    year, month, day, hour, minute, second, zone = match.groups("")
    if bool(hour) != (target == "dateTime"):
        _refuse(value, target, "write xs:date(xs:dateTime(...))" if hour else "write xs:dateTime(xs:date(...))")
    try:
        number = _day_number(int(year), int(month), int(day))
    except ValueError:
        _refuse(value, target, "the calendar has no such day")
    text = f"{year}-{month}-{day}"
    if hour == "24" and minute == "00" and not float(second):
        text = _day_text(number + 1) + "T00:00:00"
    elif hour > "23":
        _refuse(value, target, "a day has no such hour")
    elif hour:
        text += f"T{hour}:{minute}:{second[:2]}{second[2:].rstrip('0').rstrip('.')}"
    return text + ("Z" if zone[1:] == "00:00" else zone)


def to_date(value: Scalar | None) -> str | None:
    return None if value is None else _canonical(value, "date")


def to_date_time(value: Scalar | None) -> str | None:
    return None if value is None else _canonical(value, "dateTime")


def _fields(moment: str) -> tuple[str, ...]:
    match = _form("moment").fullmatch(moment)
    assert match, moment
    return match.groups("")


def date_of(moment: str | None) -> str | None:
    return moment and "{0}-{1}-{2}{6}".format(*_fields(moment))


def midnight_of(day: str | None) -> str | None:
    return day and "{0}-{1}-{2}T00:00:00{6}".format(*_fields(day))


def instant(moment: str | None) -> float | None:
    """Seconds from 1970 to the start of a date or dateTime, which tell microseconds apart for some centuries."""
    if moment is None:
        return None
    year, month, day, hour, minute, second, zone = _fields(moment)
    minutes = _day_number(int(year), int(month), int(day)) * 1440 + int(hour or 0) * 60 + int(minute or 0)
    if len(zone) > 1:
        minutes -= int(zone[:3]) * 60 + int(zone[0] + zone[4:])
    return minutes * 60 + float(second or 0)
