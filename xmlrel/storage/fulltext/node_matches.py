"""Find, through the word index, all the nodes on some paths whose text matches a search.

The index knows passages, and a node stands to them in one of three ways:

- It is a passage, and the index has the answer.
- It lies above passages, and has each term that any of them has.
- It lies within a passage. That passage has its words too, unless markup splits a word there; so the nodes in the
  passages that match, and in those that are split, are read and tested.
"""

import json
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, reduce
from itertools import groupby, islice
from typing import NamedTuple

from xmlrel.model import DOCUMENT_PATH, ORDER, Row, Table
from xmlrel.storage.file.catalog import Catalog, id_list
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext import lookup
from xmlrel.storage.fulltext.scan import ScanMatcher
from xmlrel.storage.fulltext_layout import SPLIT, WORDS
from xmlrel.storage.reads.cursors import END, MergedCursor
from xmlrel.storage.reads.lookups import ROW_COLUMNS
from xmlrel.words.syntax import Search, Term

Paths = frozenset[int]
Group = Sequence[Term]
_BLOCK = 2_000
"""Nodes handed on at once. More spares statements, and holds more."""
_MOST_TERMS = 100
"""A longer search is answered by a scan, since SQLite and FTS5 limit the size of a query."""
_MOST_COUNTED = 50_000
_SAMPLE = 200
"""Hits that are looked at to estimate where the rest lie."""
_FEW_PATHS = 16
"""Up to so many paths, the statement that finds a passage finds its ancestor too."""
_LISTED = 200
"""More paths than this take SQLite longer to list than Python takes to pass over the hits on others."""
_REMEMBERED = 256
_reaches: dict[tuple[object, Paths], "Reach"] = {}


class Reach:
    """The paths of the passages that bear on the nodes of some paths. Those share a table."""

    def __init__(self, catalog: Catalog, paths: Paths) -> None:
        [self.table] = catalog.by_table(paths)
        self.paths, self.listed = paths, id_list(paths)
        self.own = paths if self.table in ("Element", "Attribute") else frozenset()
        self.above: set[int] = set()
        """Those of passages that may hold a node."""
        self.uppers: dict[int, tuple[int, ...]] = {}
        """For those of passages that may lie under a node, the paths of such nodes, shortest first."""
        if self.table == "Attribute":
            return
        with_text = {catalog[text].parent for text in catalog.text_paths}
        seen: set[int] = set()
        for pathid in paths:
            for above in catalog.lineage(catalog[pathid].parent):
                if above in seen:
                    break
                seen.add(above)
        self.above = seen & with_text
        uppers: dict[int, tuple[int, ...]] = {}
        for pathid in sorted(catalog.below(paths)):  # A path's id is above its parent's.
            parent = catalog[pathid].parent or 0
            uppers[pathid] = (*uppers.get(parent, ()), parent) if parent in paths else uppers[parent]
        self.uppers = {pathid: found for pathid, found in uppers.items() if pathid in with_text}

    @staticmethod
    def of(catalog: Catalog, paths: Paths) -> "Reach":
        if (reach := _reaches.get((catalog.shape, paths))) is None:
            if len(_reaches) >= _REMEMBERED:
                _reaches.clear()
            reach = _reaches[catalog.shape, paths] = Reach(catalog, paths)
        return reach

    @cached_property
    def is_simple(self) -> bool:
        """Whether a passage lies under one node at most, which `columns` finds."""
        is_flat = self.paths.isdisjoint(self.uppers) and all(len(uppers) == 1 for uppers in self.uppers.values())
        return not self.uppers or (is_flat and len(self.paths) <= _FEW_PATHS and self.table == "Element")

    @cached_property
    def columns(self) -> str:
        """For a hit `h` and its node `n`: its order, its path, and the node above it where `is_simple`."""
        if not self.uppers or not self.is_simple:
            return "h.id, n.pathid, NULL"
        upper, under = self.listed, dict[int, list[int]]()
        if len(self.paths) > 1:
            for pathid, [above] in self.uppers.items():
                under.setdefault(above, []).append(pathid)
            cases = (f"WHEN n.pathid IN ({id_list(lowers)}) THEN {above}" for above, lowers in under.items())
            upper = f"CASE {' '.join(cases)} END"
        seek = f'SELECT "order" FROM Element WHERE pathid = {upper} AND "order" < h.id ORDER BY "order" DESC LIMIT 1'
        return f"h.id, n.pathid, CASE WHEN n.pathid NOT IN ({self.listed}) THEN ({seek}) END"

    @cached_property
    def listed_above(self) -> str:
        return id_list(self.above)

    @cached_property
    def related(self) -> Paths:
        return self.own.union(self.above, self.uppers)


class MatchEstimate(NamedTuple):
    """An estimate of what a search reads and finds."""

    passages: float
    """Looked up in the index, whatever their paths."""
    nodes: float
    """That are such a passage, or lie above one."""
    searched: float
    """Passages whose inner nodes have to be read."""


