"""How some values are spread: the commonest of them, or a histogram if all are numbers or all are dates."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from hashlib import blake2b
from itertools import count

from xmlrel.tables.literals import read_as

_BARS = 20
_LABEL = 200
_DIGITS = 24
_MOST_CHARACTERS = 20_000_000
"""Reading stops after about this many, so that a root element costs no more than a leaf."""


@dataclass(frozen=True)
class Bar:
    label: str
    count: int


@dataclass(frozen=True)
class Distribution:
    kind: str
    """What the bars count: "values", or ranges of "numbers" or "dates"."""
    bars: list[Bar]
    read: int
    is_partial: bool
    """Whether there are more values than were read."""
    distinct: int
    empty: int
    """Values that are blank, and in no bar."""


def distribution(pieces: Iterable[tuple[str, bool]], limit: int | None) -> Distribution:
    """Each value comes in pieces, with whether that is its last."""
    counts, read, size, is_partial = Counter[str](), 0, 0, False
    parts: list[str] = []
    for piece, is_last in pieces:
        if is_partial := read == limit or size > _MOST_CHARACTERS:
            break
        parts.append(piece)
        size += len(piece)
        if is_last:
            text, parts, read = "".join(parts).strip(), [], read + 1
            counts[text if len(text) <= _LABEL else f"{text[:_LABEL]}…\0{blake2b(text.encode()).hexdigest()}"] += 1
    empty = counts.pop("", 0)
    kind, bars = _bars(counts)
    return Distribution(kind, bars, read, is_partial, len(counts), empty)


def _bars(counts: Counter[str]) -> tuple[str, list[Bar]]:
    if numbers := _parsed(counts, "real"):
        return "numbers", list(_number_bars([(Decimal(text), times) for text, times in numbers.items()]))
    if times := _parsed(counts, "timestamp"):
        written = [(datetime.fromisoformat(text).replace(tzinfo=None), each) for text, each in times.items()]
        return "dates", _date_bars(written, has_clock=all(":" in text for text in times))
    commonest = sorted(counts.items(), key=lambda item: (-item[1], item[0]))[:_BARS]
    return "values", [Bar(text.partition("\0")[0], times) for text, times in commonest]


def _parsed(counts: Mapping[str, int], kind: str) -> Mapping[str, int]:
    """The counts, if all the values are of that type. A leading zero, or very many digits, make a code."""
    try:
        for text in counts:
            value = read_as(kind, text)
            is_code = (text[0] == "0" and text[1:2].isdigit()) or len(text) > _DIGITS
            if kind == "real" and (is_code or (not value and "e" in text.lower())):
                return {}
    except ValueError:
        return {}
    return counts


def _number_bars(numbers: list[tuple[Decimal, int]]) -> Iterator[Bar]:
    """Ranges of a round width. Each holds its lower end, and not its upper, unless all the numbers are whole."""
    low, high = min(numbers)[0], max(numbers)[0]
    if low == high:
        yield Bar(str(low), sum(times for _, times in numbers))
        return
    is_whole = all(number == number.to_integral_value() for number, _ in numbers)
    power = (high - low).adjusted() - 2
    widths = (Decimal(m).scaleb(e) for e in count(max(power, 0) if is_whole else power) for m in (1, 2, 5))
    width = next(each for each in widths if (high - low) / each <= _BARS)
    bins = Counter[int]()
    for number, times in numbers:
        bins[math.floor(number / width)] += times
    for at in range(math.floor(low / width), math.floor(high / width) + 1):
        start, end = at * width, (at + 1) * width - is_whole
        yield Bar(_written(start) if start == end else f"{_written(start)} to {_written(end)}", bins[at])


def _written(number: Decimal) -> str:
    return f"{number:f}" if abs(number.adjusted()) < 20 else f"{number.normalize():e}"


def _date_bars(times: list[tuple[datetime, int]], has_clock: bool) -> list[Bar]:
    """By the finest unit that fits. A time counts as it is written, whatever its zone."""
    first, last = min(times)[0], max(times)[0]
    scales = _CLOCK_SCALES * has_clock + _CALENDAR_SCALES
    place, label = next(scale for scale in scales if scale[0](last) - scale[0](first) < 2 * _BARS)
    bins = Counter[int]()
    for time, each in times:
        bins[place(time)] += each
    return [Bar(label(at), bins[at]) for at in range(place(first), place(last) + 1)]


_Scale = tuple[Callable[[datetime], int], Callable[[int], str]]
"""The number of the bar that a time is in, and a bar's label."""


def _minutes(width: int) -> _Scale:
    """A bar is named by its start."""
    step = timedelta(minutes=width)
    return lambda time: (time - datetime.min) // step, lambda at: (datetime.min + at * step).isoformat(" ", "minutes")


def _years(width: int) -> _Scale:
    return lambda time: time.year // width, lambda at: f"{at * width} to {(at + 1) * width - 1}"


_CLOCK_SCALES = [_minutes(width) for width in (1, 10, 60, 360)]
_CALENDAR_SCALES: list[_Scale] = [
    (datetime.toordinal, lambda at: date.fromordinal(at).isoformat()),
    (lambda time: time.year * 12 + time.month - 1, lambda at: f"{at // 12:04}-{at % 12 + 1:02}"),
    (lambda time: time.year, str),
    *(_years(width) for width in (2, 5, 10, 20, 50, 100, 200, 500)),
]
