"""Compile what reduces a node-set or a sequence to one value: whether it is empty, its count, its sum, its first node.

Each is cached where many contexts share its argument, and read from a running total where that is a sideways step.
"""

import math
from collections.abc import Callable, Iterator
from functools import reduce
from itertools import islice
from operator import add
from typing import Any, TypeVar

from xmlrel.model import ORDER, Row
from xmlrel.plan.nodes import Count, Exists, Hop, Join, Route
from xmlrel.stream import spill
from xmlrel.stream.accumulators import ACCUMULATORS, UNKNOWN
from xmlrel.stream.nodesets import PipelineCompiler
from xmlrel.stream.pipelines import NO_FOCUS, Evaluator, Pipeline, Scope
from xmlrel.stream.positions import CONTEXT_NODE, Focus
from xmlrel.stream.running_totals import AxisSummary, SidewaysRoute
from xmlrel.stream.spill import RankedRows
from xmlrel.stream.value_join import ValueJoin
from xmlrel.xpath.analysis import item_type, type_of
from xmlrel.xpath.syntax import Call, Context, Expr
from xmlrel.xpath.values import parse_number

T = TypeVar("T")

_MAX_CACHED_NUMBERS = 10_000
"""How many values of a count or a sum are cached. They are small, so one can be kept for each group of a join."""


class AggregateEvaluators:
    """Makes the evaluators of one query's aggregates."""

    def __init__(self, nodes: PipelineCompiler) -> None:
        self._nodes = nodes
        self._shared_values = nodes.shared_values

    def reduce(
        self, expr: Expr, scope: Scope, reducer: Callable[[Iterator[Any]], T], max_cached: int | None = None
    ) -> Callable[[Focus], T]:
        """Compile `reducer` of a node-set's rows or a sequence's values, cached for the contexts that share those."""
        if type_of(expr) == "node-set":
            pipeline = self._nodes.compile(expr, scope)
            return self._shared_values.cached(expr, lambda focus: reducer(pipeline(focus)), max_cached)
        values = self._nodes.scalars.convert(expr, scope, "sequence")
        return self._shared_values.cached(expr, lambda focus: reducer(iter(values(focus))), max_cached)

    def exists(self, expr: Exists, scope: Scope) -> Evaluator:
        """Compile the test that a node-set has a node."""
        if branch := self._nodes.hops.branch_to_join(expr, scope):
            return _MergeTest(self._nodes.hops.with_branch(branch))
        by_walk = self.reduce(expr.nodes, scope, lambda rows: next(rows, None) is not None)
        if sideways := SidewaysRoute.recognize(self._nodes, expr.nodes, scope):
            return sideways.fold(by_walk, lambda *_: True, initial=False)
        return by_walk

    def count(self, expr: Count, scope: Scope) -> Evaluator:
        """Compile count() of a node-set."""
        match expr:
            case Count(Join(Route(Context(), (Hop(is_sideways=True),))) as join, enough=None):
                return ValueJoin(self._nodes, join, scope).count
        enough = expr.enough
        by_walk = self.reduce(
            expr.nodes, scope, lambda rows: float(sum(1 for _ in islice(rows, enough))), _MAX_CACHED_NUMBERS
        )
        sideways = SidewaysRoute.recognize(self._nodes, expr.nodes, scope)
        if sideways and sideways.has_no_repeats:
            return sideways.fold(by_walk, lambda count, _: count + 1, initial=0.0)
        return by_walk

    def sum(self, call: Call, scope: Scope) -> Evaluator:
        """Compile sum() of a node-set, which adds in document order."""
        [nodes] = call.arguments
        numbers = self._nodes.scalars.values(nodes, scope, "number")
        by_walk = self._shared_values.cached(call, lambda focus: reduce(add, numbers(focus), 0.0), _MAX_CACHED_NUMBERS)
        sideways = SidewaysRoute.recognize(self._nodes, nodes, scope)
        if sideways and sideways.is_in_order:
            string_value = self._nodes.navigator.string_value
            return sideways.fold(by_walk, lambda total, row: total + parse_number(string_value(row)), initial=0.0)
        return self._accumulated(call, scope, by_walk)

    def of_sequence(self, call: Call, scope: Scope, evaluate: Evaluator) -> Evaluator:
        """Speed up `evaluate`, which is the compiled call of a function that takes a sequence and gives one value."""
        max_cached = _MAX_CACHED_NUMBERS if item_type(call) == "number" else None
        by_walk = self._shared_values.cached(call, evaluate, max_cached)
        return self._accumulated(call, scope, by_walk) if call.name in ACCUMULATORS else by_walk

    def _accumulated(self, call: Call, scope: Scope, by_walk: Evaluator) -> Evaluator:
        """Return `by_walk`, answered by the function's accumulator where its argument is a sideways step."""
        sideways = SidewaysRoute.recognize(self._nodes, call.arguments[0], scope)
        ignores_repeats = call.name in ("min", "max")
        if sideways is None or not (sideways.has_no_repeats or ignores_repeats):
            return by_walk
        initial, add_text, result_of = ACCUMULATORS[call.name]
        string_value = self._nodes.navigator.string_value

        def summarize(ranked: RankedRows) -> AxisSummary[Any]:
            state_below = spill.prefix_totals(ranked, lambda state, row: add_text(state, string_value(row)), initial)

            def summary(focus: Focus, bound: float) -> Any:
                state = state_below(bound)
                return by_walk(focus) if state == UNKNOWN else result_of(state)

            return summary

        return sideways.summarized(by_walk, summarize)

    def of_first_node(
        self, nodes: Expr, scope: Scope, read: Callable[[Row], str], default: str | None = ""
    ) -> Evaluator:
        """Compile what `read` gives for the first node of a node-set in document order, or `default` if it is empty."""
        if isinstance(nodes, Context) and scope.paths is not None:
            return lambda focus: read(focus[CONTEXT_NODE])
        sideways = SidewaysRoute.recognize(self._nodes, nodes, scope)
        if sideways is None:
            return self.reduce(nodes, scope, lambda rows: next(map(read, rows), default))
        by_walk = self.reduce(nodes, scope, lambda rows: next(rows, None))
        first_node = sideways.fold(by_walk, _earlier, initial=None)

        def evaluate(focus: Focus) -> str | None:
            row = first_node(focus)
            return read(row) if row else default

        return evaluate


class _MergeTest:
    """Tests whether the context node is among a pipeline's, which it reads once while the contexts come in order."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._rows: Iterator[Row] = iter(())
        self._last_context_order = math.inf
        self._row_order = math.inf
        """The order of the row that was read last, or infinity when there are no more."""

    def __call__(self, focus: Focus) -> bool:
        order = focus[CONTEXT_NODE][ORDER]
        if order < self._last_context_order:  # This is the first context, or they have begun again.
            self._rows = self._pipeline(NO_FOCUS)
            self._row_order = -1
        self._last_context_order = order
        while self._row_order < order:
            row = next(self._rows, None)
            self._row_order = row[ORDER] if row else math.inf
        return self._row_order == order


def _earlier(first: Row | None, row: Row) -> Row | None:
    return first if first and first[ORDER] <= row[ORDER] else row
