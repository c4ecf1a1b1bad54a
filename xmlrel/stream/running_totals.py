"""Sum up what lies before or after each of many nodes, as in `count(preceding-sibling::p)`, in one pass for all.

Within one family or document, a sideways axis keeps the nodes whose mark is below the context node's edge. Going
back, a node's mark is its end and the edge is the context's start; going forward, both are negated and exchanged.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from xmlrel.model import GAP, MAXORDER, ORDER, PATHID, Row
from xmlrel.plan.nodes import Hop, Route, sideways_step
from xmlrel.stream import axes, spill
from xmlrel.stream.pipelines import Compiler, Pipeline, Scope
from xmlrel.stream.positions import Focus
from xmlrel.xpath.analysis import may_fail
from xmlrel.xpath.syntax import Context, Expr

T = TypeVar("T")
Marked = Iterator[tuple[float, Row]]
Answer = Callable[[Focus, float], T]
"""From a context and its edge."""

_FEW = 64
"""Walks that pass fewer nodes than this, in all, are quicker than any summary."""


@dataclass
class _Family:
    """The children of one parent, or the nodes of one document."""

    order: float
    budget: float
    """The nodes that walks may still pass before they have cost as much as a summary."""
    answer: Answer[Any] | None = None


class Beside:
    """A route with a sideways step, cut into what leads to that step, the step, and what follows it."""

    def __init__(self, nodes: Compiler, route: Route, index: int, scope: Scope) -> None:
        self._nodes, self._route, self._index, self._scope = nodes, route, index, scope
        self._hop, self._rest = route.hops[index], route.hops[index + 1 :]

    @classmethod
    def of(cls, nodes: Compiler, expr: Expr, scope: Scope) -> "Beside | None":
        """A summary takes in nodes that no context may reach, so nothing in it may fail or change between rows."""
        if scope.is_outermost or not isinstance(expr, Route) or (index := sideways_step(expr)) is None:
            return None
        if may_fail(expr) or nodes.sharing.varies(Route(Context(), expr.hops[index:])):
            return None
        return cls(nodes, expr, index, scope)

    @property
    def has_no_repeats(self) -> bool:
        """Whether no two nodes on the axis lead on to the same node."""
        return all(
            hop.direction == "self"
            or (hop.direction == "down" and (self._hop.is_sibling or (hop.down and hop.down.has_one_upper)))
            for hop in self._rest
        )

    @property
    def is_in_order(self) -> bool:
        """Whether the marks rise in document order, which a sum needs if it is to round as it does from the left."""
        is_flat = self._hop.is_sibling or not self._nodes.navigator.catalog.nest(self._hop.tails)
        return self.has_no_repeats and is_flat and self._hop.is_reverse

    def folded(self, walked: Callable[[Focus], T], add: Callable[[T, Row], T], nothing: T) -> Callable[[Focus], T]:
        """`walked` must give what `add` makes of the route's nodes, taken in the order of their marks."""

        def summary(marked: Marked) -> Answer[T]:
            below = spill.running(marked, add, nothing)
            return lambda _, edge: below(edge)

        return self.summed(walked, summary)

    def summed(self, walked: Callable[[Focus], T], summary: Callable[[Marked], Answer[T]]) -> Callable[[Focus], T]:
        """Walk from each context until that has cost as much as a summary of its family, and then make one."""
        nodes, hop, meter = self._nodes, self._hop, self._nodes.meter
        origins = nodes.compile(self._route.prefix(self._index), Scope(self._scope.paths, self._scope.calls))
        most = nodes.navigator.catalog.count(hop.tails)
        families: dict[int, _Family] = {}  # By the parent's path, on which only one parent is open at a time.

        def evaluate(focus: Focus) -> T:
            found = origins(focus)
            if (row := next(found, None)) is None or row[PATHID] not in hop.heads or next(found, None):
                return walked(focus)
            above = axes.enclosing(nodes.navigator, hop, row)
            if (family := families.get(above[PATHID])) is None or family.order != above[ORDER]:
                size = min(most, (above[MAXORDER] - above[ORDER]) / GAP)
                family = families[above[PATHID]] = _Family(above[ORDER], 2 * size + _FEW)
            if family.answer is None:
                if family.budget > 0:
                    before, result = meter.rows, walked(focus)
                    family.budget -= meter.rows - before
                    return result
                family.answer = summary(self._marked(above))
            return family.answer(focus, edge_of(hop, row))

        return evaluate

    def _marked(self, above: Row) -> Marked:
        for member in self._members(above):
            mark = mark_of(self._hop, member)
            for row in self._onward((member, 1, 1)):
                yield mark, row

    @cached_property
    def _members(self) -> Callable[[Row], Iterator[Row]]:
        return axes.members(self._nodes.navigator, self._hop)

    @cached_property
    def _onward(self) -> Pipeline:
        """From a node on the axis, through its predicates, to the route's end. Most queries never need it."""
        hop = self._hop
        itself = replace(hop, direction="self", heads=hop.tails, down=None, up=None)
        scope = Scope(hop.tails, self._nodes.navigator.catalog.count(hop.tails))
        return self._nodes.compile(Route(Context(), (itself, *self._rest)), scope)


def mark_of(hop: Hop, member: Row) -> float:
    return member[MAXORDER] if hop.is_reverse else -member[ORDER]


def edge_of(hop: Hop, context: Row) -> float:
    return context[ORDER] if hop.is_reverse else -context[MAXORDER]
