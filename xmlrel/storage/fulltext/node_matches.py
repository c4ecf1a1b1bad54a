"""Find, through the word index, all the nodes on some paths whose text matches a search.

The index knows only passages, and a node stands to them in one of three ways:

- The node is a passage, and the index has the answer.
- The node lies above passages, and has each term that any of them has.
- The node lies within a passage, and has only words that the passage has. So the nodes within the passages that match
  are read and tested.

A passage that is a candidate in `word_parts` may need its text read, and the nodes within it are always tested.
"""

import heapq
import json
from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import chain, groupby, islice
from typing import NamedTuple

from xmlrel.model import DOCUMENT_PATH, ORDER, Row, Table
from xmlrel.storage.file.catalog import Catalog, id_list
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext import lookup, ranking, word_parts
from xmlrel.storage.fulltext.passage_paths import PassagePaths
from xmlrel.storage.fulltext.scan import ScanMatcher
from xmlrel.storage.fulltext_layout import WORDS
from xmlrel.storage.reads.cursors import END, MergedCursor
from xmlrel.storage.reads.lookups import ROW_COLUMNS
from xmlrel.words.syntax import Search, TermGroup

_INDEXED_KINDS = frozenset({"document", "element", "attribute", "text"})
"""The kinds of node whose text is in passages."""

_BLOCK_NODES = 2_000
"""How many nodes are handed on at once. More takes fewer statements, and more memory."""
_MAX_TERMS = 100
"""A longer search is answered by a scan, since SQLite and FTS5 limit the size of a query."""
_MAX_COUNTED_PASSAGES = 50_000
"""An estimate stops counting here."""
_SAMPLE_PASSAGES = 200
"""How many matching passages an estimate looks at, to judge on which paths the rest lie."""
_PATH_LIST_LIMIT = 200
"""SQLite takes longer to list this many paths than Python takes to skip the passages on other paths."""

_PassageHit = tuple[int, int, int]
"""A matching passage's order, its path, and the order of the node above it: see `PassagePaths.hit_columns`."""

_DOCUMENT_AROUND = 'SELECT "order", maxorder FROM Document WHERE "order" < :order ORDER BY "order" DESC LIMIT 1'
_ELEMENT_AROUND = """
    SELECT "order", maxorder FROM Element WHERE pathid = :path AND "order" < :order ORDER BY "order" DESC LIMIT 1"""


class MatchEstimate(NamedTuple):
    """An estimate of what a search through the index reads and finds."""

    passages: float
    """How many passages the index gives, whatever their paths."""
    nodes: float
    """How many of the nodes in question are such a passage, or lie above one."""
    searched: float
    """How many passages must be read and tested, or have nodes within them that must."""


def is_indexable(catalog: Catalog, paths: frozenset[int]) -> bool:
    """Whether the store has a usable index, and the nodes on the paths have only text that it covers."""
    if not catalog.has_word_index or not paths:
        return False
    return {catalog.label(pathid).kind for pathid in paths} <= _INDEXED_KINDS


