"""The function library: that of XPath 1.0 (section 4), the additions from XPath 3.1, and internal functions.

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
from xmlrel.xpath import casts, rounding, sequences, strings
from xmlrel.xpath.regex.functions import compile_pattern, replace, tokenize
from xmlrel.xpath.syntax import VALUE_COMPARISONS, Scalar, Type
from xmlrel.xpath.values import COMPARISONS

if TYPE_CHECKING:
    from xmlrel.words.syntax import Search

_TOKEN = re.compile(r"[^ \t\r\n]+")


class Function(NamedTuple):
    """The signature of an XPath function, and its implementation if it reads only its arguments."""

    result: Type
    parameters: tuple[Type, ...] = ()
    apply: Callable[..., Any] | None = None
    """The implementation. A sequence is passed as an iterable, which is read at most once, and is returned as one.

    For speed, SQL first passes strings and numbers unconverted, with None for NaN. A function of those alone must
    then raise TypeError or AttributeError, and is called again with them converted.
    """
    last: Literal["required", "optional", "context", "repeated"] = "required"
    """How the last argument may be given. One marked "context" defaults to the context node."""
    may_fail: bool = False
    """Whether some values make the function raise an XPathError."""
    kind: str | None = None
    """The `analysis.kind_of` a result that is an item or a sequence. None if it is that of the first argument."""
    min_arguments: int | None = None
    """How many arguments the function needs, where more than the last one is optional."""

    def parameter(self, index: int) -> Type:
        """Return the type of the argument at an index. A repeated last parameter covers all the later ones."""
        return self.parameters[min(index, len(self.parameters) - 1)]


def split_at_spaces(text: str) -> list[str]:
    """Split at XML white space, which is fewer characters than str.split() knows."""
    return _TOKEN.findall(text)


def _unless_empty(apply: Callable[..., float]) -> Callable[..., float | None]:
    """Extend a function of a number to an item: the empty sequence gives the empty sequence."""
    return lambda number, *rest: None if number is None else apply(number, *rest)


def _number_or_nan(value: Scalar | None) -> float:
    """Convert a value as number() does in XPath 3.1, which reads exponents."""
    try:
        number = casts.to_double(value)
    except XPathError:
        return math.nan
    return math.nan if number is None else number


def _matches(text: str, pattern: str, flags: str = "") -> bool:
    return compile_pattern(pattern, flags).search(text) is not None


def _has_words(text: str, search_text: str) -> bool:
    return parse_search(search_text).matches((text,))


@lru_cache(maxsize=256)
def parse_search(typed: str) -> "Search":
    """Parse the search syntax of contains-text(). The parser is imported only by a query that needs it."""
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
    "substring-before": Function("string", ("string", "string"), strings.substring_before),
    "substring-after": Function("string", ("string", "string"), strings.substring_after),
    "substring": Function("string", ("string", "number", "number"), strings.substring, last="optional"),
    "string-length": Function("number", ("string",), lambda text: float(len(text)), last="context"),
    "normalize-space": Function("string", ("string",), strings.normalize_space, last="context"),
    "translate": Function("string", ("string", "string", "string"), strings.translate),
    "boolean": Function("boolean", ("boolean",), bool),
    "not": Function("boolean", ("boolean",), lambda value: not value),
    "true": Function("boolean", (), lambda: True),
    "false": Function("boolean", (), lambda: False),
    "lang": Function("boolean", ("string",)),
    "number": Function("number", ("number",), float, last="context"),
    "sum": Function("number", ("node-set",)),
    "floor": Function("number", ("number",), rounding.floor),
    "ceiling": Function("number", ("number",), rounding.ceiling),
    "round": Function("number", ("number", "number"), rounding.round_to_digits, last="optional"),
    "ends-with": Function("boolean", ("string", "string"), str.endswith),
    "lower-case": Function("string", ("string",), str.lower),
    "upper-case": Function("string", ("string",), str.upper),
    "matches": Function("boolean", ("string", "string", "string"), _matches, last="optional"),
}
"""Every function by name. The two tables below are added to it."""


def _of_item(apply: Callable[..., Scalar | None], *, kind: str, may_fail: bool = True) -> Function:
    """Describe a function from one item to another, such as a cast."""
    return Function("item", ("item",), apply, may_fail=may_fail, kind=kind)


def _aggregate(apply: Callable[..., Scalar | None], *, kind: str | None = None) -> Function:
    """Describe a function from a sequence to an item. A numeric one casts the values, and so may fail."""
    return Function("item", ("sequence",), apply, may_fail=kind == "number", kind=kind)


XPATH31_FUNCTIONS: dict[str, Function] = {
    # The checker turns these three into nodes of their own.
    "current": Function("node-set"),
    "collection": Function("node-set", ("string",), last="optional"),
    "doc": Function("node-set", ("string",)),
    # Like name(), these four read the first node, and give '' if there is none.
    "base-uri": Function("string", ("node-set",), last="context"),
    "path": Function("string", ("node-set",), last="context"),
    "generate-id": Function("string", ("node-set",), last="context"),
    "serialize": Function("string", ("node-set",), last="context"),
    "xs:double": _of_item(casts.to_double, kind="number"),
    "xs:decimal": _of_item(casts.to_decimal, kind="number"),
    "xs:integer": _of_item(casts.to_integer, kind="number"),
    "xs:date": _of_item(casts.to_date, kind="date"),
    "xs:dateTime": _of_item(casts.to_date_time, kind="dateTime"),
    "distinct-values": Function("sequence", ("sequence",), sequences.distinct),
    "string-join": Function("string", ("sequence", "string"), sequences.string_join, last="optional"),
    "tokenize": Function(
        "sequence", ("string",) * 3, tokenize, last="optional", may_fail=True, kind="string", min_arguments=1
    ),
    "replace": Function("string", ("string",) * 4, replace, last="optional", may_fail=True),
    "min": _aggregate(partial(sequences.extreme, min), kind="number"),
    "max": _aggregate(partial(sequences.extreme, max), kind="number"),
    "avg": _aggregate(sequences.average, kind="number"),
    "contains-text": Function("boolean", ("node-set", "string")),
    "abs": Function("number", ("number",), abs),
    "exists": Function("boolean", ("sequence",), lambda values: any(True for _ in values)),
    "empty": Function("boolean", ("sequence",), lambda values: not any(True for _ in values)),
}
"""The functions that refuse several nodes where they take one value. All the others take the first node."""
FUNCTIONS |= XPATH31_FUNCTIONS

INTERNAL_FUNCTIONS: dict[str, Function] = {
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
    "cast-boolean": _of_item(casts.to_xs_boolean, kind="boolean"),
    "instant": _of_item(casts.instant, kind="number", may_fail=False),
    "date-of": _of_item(casts.date_of, kind="date", may_fail=False),
    "midnight-of": _of_item(casts.midnight_of, kind="dateTime", may_fail=False),
    "number-or-nan": Function("number", ("item",), _number_or_nan),
    "abs-item": _of_item(_unless_empty(abs), kind="number", may_fail=False),
    "floor-item": _of_item(_unless_empty(rounding.floor), kind="number", may_fail=False),
    "ceiling-item": _of_item(_unless_empty(rounding.ceiling), kind="number", may_fail=False),
    "round-item": Function(
        "item", ("item", "number"), _unless_empty(rounding.round_to_digits), last="optional", kind="number"
    ),
    "round-decimal": Function(
        "item", ("item", "number"), _unless_empty(partial(rounding.round_to_digits, is_decimal=True)), kind="number"
    ),
    "calculate": Function("item", ("string", "item", "item"), sequences.calculate, last="repeated", kind="number"),
    "compare-values": Function(
        "item", ("string", "item", "item"), sequences.compare_values, may_fail=True, kind="boolean"
    ),
    "some-pair": Function("boolean", ("string", "sequence", "sequence"), sequences.some_pair, may_fail=True),
    **{
        f"text-{word}": Function("boolean", ("string", "string"), COMPARISONS[VALUE_COMPARISONS[word]])
        for word in ("lt", "le", "gt", "ge")
    },
}
"""The functions that the checker writes for operators, conversions and overloads. A query cannot name them."""


def _for_each_value(function: Function) -> Function:
    """Describe the function that applies a function of one item to each value of a sequence."""
    assert function.apply is not None
    return function._replace(result="sequence", parameters=("sequence",), apply=partial(map, function.apply))


INTERNAL_FUNCTIONS |= {
    "each-xs:double": _for_each_value(FUNCTIONS["xs:double"]),
    "each-xs:date": _for_each_value(FUNCTIONS["xs:date"]),
    "each-xs:dateTime": _for_each_value(FUNCTIONS["xs:dateTime"]),
    "each-cast-boolean": _for_each_value(INTERNAL_FUNCTIONS["cast-boolean"]),
    "each-instant": _for_each_value(INTERNAL_FUNCTIONS["instant"]),
}
FUNCTIONS |= INTERNAL_FUNCTIONS

IDENTITY_FUNCTIONS = ("base-uri", "path", "generate-id", "serialize")
"""The functions that describe a node by where it is stored, which both engines ask of storage."""

NAME_FUNCTIONS = {"name": "name", "local-name": "local", "namespace-uri": "uri"}
"""The functions that read a node's label, each with the field of Label, and column of Path, that it reads."""
