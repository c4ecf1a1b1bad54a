"""Sum up what lies before or after each of many nodes, as in `count(preceding-sibling::p)`, in one pass for all.

Within one parent or document, a sideways axis leads to the nodes whose rank is below the context node's bound. Going
back, a node's rank is its end and the bound is the context's start; going forward, both are negated and exchanged.
So a running total in the order of the ranks, which is called a summary, answers for every context there.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

from xmlrel.model import GAP, MAXORDER, ORDER, PATHID, Row
from xmlrel.plan.nodes import Hop, Route, sideways_hop_index
from xmlrel.stream import axes, spill
from xmlrel.stream.pipelines import NodeSetCompiler, Pipeline, Scope
from xmlrel.stream.positions import Focus
from xmlrel.stream.spill import RankedRows
from xmlrel.xpath.analysis import may_fail
from xmlrel.xpath.syntax import Context, Expr

T = TypeVar("T")
AxisSummary = Callable[[Focus, float], T]
"""Gives the answer for a context and its bound, without walking the axis."""

_SUMMARY_SETUP_ROWS = 64
"""Making any summary costs as much as walking past this many nodes."""
_SUMMARY_COST_PER_NODE = 2
"""Taking a node into a summary costs as much as walking past this many."""


def rank_of(hop: Hop, node: Row) -> float:
    """Return a node's rank on a sideways hop."""
    return node[MAXORDER] if hop.is_reverse else -node[ORDER]


def bound_of(hop: Hop, context: Row) -> float:
    """Return the bound below which lie the ranks of the nodes that a sideways hop leads to from a context node."""
    return context[ORDER] if hop.is_reverse else -context[MAXORDER]


@dataclass
class _Group:
    """The children of one parent, or the nodes of one document."""

    order: float
    """The order of that parent or document."""
    walk_budget: float
    """How many more nodes walks may pass before they have cost as much as a summary."""
    summary: AxisSummary[Any] | None = None


class SidewaysRoute:
    """A route with a sideways hop, cut into the climb that leads to that hop, the hop, and the hops after it."""

    def __init__(self, compiler: NodeSetCompiler, route: Route, hop_index: int, scope: Scope) -> None:
        self._compiler = compiler
        self._scope = scope
        self._climb = route.prefix(hop_index)
        self._hop = route.hops[hop_index]
        self._later_hops = route.hops[hop_index + 1 :]

    @classmethod
    def recognize(cls, compiler: NodeSetCompiler, expr: Expr, scope: Scope) -> "SidewaysRoute | None":
        """Return an expression as a SidewaysRoute, or None if it is none that can be summed up."""
        if scope.is_outermost or not isinstance(expr, Route):
            return None
        hop_index = sideways_hop_index(expr)
        if hop_index is None:
            return None
        # A summary takes in nodes that no context may reach, so nothing in it may fail or change between rows.
        if may_fail(expr) or compiler.shared_values.varies_by_row(Route(Context(), expr.hops[hop_index:])):
            return None
        return cls(compiler, expr, hop_index, scope)

    @property
    def has_no_repeats(self) -> bool:
        """Whether no two nodes on the axis lead on to the same node."""
        return all(map(self._keeps_apart, self._later_hops))

    def _keeps_apart(self, later_hop: Hop) -> bool:
        if later_hop.direction == "down":
            return self._hop.is_sibling or (later_hop.down is not None and later_hop.down.has_one_upper)
        return later_hop.direction == "self"

    @property
    def is_in_order(self) -> bool:
        """Whether the ranks rise in document order, which a sum needs if it is to round as it does from the left."""
        is_flat = self._hop.is_sibling or not self._compiler.navigator.catalog.nest(self._hop.tails)
        return self.has_no_repeats and is_flat and self._hop.is_reverse

    def fold(self, by_walk: Callable[[Focus], T], add: Callable[[T, Row], T], *, initial: T) -> Callable[[Focus], T]:
        """Return `summarized` for a plain running total.

        `by_walk` must give what `add` makes of the route's nodes, taken in the order of their ranks.
        """

        def summarize(ranked: RankedRows) -> AxisSummary[T]:
            total_below = spill.prefix_totals(ranked, add, initial)
            return lambda _, bound: total_below(bound)

        return self.summarized(by_walk, summarize)

    def summarized(
        self, by_walk: Callable[[Focus], T], summarize: Callable[[RankedRows], AxisSummary[T]]
    ) -> Callable[[Focus], T]:
        """Return an evaluator that gives what `by_walk` does, in linear time for all the contexts together.

        It walks from each context until that has cost as much as a summary of the group, and then makes one.
        """
        hop = self._hop
        navigator = self._compiler.navigator
        rows_passed = self._compiler.sideways_rows
        climb = self._compiler.compile(self._climb, Scope(self._scope.paths, self._scope.calls))
        tail_count = navigator.catalog.count(hop.tails)
        groups: dict[int, _Group] = {}  # By the parent's label path, on which only one parent is open at a time.

        def evaluate(focus: Focus) -> T:
            origins = climb(focus)
            origin = next(origins, None)
            # A summary answers only for a hop from exactly one node.
            if origin is None or origin[PATHID] not in hop.heads or next(origins, None):
                return by_walk(focus)
            within = axes.enclosing(navigator, hop, origin)
            group = groups.get(within[PATHID])
            if group is None or group.order != within[ORDER]:
                size = min(tail_count, (within[MAXORDER] - within[ORDER]) / GAP)
                group = _Group(within[ORDER], walk_budget=_SUMMARY_COST_PER_NODE * size + _SUMMARY_SETUP_ROWS)
                groups[within[PATHID]] = group
            if group.summary is None:
                if group.walk_budget > 0:
                    passed_before = rows_passed.total
                    result = by_walk(focus)
                    group.walk_budget -= rows_passed.total - passed_before
                    return result
                group.summary = summarize(self._ranked_rows(within))
            return group.summary(focus, bound_of(hop, origin))

        return evaluate

    def _ranked_rows(self, within: Row) -> RankedRows:
        """Yield the route's nodes in one parent or document, each with the rank of the node that leads on to it."""
        for on_axis in self._tails_within(within):
            rank = rank_of(self._hop, on_axis)
            for row in self._rest_of_route((on_axis, 1, 1)):
                yield rank, row

    @cached_property
    def _tails_within(self) -> Callable[[Row], Iterator[Row]]:
        return axes.tails_within(self._compiler.navigator, self._hop)

    @cached_property
    def _rest_of_route(self) -> Pipeline:
        """The way from a node on the axis, through its predicates, to the route's end. Most queries never need it."""
        hop = self._hop
        predicates_only = replace(hop, direction="self", heads=hop.tails, down=None, up=None)
        scope = Scope(hop.tails, self._compiler.navigator.catalog.count(hop.tails))
        return self._compiler.compile(Route(Context(), (predicates_only, *self._later_hops)), scope)
