"""rTwigStack, of Zhu, Zhou, Wang and Meng: match a twig of `/`, `//` and `~>` edges holistically.

The first phase makes one pass over each query node's stream, with a stack of open nodes for each, and finds
the pairs that satisfy each edge. The second merges those into tuples. It first drops every node that is in no
whole match, so listing the tuples takes time in proportion to their number.
"""

import heapq
import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import groupby, repeat
from typing import NamedTuple

from xmlrel.model import MAXORDER, ORDER, PARENTMAX, PATHID, VALUE, Row
from xmlrel.plan.links import Link
from xmlrel.plan.nodes import Hop
from xmlrel.stream.spill import scratch_database

_BUFFERED_ROWS = 5_000
"""Rows of a query node that wait before they are written to the scratch database: fewer calls for more memory."""
_ROW_WIDTH = PARENTMAX + 1
_ROOT = 0
"""The index of the twig's root among the query nodes."""


class Edge(NamedTuple):
    """Joins two query nodes, given by their indexes. `hop` leads from the parent in the twig to the child."""

    parent: int
    child: int
    hop: Hop

    @property
    def is_range(self) -> bool:
        """Whether the edge is plain containment, whose pairs follow from the orders and need not be kept."""
        return self.hop.up is None and self.hop.steps[0].axis in ("descendant", "descendant-or-self", "samepath")


class _UpwardSearch(NamedTuple):
    """Where a node that arrives looks for the nodes above it in the document with which it satisfies an edge."""

    edge: Edge
    link: Link
    upper_index: int
    """The query node at the edge's other end, whose stack is searched."""
    nearest_only: bool


def twig_stack(streams: Sequence[Iterable[Row]], edges: Sequence[Edge]) -> Iterator[tuple[Row, ...]]:
    """Yield every embedding of a twig, sorted by its first node, then its second and so on.

    `streams` has the candidates of each query node, in document order. Query node 0 is the root, and `edges[i]`
    leads to node i + 1 from an earlier one.
    """
    roots, *others = streams
    if not edges:
        yield from zip(roots)
        return
    with closing(scratch_database()) as database:
        solutions = _PartialSolutions(edges, database)
        for edge, parent, child in edge_pairs([solutions.adding_roots(roots), *others], edges):
            solutions.add_pair(edge, parent, child)
        yield from solutions.merge()


def edge_pairs(streams: Sequence[Iterable[Row]], edges: Sequence[Edge]) -> Iterator[tuple[Edge, Row, Row]]:
    """Yield each edge with the nodes at its parent and child ends, when the lower of the two arrives.

    A range edge is yielded once for each child, with the nearest of its parents.
    """
    # A stack is a dict by path id, since nodes on one path never nest: a link then finds its nodes at once.
    stacks: list[dict[int, Row]] = [{} for _ in streams]
    searches = _upward_searches(edges, len(streams))
    tagged_streams = [zip(stream, repeat(index)) for index, stream in enumerate(streams)]
    for order, group in groupby(heapq.merge(*tagged_streams, key=_order_of_tagged), key=_order_of_tagged):
        arrivals = list(group)  # One node can stand for several query nodes, and be linked with itself.
        for row, index in arrivals:
            stack = stacks[index]
            while stack and next(reversed(stack.values()))[MAXORDER] < order:  # The top has ended.
                stack.popitem()
            stack[row[PATHID]] = row
        for row, index in arrivals:
            for edge, link, upper_index, nearest_only in searches[index]:
                upper_paths = link.uppers(row[PATHID]) if row[PATHID] in link.lower else ()
                for pathid in reversed(upper_paths):
                    upper = stacks[upper_index].get(pathid)
                    if upper and upper[MAXORDER] >= order:
                        yield (edge, upper, row) if upper_index == edge.parent else (edge, row, upper)
                        if nearest_only:
                            break


def _upward_searches(edges: Sequence[Edge], node_count: int) -> list[list[_UpwardSearch]]:
    """Return the searches that each query node makes. A `~>` edge may have one at both its ends."""
    searches: list[list[_UpwardSearch]] = [[] for _ in range(node_count)]
    for edge in edges:
        if edge.hop.down:
            searches[edge.child].append(_UpwardSearch(edge, edge.hop.down, edge.parent, nearest_only=edge.is_range))
        if edge.hop.up:
            searches[edge.parent].append(_UpwardSearch(edge, edge.hop.up, edge.child, nearest_only=False))
    return searches


