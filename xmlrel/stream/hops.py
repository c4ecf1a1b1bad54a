"""Add a hop to a pipeline, by a join or by a walk from each context node, and apply its predicates."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

from xmlrel.model import Row
from xmlrel.plan.costs import as_strings, indexed_values, sought_words
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.plan.nodes import Exists, Hop
from xmlrel.storage.reads.cursors import MergedCursor
from xmlrel.storage.reads.lookups import breadth_first_reader, rows_with_value
from xmlrel.stream import axes, spill
from xmlrel.stream.joins import Rows, choose_join
from xmlrel.stream.pipelines import NO_FOCUS, Compiler, Pipeline, Scope
from xmlrel.stream.positions import Focus, apply_predicates
from xmlrel.stream.ssmj import ssmj_des
from xmlrel.xpath.analysis import may_fail
from xmlrel.xpath.syntax import (
    Expr,
)

_SMALL = 20_000
"""So few nodes are read whole for a join, however few the context nodes, unless the query is one of many small ones."""
_ROWS_PER_WALK = 20
"""A join reads this many target rows in the time of a walk from one context node. Higher favours joins."""
_FEW_HITS = 100
"""So few nodes are found by value in the whole store, and then kept to the documents or subtree in question."""
_RARE = 0.05
"""If a smaller share of nodes has a branch, climbing from the branch's far end beats scanning them all."""