class IndexMatcher:
    """Finds the nodes of one snapshot that match a search.

    The paths that it is given must have been `is_indexable` when the query was planned. If the index has been dropped
    since, or cannot answer a search, the nodes are scanned.
    """

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._catalog = snapshot.catalog
        self._last_queries_in_vain: str | None = None
        """The last queries of `word_parts` that found nothing. A search often asks them twice."""

    def orders(self, paths: frozenset[int], search: Search) -> Iterator[list[int]]:
        """Yield the orders of the matching nodes on paths that share one table.

        The orders come in blocks that are never empty. They are not sorted, and may repeat.
        """
        if self._can_answer(search):
            return filter(None, self._orders_from_index(PassagePaths.cached(self._catalog, paths), search))
        rows = MergedCursor(self._snapshot, paths).range() if search.terms else ()
        return _in_blocks(int(row[ORDER]) for row in rows if self._scanner.matches(row, search))

    def rows(self, paths: frozenset[int], search: Search) -> Iterator[Row]:
        """Yield the matching nodes on any paths. They are not sorted, and may repeat."""
        for table, table_paths in self._catalog.by_table(paths).items():
            sql = _rows_by_order_sql(table, table_paths)
            for block in self.orders(table_paths, search):
                yield from self._snapshot.execute(sql, (json.dumps(block),))

    def estimate(self, paths: frozenset[int], search: Search) -> MatchEstimate | None:
        """Estimate the work and the result of a search, or return None if the index cannot answer it."""
        if not self._can_answer(search):
            return None
        estimates = [
            self._estimate_for_table(PassagePaths.cached(self._catalog, table_paths), search)
            for table_paths in self._catalog.by_table(paths).values()
        ]
        return MatchEstimate(
            passages=sum(estimate.passages for estimate in estimates),
            nodes=sum(estimate.nodes for estimate in estimates),
            searched=sum(estimate.searched for estimate in estimates),
        )

    @cached_property
    def _scanner(self) -> ScanMatcher:
        return ScanMatcher(self._snapshot)

    @cached_property
    def _has_continuation_rows(self) -> bool:
        return lookup.has_continuation_rows(self._snapshot)

    def _can_answer(self, search: Search) -> bool:
        term_count = len(search.excluded) + sum(map(len, search.required))
        return bool(search.required) and term_count <= _MAX_TERMS and lookup.can_answer(self._catalog, search.terms)

    def _estimate_for_table(self, paths: PassagePaths, search: Search) -> MatchEstimate:
        # A node above passages may have each group in another passage, so the rarest group alone is its bound.
        groups = self._rarest_first(search.required)[:1] if paths.inner else search.required
        passages = self._count_passages(groups)
        hits = self._select_hits(paths, *self._matching_passages_sql(groups, excluded=()), on_paths=None)
        sample = [pathid for _, pathid, _ in islice(hits, _SAMPLE_PASSAGES)]
        scale = passages / max(len(sample), 1)
        sampled_nodes = sum(1 for pathid in sample if pathid in paths.same or pathid in paths.inner)
        sampled_outer = sum(1 for pathid in sample if pathid in paths.outer)
        candidates = 0
        if paths.table != "Attribute":
            queries = word_parts.candidate_queries if paths.outer else word_parts.possible_queries
            candidates = word_parts.count_matches(self._snapshot, queries(search.terms), _MAX_COUNTED_PASSAGES)
        return MatchEstimate(passages, nodes=sampled_nodes * scale, searched=sampled_outer * scale + candidates)

    def _orders_from_index(self, paths: PassagePaths, search: Search) -> Iterator[list[int]]:
        """Yield the orders of the matching nodes in blocks, some of which may be empty."""
        # With one group and nothing excluded, a node matches if any passage under it does, so one pass finds both.
        in_one_pass = len(search.required) == 1 and not search.excluded
        yield from self._from_matching_passages(paths, search, with_ancestors=in_one_pass)
        if search.excluded and paths.outer:  # A node may lack the excluded term that its passage has elsewhere.
            hits = self._passage_hits(paths, search.required, excluded=(), on_paths=paths.outer)
            yield from self._matches_within(paths, hits, search)
        if paths.outer:
            # The one pass has met the certain matches already.
            queries_for = word_parts.possible_queries if in_one_pass else word_parts.candidate_queries
            queries = queries_for(search.required_terms)
            if self._finds_any(paths, queries):
                hits = self._select_hits(paths, word_parts.MATCHES_SQL, [queries], on_paths=paths.outer)
                yield from self._matches_within(paths, hits, search)
        if paths.inner and not in_one_pass:
            yield from _in_blocks(self._matches_above_passages(paths, search))

    def _from_matching_passages(
        self, paths: PassagePaths, search: Search, *, with_ancestors: bool
    ) -> Iterator[list[int]]:
        """Yield, in blocks, the nodes that are matching passages, and with `with_ancestors` those above such passages.

        If the search excludes nothing, the nodes within those passages are tested too.
        """
        same = paths.same
        outer = paths.outer
        inner = paths.inner if with_ancestors else {}
        relevant = paths.all if with_ancestors else same | outer
        hits = self._passage_hits(paths, search.required, excluded=search.excluded, on_paths=relevant)
        last_ancestor = None
        while block := list(islice(hits, _BLOCK_NODES)):
            orders = [order for order, pathid, _ in block if pathid in same]
            if len(orders) == len(block) and not paths.nodes_may_nest:  # The usual case needs no more passes.
                yield orders
                continue
            if inner and (ancestors := list(self._ancestors_of(paths, block))):
                orders += ancestors[1:] if ancestors[0] == last_ancestor else ancestors
                last_ancestor = ancestors[-1]
            if not search.excluded:
                yield from self._matches_within(paths, block, search)
            yield orders

    def _matches_above_passages(self, paths: PassagePaths, search: Search) -> Iterator[int]:
        """Yield, in document order, the nodes that match by all the passages under them together.

        Each group of terms is read only as far as the rarer groups leave any node in question.
        """
        groups = self._rarest_first(search.required)
        orders = reduce(_intersection, (self._ancestors_with(paths, group) for group in groups))
        if search.excluded:
            return _difference(orders, self._ancestors_with(paths, search.excluded))
        return orders

    def _ancestors_with(self, paths: PassagePaths, terms: TermGroup) -> Iterator[int]:
        """Yield, in document order, the nodes above the passages that have any of the terms."""
        return self._ancestors_of(paths, self._passage_hits(paths, (terms,), excluded=(), on_paths=paths.inner))

    def _ancestors_of(self, paths: PassagePaths, hits: Iterable[_PassageHit]) -> Iterator[int]:
        """Yield the nodes above some passages, each once. Both are in document order."""
        inner = paths.inner
        if paths.sql_finds_ancestors:
            with_repeats = (ancestor for _, pathid, ancestor in hits if pathid in inner)
            yield from (ancestor for ancestor, _ in groupby(with_repeats))
            return
        last_end_on_path: dict[int, int] = {}
        for order, pathid, _ in hits:
            for node_path in inner.get(pathid, ()):
                if order > last_end_on_path.get(node_path, 0):
                    sql = _DOCUMENT_AROUND if node_path == DOCUMENT_PATH else _ELEMENT_AROUND
                    ancestor, end = self._snapshot.execute(sql, {"path": node_path, "order": order}).fetchone()
                    last_end_on_path[node_path] = end
                    yield ancestor

    def _matches_within(self, paths: PassagePaths, hits: Iterable[_PassageHit], search: Search) -> Iterator[list[int]]:
        """Read the nodes within those of some passages that may contain any, and yield in blocks those that match."""
        for passages in _in_blocks(order for order, pathid, _ in hits if pathid in paths.outer):
            sql = _nodes_within_passages_sql(paths.table, paths.node_path_list)
            rows = self._snapshot.execute(sql, {"passages": json.dumps(passages), "like": search.like})
            matches = self._scanner.matches_as_passage
            yield from _in_blocks(row[ORDER] for row in rows if matches(row, search))

    def _passage_hits(
        self, paths: PassagePaths, required: Sequence[TermGroup], *, excluded: TermGroup, on_paths: Collection[int]
    ) -> Iterator[_PassageHit]:
        """Yield, in document order, the passages that match by themselves.

        `on_paths` only saves work: passages on other paths may be among the results. A candidate may be left out unless
        it is on a path of `paths.same` or `paths.inner`.
        """
        matching, parameters = self._matching_passages_sql(required, excluded)
        terms = (*chain.from_iterable(required), *excluded)
        if len(required) == 1 and not excluded:  # One term is enough, in whichever table it is found.
            certain_queries = word_parts.certain_queries(terms)
            if self._finds_any(paths, certain_queries):
                matching += f" UNION {word_parts.MATCHES_SQL}"
                parameters.append(certain_queries)
            to_read = word_parts.possible_queries(terms)
        else:
            to_read = word_parts.candidate_queries(terms)
        if not self._finds_any(paths, to_read):
            return self._select_hits(paths, matching, parameters, on_paths=on_paths)

        not_to_read = f"SELECT id FROM ({matching}) WHERE id NOT IN ({word_parts.MATCHES_SQL})"
        certain = self._select_hits(paths, not_to_read, [*parameters, to_read], on_paths=on_paths)
        search = Search(tuple(required), excluded)
        uncertain = self._select_hits(paths, word_parts.MATCHES_SQL, [to_read], on_paths=on_paths)
        confirmed = (
            (order, pathid, ancestor)
            for order, pathid, ancestor in uncertain
            if (pathid in paths.same or pathid in paths.inner)
            and self._scanner.matches_as_passage(ranking.passage_node(self._snapshot, order), search)
        )
        return heapq.merge(certain, confirmed)

    def _finds_any(self, paths: PassagePaths, queries: str) -> bool:
        """Whether some queries of `word_parts` find any passage. An attribute has no tags, so for one they cannot."""
        if paths.table == "Attribute" or queries == self._last_queries_in_vain:
            return False
        if word_parts.count_matches(self._snapshot, queries, limit=1):
            return True
        self._last_queries_in_vain = queries
        return False

    def _select_hits(
        self, paths: PassagePaths, passages_sql: str, parameters: list[str], *, on_paths: Collection[int] | None
    ) -> Iterator[_PassageHit]:
        """Yield, in document order, the passages whose `id` a SELECT gives. `on_paths` only saves work."""
        nodes = "Value n" if paths.table == "Attribute" else "Element n INDEXED BY element_order"
        sql = f'SELECT {paths.hit_columns} FROM ({passages_sql}) h CROSS JOIN {nodes} ON n."order" = h.id'
        if on_paths is not None:
            if not on_paths:
                return iter(())
            if len(on_paths) < _PATH_LIST_LIMIT:
                sql += f" WHERE +n.pathid IN ({id_list(on_paths)})"
        return self._snapshot.execute(f"{sql} ORDER BY h.id", parameters)

    def _matching_passages_sql(self, required: Sequence[TermGroup], excluded: TermGroup) -> tuple[str, list[str]]:
        """Return a SELECT of the `id` of each passage that matches, and the FTS5 queries that are its parameters."""
        if not self._has_continuation_rows:
            return f"SELECT rowid AS id FROM {WORDS} WHERE {WORDS} MATCH ?", [lookup.fts5_query(required, excluded)]
        # The groups may lie in different rows of one passage, so SQL has to combine them in place of FTS5.
        with_group = lookup.matching_sql("?")
        compound = " INTERSECT ".join([with_group] * len(required))
        fts5_queries = [lookup.fts5_any_of(group) for group in required]
        if excluded:
            compound += f" EXCEPT {with_group}"
            fts5_queries.append(lookup.fts5_any_of(excluded))
        return f"SELECT DISTINCT id FROM ({compound})", fts5_queries

    def _count_passages(self, groups: Sequence[TermGroup]) -> int:
        """Return about how many passages have a term of each group."""
        return lookup.count_rows(self._snapshot, lookup.fts5_query(groups), limit=_MAX_COUNTED_PASSAGES)

    def _rarest_first(self, groups: Sequence[TermGroup]) -> Sequence[TermGroup]:
        if len(groups) == 1:
            return groups
        return sorted(groups, key=lambda group: self._count_passages((group,)))


