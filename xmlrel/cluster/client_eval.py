"""Evaluate, on the client, the values at the outermost level of a query, where the context is all the documents."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import reduce
from itertools import chain
from operator import add
from typing import Any, Protocol

from xmlrel.cluster.localize import bounded, comparand, refusal
from xmlrel.plan.constants import fold_constants
from xmlrel.query.results import Node
from xmlrel.xpath.analysis import comparison_type, in_same_context, leaves_document, type_of
from xmlrel.xpath.functions import FUNCTIONS
from xmlrel.xpath.syntax import (
    LAST,
    MIRRORED,
    POSITION,
    Call,
    Compare,
    Concatenation,
    Context,
    Expr,
    Filter,
    ForEach,
    If,
    Item,
    Literal,
    Logical,
    Path,
    Scalar,
    Select,
    Type,
)
from xmlrel.xpath.values import COMPARISONS, CONVERSIONS, parse_number

_SEVERAL = ("node-set", "sequence")
_REMEMBERED = 64


class Parts(Protocol):
    """What the shards give of a node-set, in load order."""

    def count(self, nodes: Expr) -> int: ...

    def nodes(self, nodes: Expr, limit: int | None) -> Iterator[Node]: ...

    def texts(self, nodes: Expr, limit: int | None) -> Iterator[str]: ...

    def for_each(self, expr: ForEach) -> Iterator[Scalar]: ...


class Outermost:
    """Sequences are streamed, and read at most once."""

    def __init__(self, parts: Parts) -> None:
        self._parts = parts
        self._known: dict[tuple[str, Type], Any] = {}
        """What the shards have said, so that a predicate on a sequence does not ask again for each value."""

    def convert(self, expr: Expr, wanted: Type) -> Any:
        given = type_of(expr)
        if given == "sequence":
            assert wanted == "sequence", expr
            return self._sequence(expr)
        if given != "node-set":
            return CONVERSIONS[wanted](self._single(expr))
        if wanted == "sequence":
            return self._parts.texts(expr, None)
        if wanted == "boolean":
            return self._once(expr, "boolean", lambda: next(self._parts.nodes(expr, 1), None) is not None)
        return CONVERSIONS[wanted](self._once(expr, "item", lambda: next(self._parts.texts(expr, 1), None)))

    def _once(self, nodes: Expr, kind: Type, ask: Callable[[], Any]) -> Any:
        if (key := (repr(nodes), kind)) not in self._known:
            if len(self._known) == _REMEMBERED:
                self._known.clear()
            self._known[key] = ask()
        return self._known[key]

    def branch(self, choice: If) -> Expr:
        return choice.then if self.convert(choice.condition, "boolean") else choice.otherwise

    def _single(self, expr: Expr) -> Any:
        match expr:
            case Literal(value):
                return value
            case Call("count", (nodes,)):
                return self._once(nodes, "number", lambda: float(self._parts.count(nodes)))
            case Call("sum", (nodes,)):  # Added in order, since partial sums would round differently.
                return reduce(add, map(parse_number, self._parts.texts(nodes, None)), 0.0)
            case Call("position" | "last"):
                return 1.0
            case Call("contains-text", (nodes, words)):
                test = Call("contains-text", (Context(), Literal(self.convert(words, "string"))))
                return self.convert(Filter(nodes, (test,)), "boolean")
            case Call("lang"):
                return False
            case Call(name, (nodes,)) if FUNCTIONS[name].parameter(0) == "node-set" and not FUNCTIONS[name].apply:
                first = next(self._parts.nodes(nodes, 1), None)
                return first.query(f"{name}(.)", engine="stream") if first else ""
            case Call():
                return self._apply(expr)
            case If(result=result):
                return self.convert(self.branch(expr), result)
            case Logical(operator, operands):
                return (all if operator == "and" else any)(self.convert(part, "boolean") for part in operands)
            case Compare():
                return self._compare(expr)
        folded = fold_constants(expr.map(lambda part: Literal(self.convert(part, "number"))))
        assert isinstance(folded, Literal), expr
        return folded.value

    def _apply(self, call: Call) -> Any:
        function = FUNCTIONS[call.name]
        assert function.apply, call
        return function.apply(*(self.convert(part, function.parameter(i)) for i, part in enumerate(call.arguments)))

    def _compare(self, expr: Compare) -> bool:
        """One side is gathered, and the other is searched."""
        operator, left, right = expr.operator, expr.left, expr.right
        if type_of(left) == type_of(right) == "node-set" and not leaves_document(expr):
            raise refusal(expr, "it compares two node-sets that each span the shards")
        if type_of(left) != "node-set" and type_of(right) in _SEVERAL:
            operator, left, right = MIRRORED[operator], right, left
        values = self.convert(right, "sequence")
        if type_of(left) == "node-set":
            matching = Filter(left, (Compare(operator, Context(), comparand(right, values)),))
            return bool(self.convert(matching, "boolean"))
        convert, holds = CONVERSIONS[comparison_type(expr)], COMPARISONS[operator]
        others = set(map(convert, bounded(right, values)))
        searched = map(convert, self.convert(left, "sequence"))
        if operator == "=":
            return any(value == value and value in others for value in searched)
        return any(holds(value, other) for value in searched for other in others)

    def _sequence(self, expr: Expr) -> Iterator[Scalar]:
        match expr:
            case Concatenation(operands):
                yield from chain.from_iterable(self.convert(part, "sequence") for part in operands)
            case If():
                yield from self.convert(self.branch(expr), "sequence")
            case ForEach():
                yield from self._parts.for_each(expr)
            case Select():
                yield from self._select(expr)
            case Call("distinct-values", (values,)):
                from xmlrel.stream.spill import distinct

                yield from distinct(self.convert(values, "sequence"))
            case _:
                assert isinstance(expr, Call), expr
                yield from self._apply(expr)

    def _select(self, select: Select) -> Iterable[Scalar]:
        """The shards never change, so the values can be read once to count them and again to test them."""
        needs_size = LAST in in_same_context(select.predicate)
        size = sum(1 for _ in self.convert(select.values, "sequence")) if needs_size else 0

        def bind(expr: Expr, focus: dict[Expr, Scalar], item: Scalar) -> Expr:
            if isinstance(expr, Item):
                return Literal(item)
            if isinstance(expr, Call) and expr in (POSITION, LAST):
                return Literal(focus[expr])
            match expr:
                case Select(values):
                    return replace(expr, values=bind(values, focus, item))
                case Path(start):
                    return replace(expr, start=bind(start, focus, item))
                case Filter(primary):
                    return replace(expr, primary=bind(primary, focus, item))
                case ForEach(nodes):
                    return replace(expr, nodes=bind(nodes, focus, item))
            return expr.map(lambda part: bind(part, focus, item))

        for position, item in enumerate(self.convert(select.values, "sequence"), 1):
            if self.convert(bind(select.predicate, {POSITION: float(position), LAST: float(size)}, item), "boolean"):
                yield item