def is_indexable(catalog: Catalog, paths: Paths) -> bool:
    """Whether the nodes on the paths have only text that the index knows."""
    kinds = {catalog.label(pathid).kind for pathid in paths} if catalog.has_word_index else None
    return bool(kinds and kinds <= {"document", "element", "attribute", "text"})


class IndexMatcher:
    """It is good for one snapshot. The paths that it is given must be `is_indexable`, or have been so."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._catalog = snapshot, snapshot.catalog

    @cached_property
    def _wording(self) -> ScanMatcher:
        return ScanMatcher(self._snapshot)

    @cached_property
    def _has_pieces(self) -> bool:
        return lookup.has_pieces(self._snapshot)

    def _can_answer(self, search: Search) -> bool:
        is_short = len(search.unwanted) + sum(map(len, search.wanted)) <= _MOST_TERMS
        return bool(search.wanted) and is_short and lookup.can_answer(self._catalog, search.terms)

    def orders(self, paths: Paths, search: Search) -> Iterator[list[int]]:
        """The numbers of the matching nodes, which may repeat, in blocks of one or more. The paths share a table."""
        if self._can_answer(search):
            return filter(None, self._indexed(Reach.of(self._catalog, paths), search))
        rows = MergedCursor(self._snapshot, paths).range() if search.terms else ()
        return _blocks(int(row[ORDER]) for row in rows if self._wording.matches(row, search))

    def rows(self, paths: Paths, search: Search) -> Iterator[Row]:
        """The matching nodes, which may repeat, in no order."""
        for table, own in self._catalog.by_table(paths).items():
            sql = f'SELECT {ROW_COLUMNS[table]} FROM {table} WHERE "order" IN (SELECT value FROM json_each(?))'
            if len(own) == 1 and table in ("Element", "Attribute"):
                sql += f" AND pathid = {min(own)}"
            elif table == "Attribute":
                keys = 'SELECT pathid, "order" FROM Value WHERE "order" IN (SELECT value FROM json_each(?))'
                sql = f'SELECT {ROW_COLUMNS[table]} FROM ({keys}) CROSS JOIN Attribute USING (pathid, "order")'
            for block in self.orders(own, search):
                yield from self._snapshot.execute(sql, (json.dumps(block),))

    def estimate(self, paths: Paths, search: Search) -> MatchEstimate | None:
        """None if the index cannot answer."""
        if not self._can_answer(search):
            return None
        each = [self._estimate(Reach.of(self._catalog, own), search) for own in self._catalog.by_table(paths).values()]
        return MatchEstimate(*map(sum, zip(*each, strict=True)))

    def _estimate(self, reach: Reach, search: Search) -> MatchEstimate:
        lead = self._rarest_first(search.wanted)[:1] if reach.uppers else search.wanted
        total = self._count(lead)
        sample = [pathid for _, pathid, _ in islice(self._hits(reach, lead, (), None), _SAMPLE)]
        scale = total / max(len(sample), 1)
        nodes = sum(pathid in reach.own or pathid in reach.uppers for pathid in sample) * scale
        split = sum(1 for _ in islice(self._split(reach), _MOST_COUNTED))
        return MatchEstimate(total, nodes, sum(pathid in reach.above for pathid in sample) * scale + split)

    def _indexed(self, reach: Reach, search: Search) -> Iterator[list[int]]:
        wanted, unwanted = search.wanted, search.unwanted
        # A passage's hit is its ancestor's too if that needs nothing else, and one pass then serves for both.
        climbs = len(wanted) == 1 and not unwanted and reach.is_simple
        own, above, uppers, last = reach.own, reach.above, reach.uppers if climbs else {}, None
        hits = self._hits(reach, wanted, unwanted, reach.related if climbs else own | above)
        while block := list(islice(hits, _BLOCK)):
            found = [order for order, pathid, _ in block if pathid in own]
            if len(found) < len(block) or not own.isdisjoint(above):
                if tops := [top for top, _ in groupby(top for _, pathid, top in block if pathid in uppers)]:
                    found += tops[tops[0] == last :]
                    last = tops[-1]
                if not unwanted:
                    yield from self._within(reach, [order for order, pathid, _ in block if pathid in above], search)
            yield found
        if unwanted and above:  # A node may lack what its passage has elsewhere.
            for holders in _blocks(hit[0] for hit in self._hits(reach, wanted, (), above) if hit[1] in above):
                yield from self._within(reach, holders, search)
        for holders in _blocks(self._split(reach)):
            yield from self._within(reach, holders, search)
        if reach.uppers and not climbs:
            yield from _blocks(self._above_passages(reach, search))

    def _above_passages(self, reach: Reach, search: Search) -> Iterator[int]:
        """Each group is read only as far as the rarer ones leave any node in question."""
        found = reduce(_both, (self._uppers(reach, group) for group in self._rarest_first(search.wanted)))
        return _both(found, self._uppers(reach, search.unwanted), is_kept=False) if search.unwanted else found

    def _uppers(self, reach: Reach, group: Group) -> Iterator[int]:
        """In document order, the nodes above the passages that have any of some terms."""
        hits = (hit for hit in self._hits(reach, (group,), (), reach.uppers.keys()) if hit[1] in reach.uppers)
        if reach.is_simple:
            yield from (top for top, _ in groupby(hit[2] for hit in hits))
            return
        ends: dict[int, int] = {}
        for order, pathid, _ in hits:
            for upper in reach.uppers[pathid]:
                if order > ends.get(upper, 0):
                    source = "Document WHERE" if upper == DOCUMENT_PATH else "Element WHERE pathid = :path AND"
                    sql = f'SELECT "order", maxorder FROM {source} "order" < :order ORDER BY "order" DESC LIMIT 1'
                    top, ends[upper] = self._snapshot.execute(sql, {"path": upper, "order": order}).fetchone()
                    yield top

    def _within(self, reach: Reach, holders: list[int], search: Search) -> Iterator[list[int]]:
        """The nodes that match in some passages."""
        if holders:
            parameters = {"holders": json.dumps(holders), "like": search.like}
            rows = self._snapshot.execute(_inner_nodes(reach.table, reach.listed), parameters)
            matches = self._wording.matches_whole
            yield from _blocks(row[ORDER] for row in rows if matches(row, search))

    def _split(self, reach: Reach) -> Iterator[int]:
        sql = f'SELECT "order" FROM {SPLIT} WHERE pathid IN ({reach.listed_above})'
        return (order for (order,) in self._snapshot.execute(sql)) if reach.above else iter(())

    def _hits(
        self, reach: Reach, wanted: Sequence[Group], unwanted: Group, paths: Iterable[int] | None
    ) -> Iterator[tuple[int, int, int]]:
        """`Reach.columns` for the passages that match by themselves, in order: at least those on the paths."""
        if self._has_pieces:
            parts = " INTERSECT ".join([lookup.matching_sql("?")] * len(wanted))
            parts += f" EXCEPT {lookup.matching_sql('?')}" * bool(unwanted)
            source = f"SELECT DISTINCT id FROM ({parts})"
            queries = [_any_of(group) for group in (*wanted, unwanted) if group]
        else:
            source, queries = f"SELECT rowid AS id FROM {WORDS} WHERE {WORDS} MATCH ?", [_query(wanted, unwanted)]
        nodes = "Value n" if reach.table == "Attribute" else "Element n INDEXED BY element_order"
        sql = f'SELECT {reach.columns} FROM ({source}) h CROSS JOIN {nodes} ON n."order" = h.id'
        if paths is not None and len(listed := list(islice(paths, _LISTED))) < _LISTED:
            if not listed:
                return iter(())
            sql += f" WHERE +n.pathid IN ({id_list(listed)})"
        return self._snapshot.execute(f"{sql} ORDER BY h.id", queries)

    def _count(self, wanted: Sequence[Group]) -> int:
        sql = f"SELECT count(*) FROM (SELECT 1 FROM {WORDS} WHERE {WORDS} MATCH ? LIMIT {_MOST_COUNTED})"
        return int(self._snapshot.execute(sql, (_query(wanted, ()),)).fetchone()[0])

    def _rarest_first(self, groups: Sequence[Group]) -> Sequence[Group]:
        return sorted(groups, key=lambda group: self._count((group,))) if len(groups) > 1 else groups


def _any_of(group: Group) -> str:
    return f"({' OR '.join(term.fts5 for term in group)})"


def _query(wanted: Sequence[Group], unwanted: Group) -> str:
    every = " AND ".join(map(_any_of, wanted))
    return f"({every}) NOT {_any_of(unwanted)}" if unwanted else every


def _inner_nodes(table: Table, paths: str) -> str:
    """The rows of the elements or texts on some paths that lie in the :holders, and are not plainly unlike :like."""
    holders = 'json_each(:holders) j CROSS JOIN Element e INDEXED BY element_order ON e."order" = j.value'
    under = f'n."order" > e."order" AND n."order" <= e.maxorder AND +n.pathid IN ({paths})'
    under += " AND (n.value IS NULL OR n.value LIKE :like OR length(n.value) < length(CAST(n.value AS BLOB)))"
    source, last = ("Value n", '"order"') if table == "Value" else ("Element n INDEXED BY element_order", "maxorder")
    return f'SELECT n."order", n.{last}, n.pathid, n.docid, n.value, 0, 0 FROM {holders} CROSS JOIN {source} ON {under}'


def _both(these: Iterator[int], those: Iterator[int], is_kept: bool = True) -> Iterator[int]:
    """Of rising numbers, those that are among the others, or those that are not."""
    other = 0
    for number in these:
        while other < number:
            other = next(those, END)
        if (other == number) == is_kept:
            yield number


def _blocks(numbers: Iterable[int]) -> Iterator[list[int]]:
    rest = iter(numbers)
    return iter(lambda: list(islice(rest, _BLOCK)), [])
