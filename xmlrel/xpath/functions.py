"""The function library (XPath 1.0, section 4), the additions from XPath 3.1, and what the checker lowers to.

A function of scalars needs only its entry in FUNCTIONS: the stream engine calls `apply`, and SQL calls it
as a registered helper. A function that reads nodes or the context has no `apply`, and is implemented in
`sql/expressions.py` and `stream/expressions.py`, unless the planner writes it as a path, as it does lang().
"""

import math
import re
from collections.abc import Callable
from functools import lru_cache, partial
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from xmlrel.errors import XPathError
from xmlrel.xpath import casts, sequences
from xmlrel.xpath.regex.functions import compile_pattern, replace, tokenize
from xmlrel.xpath.strings import normalize_space, translate
from xmlrel.xpath.syntax import VALUE_COMPARISONS, Scalar, Type
from xmlrel.xpath.values import COMPARISONS

if TYPE_CHECKING:
    from xmlrel.words.syntax import Search

_TOKEN = re.compile(r"[^ \t\r\n]+")


class Function(NamedTuple):
    result: Type
    parameters: tuple[Type, ...] = ()
    apply: Callable[..., Any] | None = None
    """A sequence is passed as an iterable, which is read at most once, and returned as one."""
    last: Literal["required", "optional", "context", "repeated"] = "required"
    """How the last parameter may be given. One marked "context" defaults to the context node."""
    may_fail: bool = False
    """Whether some values make it raise an XPathError."""
    kind: str | None = None
    """For an item or a sequence, what `analysis.kind_of` says. None if it is that of the first argument."""
    least: int | None = None
    """How many arguments it needs, where more than the last is optional."""

    def parameter(self, index: int) -> Type:
        return self.parameters[min(index, len(self.parameters) - 1)]


def tokens(text: str) -> list[str]:
    """Split at XML white space, which is fewer characters than str.split() knows."""
    return _TOKEN.findall(text)


def _rounding(to_integer: Callable[[float], int]) -> Callable[[float], float]:
    """Infinities and NaN pass through, and a zero keeps the argument's sign."""
    return lambda number: math.copysign(to_integer(number), number) if math.isfinite(number) else number


# floor(x + 0.5) is wrong for 0.49999999999999994 and for odd integers above 2**52.
_round = _rounding(lambda number: math.floor(number) + (number - math.floor(number) >= 0.5))


def _round_to(number: float, digits: float = 0.0, is_decimal: bool = False) -> float:
    """Halves round up. A double is taken at its exact value, so 35.425 gives 35.42 (F&O 3.1, section 4.4.4)."""
    if not digits or not math.isfinite(number):
        return _round(number)
    if math.isnan(digits):
        return math.nan
    from fractions import Fraction

    scale = Fraction(10) ** int(max(-400, min(digits, 400)))
    exact = math.floor(Fraction(repr(number) if is_decimal else number) * scale + Fraction(1, 2)) / scale
    return math.copysign(exact if abs(exact) < 2**1024 - 2**970 else math.inf, number)


def _unless_empty(apply: Callable[..., float]) -> Callable[..., float | None]:
    return lambda number, *rest: None if number is None else apply(number, *rest)


def _number_or_nan(value: Scalar | None) -> float:
    try:
        number = casts.to_double(value)
    except XPathError:
        return math.nan
    return math.nan if number is None else number


def _substring(text: str, start: float, *length: float) -> str:
    if start >= 1 and start % 1 == 0 and (not length or (length[0] >= 0 and length[0] % 1 == 0)):
        return text[int(start) - 1 : int(start) + int(length[0]) - 1 if length else None]
    first = _round(start)
    end = first + _round(length[0]) if length else math.inf
    if not first < end or first > len(text) or end <= 1:
        return ""
    return text[int(max(first, 1)) - 1 : int(min(end, len(text) + 1)) - 1]


def _substring_before(text: str, separator: str) -> str:
    return text[: max(text.find(separator), 0)]


def _substring_after(text: str, separator: str) -> str:
    return text[at + len(separator) :] if (at := text.find(separator)) >= 0 else ""


