"""Find the nodes that have a key: by the store's value index while probes are few, then by an index made for them."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from itertools import groupby, islice
from typing import Any

from xmlrel.model import DOCID, ORDER, PATHID, Row
from xmlrel.plan.nodes import Hop, Join, Route
from xmlrel.storage.reads.lookups import rows_with_value
from xmlrel.stream import axes, spill
from xmlrel.stream.joins import Rows
from xmlrel.stream.pipelines import Compiler, Pipeline, Scope
from xmlrel.stream.positions import Focus, apply_predicates
from xmlrel.stream.running_totals import edge_of, mark_of
from xmlrel.stream.sharing import REMEMBERED
from xmlrel.xpath.analysis import comparison_type, is_fixed, may_fail
from xmlrel.xpath.syntax import Context, Documents, Root

Find = Callable[[str | float], Rows]
"""From a key to the nodes that have it, in document order."""
_ROWS_PER_LOOKUP = 20
"""Nodes indexed in the time of one look-up in the store. Higher makes the index sooner."""
_COUNTED_KEYS = 64
"""Keys whose running counts are kept. With more keys than that, each has a small part of the nodes."""
_MOST_HITS = 10_000
"""A look-up holds its hits, so one that has more is left to the index."""


class ValueJoin:
    """A compiled Join. Look-ups stop when they have cost as much as the index will, so the whole is linear."""

    count: Callable[[Focus], float] | None = None
    """For a sideways step, what counts the matches without passing them."""

    def __init__(self, nodes: Compiler, join: Join, scope: Scope) -> None:
        self._nodes, self._join, self._scope = nodes, join, scope
        kind, start = comparison_type(join.condition), nodes.compile(join.start, Scope(scope.paths))
        keys = nodes.scalars.values(join.key, Scope(start.paths, start.rows), kind)
        self._probe = nodes.scalars.values(join.probe, Scope(scope.paths, scope.calls), kind)

        def index(rows: Rows) -> Find:
            return spill.index((key, row) for row in rows for key in keys((row, 1, 1)))

        match join.start:
            case Route(Context(), (hop,)) if hop.is_sideways:
                self._index = self._sideways(hop, index)
            case _:
                self._index = nodes.sharing.remembered(join.start, lambda focus: index(start(focus)))
        self._among_siblings = nodes.tests(join.among_siblings, start.paths, scope.calls)
        self._budget = int(nodes.navigator.catalog.count(start.paths) / _ROWS_PER_LOOKUP)
        self._look_up = self._by_stored_index() if kind == "string" else None
        nodes.sharing.probes[join] = lambda focus: tuple(self._probe(focus))
        nodes.notes.add(join, "value index, then a hash join" if self._look_up else "hash join")

    def __call__(self, focus: Focus) -> Rows:
        if not (values := list(self._probe(focus))):
            return iter(())
        found = self._look_up(focus, values) if self._look_up and self._budget > 0 and all(values) else None
        if found is None:
            rows_of = self._index(focus)
            if len(values) == 1:
                found = rows_of(values[0])
            else:
                found = spill.in_document_order(row for value in set(values) for row in rows_of(value))
        return spill.in_document_order(self._counted(found)) if self._among_siblings else found

    def _sideways(self, hop: Hop, index: Callable[[Rows], Find]) -> Callable[[Focus], Find]:
        """The whole family or document is indexed, and each context keeps the matches on its own side."""
        navigator, members = self._nodes.navigator, axes.members(self._nodes.navigator, hop)
        tests = [self._nodes.scalars.convert(predicate, Scope(hop.tails), "boolean") for predicate in hop.predicates]

        @lru_cache(maxsize=REMEMBERED)
        def index_of(above: Row) -> Find:
            return index(row for row in members(above) if all(test((row, 1, 1)) for test in tests))

        def find(row: Row, key: str | float) -> Rows:
            if row[PATHID] not in hop.heads:
                return iter(())
            edge, matches = edge_of(hop, row), index_of(axes.enclosing(navigator, hop, row))(key)
            return (match for match in matches if mark_of(hop, match) < edge)

        @lru_cache(maxsize=_COUNTED_KEYS)
        def counts(above: Row, key: str | float) -> Callable[[float], float]:
            marked = ((mark_of(hop, match), match) for match in index_of(above)(key))
            return spill.running(marked, lambda count, _: count + 1, 0.0)

        def count(focus: Focus) -> float:
            row, keys = focus[0], list(islice(self._probe(focus), 2))
            if len(keys) == 1 and row[PATHID] in hop.heads:
                return counts(axes.enclosing(navigator, hop, row), keys[0])(edge_of(hop, row))
            return float(sum(1 for _ in self(focus)))

        self.count = count
        return lambda focus: partial(find, focus[0])

    def _counted(self, rows: Rows) -> Rows:
        """Breadth-first, the children of one parent are together."""
        catalog, parent_range = self._nodes.navigator.catalog, self._nodes.navigator.parent_range
        by_level = spill.breadth_first(rows, lambda pathid: catalog[pathid].depth)
        for _, siblings in groupby(by_level, key=lambda row: parent_range(row)[ORDER]):
            yield from apply_predicates(spill.replayable(siblings), self._among_siblings, False, is_reversible=False)

    def _by_stored_index(self) -> Callable[[Focus, Sequence[Any]], Rows | None] | None:
        """Climb from the keys that have a value to their owners, and on to the documents to see if they count."""
        nodes, start, key = self._nodes, self._join.start, self._join.key
        if not (isinstance(start, Route) and isinstance(start.start, Root | Documents)):
            return None
        if not isinstance(key.start if isinstance(key, Route) else key, Context):
            return None
        hops = (*start.hops, *(key.hops if isinstance(key, Route) else ()))
        if any(hop.is_positional or hop.direction not in ("down", "self") for hop in hops):
            return None
        tails = hops[-1].tails
        if any(may_fail(predicate) for hop in hops for predicate in hop.predicates):
            return None
        if not nodes.costs.has_value_index(tails) or (
            nodes.sharing.is_per_row and not nodes.navigator.catalog.is_inline(tails)
        ):
            return None
        backs = [self._back(hop) for hop in hops]
        to_owner, to_document = backs[len(start.hops) :][::-1], backs[: len(start.hops)][::-1]
        documents = nodes.compile(start.start, self._scope)
        docids = nodes.sharing.remembered(start.start, partial(_docids, documents))
        is_local = not is_fixed(start.start, allow_root=False) and self._scope.paths is not None

        def look_up(focus: Focus, values: Sequence[Any]) -> Rows | None:
            under = nodes.navigator.document(focus[0]) if is_local and isinstance(start.start, Root) else None
            most = min(self._budget, _MOST_HITS)
            hits = list(islice(rows_with_value(nodes.navigator.snapshot, tails, values, under), most))
            if len(hits) == most:
                self._budget = 0
                return None
            self._budget -= 1 + len(hits)
            owners = _climb(sorted(hit for hit in hits if hit[DOCID] in docids(focus)), to_owner)
            return iter([owner for owner in owners if _climb([owner], to_document)])

        return look_up

    def _back(self, hop: Hop) -> Callable[[Row], Iterator[Row]]:
        """From a node, to those from which the hop leads to it."""
        walk = axes.axis(self._nodes.navigator, hop.inverse)
        tests = [self._nodes.scalars.convert(predicate, Scope(hop.tails), "boolean") for predicate in hop.predicates]

        def back(row: Row) -> Iterator[Row]:
            passes = row[PATHID] in hop.tails and all(test((row, 1, 1)) for test in tests)
            return walk(row, False) if passes else iter(())

        return back


def _docids(documents: Pipeline, focus: Focus) -> set[int] | range:
    return range(1 << 62) if documents.is_whole else {row[DOCID] for row in documents(focus)}


def _climb(rows: list[Row], backs: Sequence[Callable[[Row], Iterator[Row]]]) -> list[Row]:
    for back in backs:
        rows = sorted({above[ORDER]: above for row in rows for above in back(row)}.values())
    return rows