def _order_of_tagged(tagged: tuple[Row, int]) -> float:
    row, _ = tagged
    return row[ORDER]


class _EdgeJoin(NamedTuple):
    """The SQL that joins the table of an edge's child to that of its parent."""

    tables: str
    condition: str
    sort_key: str


def _edge_join(edge: Edge) -> _EdgeJoin:
    parent = f"nodes{edge.parent}"
    child = f"nodes{edge.child}"
    if edge.is_range:
        is_within = f"{child}.start > {parent}.start AND {child}.start <= {parent}.maxorder"
        return _EdgeJoin(child, is_within, sort_key=f"{child}.start")
    pairs = f"pairs{edge.child}"
    is_paired = f"{pairs}.parent = +{parent}.start AND {child}.start = {pairs}.child"
    return _EdgeJoin(f"{pairs} CROSS JOIN {child}", is_paired, sort_key=f"{pairs}.child")


class _PartialSolutions:
    """The nodes and pairs that the first phase finds, in a scratch database, which goes to disk if they are many.

    Query node N has the table `nodesN`, where `start` is a node's order. The pairs of the edge that leads to it are
    in `pairsN`.
    """

    def __init__(self, edges: Sequence[Edge], database: sqlite3.Connection) -> None:
        self._edges = edges
        self._database = database
        self._indexes = range(len(edges) + 1)
        self._buffered_nodes: list[list[tuple[object, ...]]] = [[] for _ in self._indexes]
        self._buffered_pairs: list[list[tuple[float, float]]] = [[] for _ in self._indexes]
        for index in self._indexes:
            database.execute(f"CREATE TABLE nodes{index} (start INTEGER PRIMARY KEY, maxorder, pathid, docid, value)")
            database.execute(f"CREATE TABLE pairs{index} (parent, child, PRIMARY KEY (parent, child)) WITHOUT ROWID")

    def adding_roots(self, roots: Iterable[Row]) -> Iterator[Row]:
        """Yield the root's candidates, and add each, since no edge leads to them."""
        for row in roots:
            self._add_node(_ROOT, row)
            yield row

    def add_pair(self, edge: Edge, parent: Row, child: Row) -> None:
        if not edge.is_range:
            self._buffered_pairs[edge.child].append((parent[ORDER], child[ORDER]))
        self._add_node(edge.child, child)

    def _add_node(self, index: int, row: Row) -> None:
        self._buffered_nodes[index].append(row[: VALUE + 1])
        if len(self._buffered_nodes[index]) > _BUFFERED_ROWS:
            self._flush(index)

    def _flush(self, index: int) -> None:
        nodes = self._buffered_nodes[index]
        pairs = self._buffered_pairs[index]
        self._database.executemany(f"INSERT OR IGNORE INTO nodes{index} VALUES (?, ?, ?, ?, ?)", nodes)
        self._database.executemany(f"INSERT OR IGNORE INTO pairs{index} VALUES (?, ?)", pairs)
        nodes.clear()
        pairs.clear()

    def merge(self) -> Iterator[tuple[Row, ...]]:
        """Yield the whole matches. This is the second phase."""
        for index in self._indexes:
            self._flush(index)
        joins = list(map(_edge_join, self._edges))
        # From the leaves up, drop each node that lacks a match for one of its edges.
        for edge, join in zip(reversed(self._edges), reversed(joins), strict=True):
            children = f"SELECT 1 FROM {join.tables} WHERE {join.condition}"
            self._database.execute(f"DELETE FROM nodes{edge.parent} WHERE NOT EXISTS ({children})")
        columns = ", ".join(f"nodes{index}.*, 0, 0" for index in self._indexes)  # A row's parent is left unknown.
        tables = " CROSS JOIN ".join([f"nodes{_ROOT}", *(join.tables for join in joins)])
        conditions = " AND ".join(join.condition for join in joins)
        sort_keys = ", ".join([f"nodes{_ROOT}.start", *(join.sort_key for join in joins)])
        for fields in self._database.execute(f"SELECT {columns} FROM {tables} WHERE {conditions} ORDER BY {sort_keys}"):
            yield tuple(fields[start : start + _ROW_WIDTH] for start in range(0, len(fields), _ROW_WIDTH))