def _matches(text: str, pattern: str, flags: str = "") -> bool:
    return compile_pattern(pattern, flags).search(text) is not None


def _has_words(text: str, typed: str) -> bool:
    return search_for(typed).matches((text,))


@lru_cache(maxsize=256)
def search_for(typed: str) -> "Search":
    """`searches.parse`, which is imported only by a query that has words."""
    from xmlrel.words.syntax import parse

    return parse(typed)


FUNCTIONS: dict[str, Function] = {
    "last": Function("number"),
    "position": Function("number"),
    "count": Function("number", ("node-set",)),
    "id": Function("node-set", ("string",)),  # A node-set stands for the string value of each of its nodes.
    "local-name": Function("string", ("node-set",), last="context"),
    "namespace-uri": Function("string", ("node-set",), last="context"),
    "name": Function("string", ("node-set",), last="context"),
    "string": Function("string", ("string",), str, last="context"),
    "concat": Function("string", ("string", "string"), lambda *texts: "".join(texts), last="repeated"),
    "starts-with": Function("boolean", ("string", "string"), str.startswith),
    "contains": Function("boolean", ("string", "string"), str.__contains__),
    "substring-before": Function("string", ("string", "string"), _substring_before),
    "substring-after": Function("string", ("string", "string"), _substring_after),
    "substring": Function("string", ("string", "number", "number"), _substring, last="optional"),
    "string-length": Function("number", ("string",), lambda text: float(len(text)), last="context"),
    "normalize-space": Function("string", ("string",), normalize_space, last="context"),
    "translate": Function("string", ("string", "string", "string"), translate),
    "boolean": Function("boolean", ("boolean",), bool),
    "not": Function("boolean", ("boolean",), lambda value: not value),
    "true": Function("boolean", (), lambda: True),
    "false": Function("boolean", (), lambda: False),
    "lang": Function("boolean", ("string",)),
    "number": Function("number", ("number",), float, last="context"),
    "sum": Function("number", ("node-set",)),
    "floor": Function("number", ("number",), _rounding(math.floor)),
    "ceiling": Function("number", ("number",), _rounding(math.ceil)),
    "round": Function("number", ("number", "number"), _round_to, last="optional"),
    "ends-with": Function("boolean", ("string", "string"), str.endswith),
    "lower-case": Function("string", ("string",), str.lower),
    "upper-case": Function("string", ("string",), str.upper),
    "matches": Function("boolean", ("string", "string", "string"), _matches, last="optional"),
}


def _cast(apply: Callable[..., Scalar | None], kind: str, may_fail: bool = True) -> Function:
    return Function("item", ("item",), apply, may_fail=may_fail, kind=kind)


def _aggregate(apply: Callable[..., Scalar | None], kind: str | None = None) -> Function:
    return Function("item", ("sequence",), apply, may_fail=kind == "number", kind=kind)


LATER_FUNCTIONS: dict[str, Function] = {
    # The checker turns these three into nodes of their own.
    "current": Function("node-set"),
    "collection": Function("node-set", ("string",), last="optional"),
    "doc": Function("node-set", ("string",)),
    # Like name(), these four read the first node, and give '' if there is none.
    "base-uri": Function("string", ("node-set",), last="context"),
    "path": Function("string", ("node-set",), last="context"),
    "generate-id": Function("string", ("node-set",), last="context"),
    "serialize": Function("string", ("node-set",), last="context"),
    "xs:double": _cast(casts.to_double, "number"),
    "xs:decimal": _cast(casts.to_decimal, "number"),
    "xs:integer": _cast(casts.to_integer, "number"),
    "xs:date": _cast(casts.to_date, "date"),
    "xs:dateTime": _cast(casts.to_date_time, "dateTime"),
    "distinct-values": Function("sequence", ("sequence",), sequences.distinct),
    "string-join": Function("string", ("sequence", "string"), sequences.string_join, last="optional"),
    "tokenize": Function("sequence", ("string",) * 3, tokenize, "optional", may_fail=True, kind="string", least=1),
    "replace": Function("string", ("string",) * 4, replace, "optional", may_fail=True),
    "min": _aggregate(partial(sequences.extreme, min), "number"),
    "max": _aggregate(partial(sequences.extreme, max), "number"),
    "avg": _aggregate(sequences.average, "number"),
    "contains-text": Function("boolean", ("node-set", "string")),
    "abs": Function("number", ("number",), abs),
    "exists": Function("boolean", ("sequence",), lambda values: any(True for _ in values)),
    "empty": Function("boolean", ("sequence",), lambda values: not any(True for _ in values)),
}
"""These refuse several nodes where they take one value, while the others take the first."""
FUNCTIONS |= LATER_FUNCTIONS

