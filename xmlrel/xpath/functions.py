"""The function library (XPath 1.0, section 4), and four functions from XPath 2.0.

A function of scalars needs only its entry in FUNCTIONS: the stream engine calls `apply`, and SQL calls it
as a registered helper. A function that reads nodes or the context has no `apply`, and is implemented in
`sql/expressions.py` and `stream/expressions.py`, unless the planner writes it as a path, as it does lang().
"""

import math
import re
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

from xmlrel.xpath.regex import compile_pattern
from xmlrel.xpath.syntax import Type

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


def _substring(text: str, start: float, *length: float) -> str:
    first = _round(start)
    end = first + _round(length[0]) if length else math.inf
    if not first < end or first > len(text) or end <= 1:
        return ""
    return text[int(max(first, 1)) - 1 : int(min(end, len(text) + 1)) - 1]


def _substring_before(text: str, separator: str) -> str:
    return text[: max(text.find(separator), 0)]


def _substring_after(text: str, separator: str) -> str:
    return text[at + len(separator) :] if (at := text.find(separator)) >= 0 else ""


def _translate(text: str, old: str, new: str) -> str:
    # Built backwards, so that the first occurrence of a repeated character decides.
    return text.translate({ord(old[i]): new[i : i + 1] for i in reversed(range(len(old)))})


def _matches(text: str, pattern: str, flags: str = "") -> bool:
    return compile_pattern(pattern, flags).search(text) is not None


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
    "normalize-space": Function("string", ("string",), lambda text: " ".join(tokens(text)), last="context"),
    "translate": Function("string", ("string", "string", "string"), _translate),
    "boolean": Function("boolean", ("boolean",), bool),
    "not": Function("boolean", ("boolean",), lambda value: not value),
    "true": Function("boolean", (), lambda: True),
    "false": Function("boolean", (), lambda: False),
    "lang": Function("boolean", ("string",)),
    "number": Function("number", ("number",), float, last="context"),
    "sum": Function("number", ("node-set",)),
    "floor": Function("number", ("number",), _rounding(math.floor)),
    "ceiling": Function("number", ("number",), _rounding(math.ceil)),
    "round": Function("number", ("number",), _round),
    "ends-with": Function("boolean", ("string", "string"), str.endswith),
    "lower-case": Function("string", ("string",), str.lower),
    "upper-case": Function("string", ("string",), str.upper),
    "matches": Function("boolean", ("string", "string", "string"), _matches, last="optional"),
    # Like name(), these four read the first node, and give '' if there is none.
    "base-uri": Function("string", ("node-set",), last="context"),
    "path": Function("string", ("node-set",), last="context"),
    "generate-id": Function("string", ("node-set",), last="context"),
    "serialize": Function("string", ("node-set",)),
}

NAME_FUNCTIONS = {"name": "name", "local-name": "local", "namespace-uri": "uri"}
"""The functions that read a node's label, each with the field of Label, and column of Path, that it reads."""

LATER_FUNCTIONS = frozenset({
    "abs", "avg", "base-uri", "codepoints-to-string", "collection", "compare", "contains-token", "current-date",
    "current-dateTime", "data", "deep-equal", "distinct-values", "doc", "empty", "exists", "format-number", "head",
    "index-of", "max", "min", "node-name", "normalize-unicode", "path", "replace", "reverse", "root", "sort",
    "string-join", "string-to-codepoints", "subsequence", "tail", "tokenize",
})  # fmt: skip
