"""Work out once what many contexts have in common."""

from collections.abc import Callable, Hashable, Iterator
from itertools import takewhile
from typing import TypeVar

from xmlrel.model import DOCID, ORDER, Row
from xmlrel.plan.nodes import Join, Route
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.stream import axes
from xmlrel.stream.positions import Focus
from xmlrel.xpath.analysis import ignores_context, may_fail, uses_current
from xmlrel.xpath.syntax import Call, Concatenation, Context, Expr, Filter, ForEach, SetOperation, Union

T = TypeVar("T")
Anchor = Callable[[Focus], Hashable]
"""The part of a context that decides an expression's value."""
Walk = Callable[[Focus], Iterator[Row]]
REMEMBERED = 16
"""Summaries kept for each expression. More spares working one out again when its anchor returns, and holds more."""


class Sharing:
    """Finds anchors. `current` is the node that current() gives, or None where it gives the documents."""

    def __init__(
        self, navigator: Navigator, current: Row | None, is_per_row: bool, compile: Callable[[Route], Walk]
    ) -> None:
        """With `is_per_row`, the caller changes `current`, but never while a value is half read."""
        self._navigator, self.current, self.is_per_row = navigator, current, is_per_row
        self._compile = compile
        self._climbs: dict[Route, Walk] = {}
        self.probes: dict[Expr, Callable[[Focus], Hashable]] = {}
        """For each Join that has been compiled, what it looks for."""

    def varies(self, expr: Expr) -> bool:
        """Whether the value can change from row to row, even for one context node."""
        return self.is_per_row and uses_current(expr)

    def anchor(self, expr: Expr) -> Anchor | None:
        """None unless many contexts share the value."""
        anchor = self._of_context(expr)
        if anchor is None or not self.varies(expr):
            return anchor
        if probe := self._only_probe(expr):
            return lambda focus: (anchor(focus), probe(focus))
        return lambda focus: (anchor(focus), self.current and self.current[ORDER])

    def _only_probe(self, expr: Expr) -> Anchor | None:
        """Rows that look for the same values share a join, if nothing else in it depends on them."""
        if isinstance(expr, Join):
            return None if any(map(uses_current, expr.among_siblings)) else self.probes.get(expr)
        if isinstance(expr, Route | Filter | ForEach | Call):
            first, *rest = expr.children()
            return None if any(map(uses_current, rest)) else self._only_probe(first)
        return None

    def _of_context(self, expr: Expr) -> Anchor | None:
        if ignores_context(expr, allow_root=False):
            return lambda _: None
        if ignores_context(expr, allow_root=True):
            return lambda focus: focus[0][DOCID]
        match expr:
            case Route(Context(), (hop, *_)) if hop.direction == "up":
                return self._of_climb(expr)
            case Route(start) | Filter(start) | ForEach(start) | Join(start):
                return self._of_context(start)
            case Union() | SetOperation() | Concatenation() | Call(_, (_, *_)):
                anchors = [anchor for part in expr.children() if (anchor := self._of_context(part))]
                if len(anchors) == len(list(expr.children())):
                    return lambda focus: tuple([anchor(focus) for anchor in anchors])
        return None

    def _of_climb(self, route: Route) -> Anchor:
        """The nodes at the top of the climb decide the rest: all the cousins share `../../a`."""
        ups = tuple(takewhile(lambda hop: hop.direction == "up", route.hops))
        climb = Route(Context(), ups)
        if (len(ups) == 1 and not ups[0].predicates) or len(ups) == len(route.hops) or may_fail(climb):
            walk = axes.axis(self._navigator, ups[0])
            return lambda focus: tuple(above[ORDER] for above in walk(focus[0], False))
        if route not in self._climbs:
            self._climbs[route] = self._compile(climb)
        tops = self._climbs[route]
        return lambda focus: tuple(above[ORDER] for above in tops(focus))

    def remembered(self, expr: Expr, evaluate: Callable[[Focus], T], most: int = REMEMBERED) -> Callable[[Focus], T]:
        """`evaluate` must depend on nothing but the value of `expr`, and give something that can be used again."""
        if (anchor := self.anchor(expr)) is None:
            return evaluate
        known: dict[Hashable, T] = {}

        def recall(focus: Focus) -> T:
            if (key := anchor(focus)) not in known:
                if len(known) == most:
                    del known[next(iter(known))]
                known[key] = evaluate(focus)
            known[key] = result = known.pop(key)
            return result

        return recall