INTERNAL: dict[str, Function] = {
    "has-words": Function("boolean", ("string", "string"), _has_words),
    "no-item": Function("item", (), lambda: None, kind="none"),
    "zero-or-one": Function("item", ("sequence",), sequences.zero_or_one, may_fail=True),
    "effective-boolean": Function("boolean", ("sequence",), sequences.effective_boolean, may_fail=True),
    "item-at": Function("item", ("sequence", "number"), sequences.item_at),
    "last-item": _aggregate(sequences.last_item),
    "count-values": Function("number", ("sequence",), lambda values: float(sum(1 for _ in values))),
    "sum-values": Function("number", ("sequence",), sequences.total, may_fail=True),
    "min-text": _aggregate(partial(min, default=None)),
    "max-text": _aggregate(partial(max, default=None)),
    "min-date": _aggregate(partial(min, default=None, key=casts.instant)),
    "max-date": _aggregate(partial(max, default=None, key=casts.instant)),
    "distinct-dates": Function("sequence", ("sequence",), partial(sequences.distinct, key=casts.instant)),
    "cast-boolean": _cast(casts.to_truth, "boolean"),
    "instant": _cast(casts.instant, "number", may_fail=False),
    "date-of": _cast(casts.date_of, "date", may_fail=False),
    "midnight-of": _cast(casts.midnight_of, "dateTime", may_fail=False),
    "number-or-nan": Function("number", ("item",), _number_or_nan),
    "abs-item": _cast(_unless_empty(abs), "number", may_fail=False),
    "floor-item": _cast(_unless_empty(_rounding(math.floor)), "number", may_fail=False),
    "ceiling-item": _cast(_unless_empty(_rounding(math.ceil)), "number", may_fail=False),
    "round-item": Function("item", ("item", "number"), _unless_empty(_round_to), "optional", kind="number"),
    "round-decimal": Function(
        "item", ("item", "number"), _unless_empty(partial(_round_to, is_decimal=True)), kind="number"
    ),
    "calculate": Function("item", ("string", "item", "item"), sequences.calculate, "repeated", kind="number"),
    "compare-values": Function(
        "item", ("string", "item", "item"), sequences.compare_values, may_fail=True, kind="boolean"
    ),
    "some-pair": Function("boolean", ("string", "sequence", "sequence"), sequences.some_pair, may_fail=True),
    **{
        f"text-{word}": Function("boolean", ("string", "string"), COMPARISONS[VALUE_COMPARISONS[word]])
        for word in ("lt", "le", "gt", "ge")
    },
}
"""What the checker writes for operators and conversions. A query cannot name these."""
INTERNAL |= {
    f"each-{name}": cast._replace(result="sequence", parameters=("sequence",), apply=partial(map, cast.apply))
    for name in ("xs:double", "xs:date", "xs:dateTime", "cast-boolean", "instant")
    if (cast := (FUNCTIONS | INTERNAL)[name]).apply
}
FUNCTIONS |= INTERNAL

IDENTITY_FUNCTIONS = ("base-uri", "path", "generate-id", "serialize")
"""The functions that describe a node by where it is stored, which both engines ask of storage."""

NAME_FUNCTIONS = {"name": "name", "local-name": "local", "namespace-uri": "uri"}
"""The functions that read a node's label, each with the field of Label, and column of Path, that it reads."""
