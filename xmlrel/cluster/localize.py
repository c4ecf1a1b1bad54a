"""Make a part of a query that names other documents fit to run on one shard, or refuse it.

A shard sees only its own documents, so collection(), doc() and the outermost current() may reach it only if all
that they name lies there. Otherwise a part that is the same for every context is evaluated over the whole store,
and sent as a constant:

    [@by = collection()//u/@id]  ->  [@by = ('1', '2')]

`collection()//u[@id = current()/@by]` in a column differs from row to row, and so is refused.
"""

from collections.abc import Iterable, Iterator, Sequence, Set
from contextlib import contextmanager
from typing import Any, Protocol

from xmlrel.cluster.manifest import Entry
from xmlrel.errors import UnsupportedError, XPathError
from xmlrel.query.request import Request
from xmlrel.xpath.analysis import ignores_context, item_type, type_of, uses_current
from xmlrel.xpath.functions import FUNCTIONS
from xmlrel.xpath.printer import show
from xmlrel.xpath.syntax import (
    Arithmetic,
    Call,
    Compare,
    Concatenation,
    Current,
    Documents,
    Expr,
    Filter,
    If,
    Literal,
    Logical,
    Negate,
    Path,
    Scalar,
    Type,
    Variable,
)
from xmlrel.xpath.values import CONVERSIONS, to_string

MOST_VALUES = 100_000
"""A gathered side is held in memory, and sent with every task."""
_MOST_CHARACTERS = 10_000_000
_SEPARATOR = "\x01"
"""No XML text has it."""


class Names(Protocol):
    def named(self, name: str, is_glob: bool) -> Sequence[Entry]:
        """The documents of collection() or doc()."""


class Whole(Protocol):
    def convert(self, expr: Expr, wanted: Type) -> Any:
        """Evaluate an expression over all the shards."""


class Confiner:
    """Rewrites what is to run on the shards `here`.

    `current` is the shards of the documents that current() stands for, or None if it is a node of the shard itself.
    Without `whole`, nothing is gathered.
    """

    def __init__(self, names: Names, here: Set[str], current: Set[str] | None, whole: Whole | None) -> None:
        self._names, self._here, self._current, self._whole = names, here, current, whole

    def confine(self, expr: Expr, wanted: Type | None = None) -> Expr:
        """`wanted` is the type that the value will be converted to, if it is known."""
        if all(map(self._stays, expr.walk())):
            return expr
        wanted = type_of(expr) if wanted is None or type_of(expr) != "node-set" else wanted
        if wanted != "node-set" and self._can_gather(expr):
            with self._gathering(expr) as whole:
                return constant(expr, whole.convert(expr, wanted), wanted)
        if isinstance(expr, Documents | Current):
            raise refusal(
                expr,
                "its documents are not all in the shard of the nodes that they are joined to, and only a side that "
                "is the same for every node can be sent across the shards, as in [@by = collection()//u/@id]. "
                "Load these documents into a single store",
            )
        if isinstance(expr, Compare):
            return expr.map(self._side)
        return expr.map(lambda part: self.confine(part, _wanted(expr, part)))

    def _side(self, side: Expr) -> Expr:
        if (
            type_of(side) in ("node-set", "sequence")
            and not all(map(self._stays, side.walk()))
            and self._can_gather(side)
        ):
            with self._gathering(side) as whole:
                return comparand(side, whole.convert(side, "sequence"))
        return self.confine(side)

    def _stays(self, part: Expr) -> bool:
        match part:
            case Documents(name, is_glob):
                asked = (to_string(name.value), is_glob) if isinstance(name, Literal) else ("*", True)
                homes: Set[str] = {entry.shard for entry in self._names.named(*asked)}
            case Current() if self._current is not None:
                homes = self._current
            case _:
                return True
        return all(homes <= {shard} for shard in self._here)

    def _can_gather(self, expr: Expr) -> bool:
        is_fixed = ignores_context(expr, False) and (self._current is not None or not uses_current(expr))
        return is_fixed and self._whole is not None

    @contextmanager
    def _gathering(self, expr: Expr) -> Iterator[Whole]:
        """A single store might never have evaluated the part, so its failure is not the query's answer."""
        assert self._whole
        try:
            yield self._whole
        except XPathError as error:
            raise refusal(expr, f"it must be evaluated first, for all the shards, and then {error}") from None


def with_values(expr: Expr, request: Request) -> Expr:
    if isinstance(expr, Variable):
        return request.variables[expr.name]
    return expr.map(lambda part: with_values(part, request)) if request.variables else expr


def _wanted(parent: Expr, part: Expr) -> Type | None:
    match parent:
        case Call(name, arguments) if name != "id":  # It reads every node of its argument.
            return FUNCTIONS[name].parameter(next(index for index, each in enumerate(arguments) if each is part))
        case Arithmetic() | Negate():
            return "number"
        case Logical():
            return "boolean"
        case Concatenation():
            return "sequence"
        case If(condition, result=result):
            return "boolean" if part is condition else result
        case Path(start) | Filter(start) if part is not start:
            return "boolean"
    return None


def constant(source: Expr, value: Any, kind: Type) -> Expr:
    """An expression that has the value which `source` had."""
    if kind == "sequence":
        return Concatenation(tuple(map(Literal, bounded(source, value))))
    if kind == "item":
        return Call("zero-or-one", (Concatenation(() if value is None else (Literal(value),)),))
    return Literal(value)


def comparand(source: Expr, values: Iterable[Scalar]) -> Expr:
    """A constant that compares as the values of `source` do. Strings travel as one, which is quicker to plan."""
    kept = bounded(source, _once_each(map(CONVERSIONS[item_type(source)], values)))
    if len(kept) == 1:
        return Literal(kept[0])
    if kept and item_type(source) == "string":
        return Call("tokenize", (Literal(_SEPARATOR.join(map(str, kept))), Literal(_SEPARATOR)))
    return Concatenation(tuple(map(Literal, kept)))


def _once_each(values: Iterable[Scalar]) -> Iterable[Scalar]:
    seen = set()
    for value in values:
        if value not in seen:
            seen.add(value)
            yield value


def bounded(source: Expr, values: Iterable[Scalar]) -> list[Scalar]:
    kept, characters = [], 0
    for value in values:
        kept.append(value)
        characters += len(value) if isinstance(value, str) else 0
        if len(kept) > MOST_VALUES or characters > _MOST_CHARACTERS:
            limit = f"{MOST_VALUES:,} values or {_MOST_CHARACTERS:,} characters"
            raise refusal(source, f"it would have to be sent to all the shards, and has more than {limit}")
    return kept


def refusal(expr: Expr, reason: str) -> UnsupportedError:
    return UnsupportedError(f"a sharded store cannot answer {show(expr)}: {reason}")