def _rows_by_order_sql(table: Table, paths: frozenset[int]) -> str:
    """Return a SELECT of the rows of a table whose orders are in a JSON array, which is its parameter."""
    is_listed = '"order" IN (SELECT value FROM json_each(?))'
    select = f"SELECT {ROW_COLUMNS[table]}"
    if len(paths) == 1 and table in ("Element", "Attribute"):
        [pathid] = paths
        return f"{select} FROM {table} WHERE {is_listed} AND pathid = {pathid}"
    if table == "Attribute":  # This table has no index by order, so Value supplies the paths.
        keys = f'SELECT pathid, "order" FROM Value WHERE {is_listed}'
        return f'{select} FROM ({keys}) CROSS JOIN Attribute USING (pathid, "order")'
    return f"{select} FROM {table} WHERE {is_listed}"


def _nodes_within_passages_sql(table: Table, path_list: str) -> str:
    """Return a SELECT of the elements or texts on some paths that lie within the passages of the array :passages.

    A node is left out if its value is at hand, is ASCII, and does not fit the pattern :like.
    """
    nodes = "Value n" if table == "Value" else "Element n INDEXED BY element_order"
    maxorder = 'n."order"' if table == "Value" else "n.maxorder"
    return f"""
        SELECT n."order", {maxorder}, n.pathid, n.docid, n.value, 0, 0
        FROM json_each(:passages) j CROSS JOIN Element e INDEXED BY element_order ON e."order" = j.value
        CROSS JOIN {nodes} ON n."order" > e."order" AND n."order" <= e.maxorder AND +n.pathid IN ({path_list})
            AND (n.value IS NULL OR n.value LIKE :like OR length(n.value) < length(CAST(n.value AS BLOB)))"""


def _intersection(orders: Iterator[int], others: Iterator[int]) -> Iterator[int]:
    """Yield the orders that are among the others. Both must be ascending."""
    other = 0
    for order in orders:
        while other < order:
            other = next(others, END)
        if other == order:
            yield order


def _difference(orders: Iterator[int], others: Iterator[int]) -> Iterator[int]:
    """Yield the orders that are not among the others. Both must be ascending."""
    other = 0
    for order in orders:
        while other < order:
            other = next(others, END)
        if other != order:
            yield order


def _in_blocks(orders: Iterable[int]) -> Iterator[list[int]]:
    remaining = iter(orders)
    while block := list(islice(remaining, _BLOCK_NODES)):
        yield block