class Hops:
    """Chooses how each hop of one query is made, and notes the choice for `explain`."""

    def __init__(self, nodes: Compiler, variables: Mapping[str, str], prefers_walks: bool) -> None:
        self._nodes, self.variables, self.navigator = nodes, variables, nodes.navigator
        self.snapshot, self.catalog, self.costs = nodes.navigator.snapshot, nodes.navigator.catalog, nodes.costs
        self.scalar, self.sharing, self.notes, self.meter = (
            nodes.scalars.convert,
            nodes.sharing,
            nodes.notes,
            nodes.meter,
        )
        self._small = 0 if prefers_walks else _SMALL

    def scan(self, paths: Paths) -> Pipeline:
        cursor = MergedCursor(self.snapshot, paths)
        return Pipeline(lambda _: cursor.range(), paths, self.catalog.count(paths), runs_once=True, is_whole=True)

    def follow(self, source: Pipeline, hop: Hop, calls: float) -> Pipeline:
        if hop.is_positional:
            return self._positional(source.on(hop.heads).sorted(), hop, calls)
        if source.is_whole and hop.heads <= source.paths and hop.direction in ("down", "self"):
            return self._select(hop)
        if source.runs_once and hop.down and self._is_rare(source, hop):
            return _within(source.on(hop.heads).sorted(), self._select(hop).sorted(), hop.down.or_self)
        return self._keep(self._advance(source, hop, hop), hop.predicates, calls)

    def _is_rare(self, source: Pipeline, hop: Hop) -> bool:
        """Whether an index finds so few of a hop's nodes that it pays to find those of the whole store."""
        if not (
            hop.predicates and hop.direction == "down" and hop.down and (source.is_single or hop.heads == DOCUMENTS)
        ):
            return False
        if hop.heads != DOCUMENTS and self.costs.fanout(hop) < _FEW_HITS:
            return False
        if not hop.down.is_exact or any(map(may_fail, hop.predicates)):
            return False
        driver, _ = self.costs.selection(hop.predicates, hop.tails)
        return (
            driver is not None and self.catalog.count(hop.tails) * self.costs.of(driver, hop.tails).share <= _FEW_HITS
        )

    def _select(self, hop: Hop) -> Pipeline:
        """All the nodes on a hop's tails that pass its predicates."""
        for predicate in hop.predicates if self.costs.has_value_index(hop.tails) else ():
            if wanted := indexed_values(predicate):
                self.notes.add(hop, "PathWithPredicate")
                rows = self.catalog.count(hop.tails) * self.costs.of(predicate, hop.tails).share
                find = partial(rows_with_value, self.snapshot, hop.tails, as_strings(wanted, self.variables))
                hits = Pipeline(lambda _: find(), hop.tails, rows, runs_once=True, is_sorted=False)  # noqa: B023
                return self._keep(hits, [other for other in hop.predicates if other is not predicate], 1)
        driver, _ = self.costs.selection(hop.predicates, hop.tails)
        if driver is not None and (words := sought_words(driver)):
            from xmlrel.stream.words import with_words

            self.notes.add(hop, "word index")
            rest = [predicate for predicate in hop.predicates if predicate is not driver]
            return self._keep(with_words(self._nodes, driver, words, hop.tails), rest, 1)
        if isinstance(driver, Exists) and (branch := driver.branch) and self._is_separable(driver, branch):
            count = self.catalog.count(hop.tails)
            if count > self._small and self.costs.of(driver, hop.tails).share < _RARE:
                self.notes.add(hop, "reached from its cheapest branch")
                return self._keep(self.holders(branch).on(hop.tails), [p for p in hop.predicates if p is not driver], 1)
        self.notes.add(hop, "SimplePath")
        return self._keep(self.scan(hop.tails), hop.predicates, 1)

    def _advance(self, source: Pipeline, hop: Hop, noted: Hop) -> Pipeline:
        """The nodes that a hop leads to, its predicates aside."""
        source = source.on(hop.heads)
        tails = self.catalog.count(hop.tails)
        if hop.direction == "self":
            return source
        if source.runs_once and _can_join(hop) and (tails <= self._small or source.rows * _ROWS_PER_WALK > tails):
            join = choose_join(hop, source.is_sorted)
            self.notes.add(noted, join.name)
            targets = self._breadth_first(hop.tails) if join.wants_gdorder else self.scan(hop.tails)
            found = source.then(lambda rows: join.run(rows, targets(NO_FOCUS)))
        else:
            source, walk = source.sorted(), axes.axis(self.navigator, hop)
            is_sideways = hop.is_sideways
            if is_sideways and not source.is_single:
                source = source.then(partial(axes.outermost, self.navigator, hop))
            self.notes.add(noted, "ranges of the outermost context nodes" if is_sideways else "walk of cursors")
            stays_sorted = (
                source.is_single
                or _keeps_order(hop)
                or (is_sideways and hop.down is not None and len(hop.down.upper) == 1)
            )
            found = source.then(axes.from_each(lambda row: walk(row, False), stays_sorted))
            if is_sideways and not source.runs_once:
                found = found.then(self.meter.counted)
        is_single = source.is_single and hop.direction == "up" and hop.up is not None and hop.up.is_direct
        rows = min(source.rows * self.costs.fanout(hop), tails)
        return replace(found, paths=hop.tails, rows=rows, is_single=is_single, is_sorted=True)

    def _breadth_first(self, paths: Paths) -> Callable[[Focus], Rows]:
        read = breadth_first_reader(self.snapshot, paths)
        return lambda _: read()

    def _keep(self, source: Pipeline, predicates: Sequence[Expr], calls: float) -> Pipeline:
        """Apply predicates that do not count positions."""
        for predicate in self.costs.order(predicates, source.paths, calls * source.rows):
            scope = Scope(source.paths, calls * source.rows, in_order=source.runs_once and source.is_sorted)
            rows = source.rows * self.costs.of(predicate, source.paths).share
            if (hop := self.joinable(predicate, scope)) and _can_join(hop):
                source = self._semijoin(source.on(hop.heads), hop)
            else:
                source = source.then(partial(_passing, self.scalar(predicate, scope, "boolean")))
            source = replace(source, rows=rows)
        return source

    def joinable(self, predicate: Expr, scope: Scope) -> Hop | None:
        """The predicate's branch, if it is better joined to all the context nodes than walked from each."""
        hop = predicate.branch if isinstance(predicate, Exists) and scope.in_order else None
        if hop is None or not self._is_separable(predicate, hop):
            return None
        tails, estimate = self.catalog.count(hop.tails), self.costs.of(predicate, scope.paths or DOCUMENTS)
        return (
            hop
            if tails <= self._small or scope.calls * _ROWS_PER_WALK > tails or estimate.prefers_set(scope.calls)
            else None
        )

    def _is_separable(self, predicate: Expr, branch: Hop) -> bool:
        """Whether a branch may be worked out for all nodes at once, even for those that are never asked about."""
        return min(branch.heads | branch.tails) >= 0 and not may_fail(predicate) and not self.sharing.varies(predicate)

    def _semijoin(self, source: Pipeline, hop: Hop) -> Pipeline:
        far = self._select(hop)
        join = choose_join(hop.inverse, far.is_sorted)
        self.notes.add(hop, join.name)
        if join.wants_gdorder:
            source = source.then(partial(spill.breadth_first, depth_of=lambda pathid: self.catalog[pathid].depth))
        return source.then(lambda rows: join.run(far(NO_FOCUS), rows))

    def holders(self, hop: Hop) -> Pipeline:
        """The nodes of which a branch holds, found by joining back from its far end."""
        return self._advance(self._select(hop), hop.inverse, hop).sorted()

    def _positional(self, source: Pipeline, hop: Hop, calls: float) -> Pipeline:
        self.notes.add(hop, "walk of cursors, counted for each context node")
        walk = axes.axis(self.navigator, hop)
        tests = self._nodes.tests(hop.predicates, hop.tails, calls * source.rows * self.costs.fanout(hop))

        def from_one(row: Row) -> Rows:
            return apply_predicates(partial(walk, row), tests, hop.is_reverse, is_reversible=True)

        found = source.then(axes.from_each(from_one, source.is_single or _keeps_order(hop)))
        return replace(found, paths=hop.tails, rows=self.costs.after(hop, source.rows), is_single=False)


def _within(uppers: Pipeline, nodes: Pipeline, or_self: bool) -> Pipeline:
    def start(focus: Focus) -> Rows:
        return ssmj_des(uppers(focus), nodes(focus), or_self)

    return Pipeline(start, nodes.paths, nodes.rows, runs_once=True)


def _passing(test: Callable[[Focus], object], rows: Rows) -> Rows:
    return (row for row in rows if test((row, 1, 1)))


def _can_join(hop: Hop) -> bool:
    return hop.direction in ("down", "up", "both") and min(hop.heads | hop.tails) >= 0


def _keeps_order(hop: Hop) -> bool:
    """Whether walking from each of some nodes in document order gives nodes in document order."""
    return hop.direction in ("self", "namespace") or (
        hop.direction == "down" and hop.down is not None and not hop.down.nests
    )
