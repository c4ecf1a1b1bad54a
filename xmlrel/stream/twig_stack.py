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

from xmlrel.model import MAXORDER, ORDER, PATHID, VALUE, Row
from xmlrel.plan.links import Link
from xmlrel.plan.nodes import Hop
from xmlrel.stream.spill import scratch_database

_BUFFER = 5_000
"""Rows of a query node held before they are written to the scratch database: fewer calls for more memory."""


class Edge(NamedTuple):
    """Joins two query nodes, given by their indexes. `hop` leads from the parent in the twig to the child."""

    parent: int
    child: int
    hop: Hop

    @property
    def is_range(self) -> bool:
        """Whether the edge is plain containment, whose pairs follow from the numbers and need not be kept."""
        return self.hop.up is None and self.hop.steps[0].axis in ("descendant", "descendant-or-self", "samepath")


def edge_pairs(streams: Sequence[Iterable[Row]], edges: Sequence[Edge]) -> Iterator[tuple[Edge, Row, Row]]:
    """Yield each edge with the nodes at its parent and child ends, when the lower of the two arrives.

    A range edge is yielded once for each child, with the nearest of its parents.
    """
    # A stack is a dict by path id, since nodes on one path never nest: a link then finds its nodes at once.
    stacks: list[dict[int, Row]] = [{} for _ in streams]
    from_above: list[list[tuple[Edge, Link, int, bool]]] = [[] for _ in streams]
    for edge in edges:
        if edge.hop.down:
            from_above[edge.child].append((edge, edge.hop.down, edge.parent, edge.is_range))
        if edge.hop.up:
            from_above[edge.parent].append((edge, edge.hop.up, edge.child, False))
    merged = heapq.merge(*(zip(stream, repeat(index)) for index, stream in enumerate(streams)), key=_order)
    for order, group in groupby(merged, key=_order):
        arrivals = list(group)  # One node can stand for several query nodes, and be linked with itself.
        for row, index in arrivals:
            stack = stacks[index]
            while stack and next(reversed(stack.values()))[MAXORDER] < order:
                stack.popitem()
            stack[row[PATHID]] = row
        for row, index in arrivals:
            for edge, link, other, nearest_only in from_above[index]:
                for pathid in reversed(link.uppers(row[PATHID]) if row[PATHID] in link.lower else ()):
                    if (upper := stacks[other].get(pathid)) and upper[MAXORDER] >= order:
                        yield (edge, upper, row) if other == edge.parent else (edge, row, upper)
                        if nearest_only:
                            break


def _order(tagged: tuple[Row, int]) -> float:
    return tagged[0][ORDER]


def twig_stack(streams: Sequence[Iterable[Row]], edges: Sequence[Edge]) -> Iterator[tuple[Row, ...]]:
    """Yield every embedding, sorted by its first node, then its second and so on.

    Query node 0 is the root, and `edges[i]` leads to node i + 1 from an earlier one.
    """
    if not edges:
        yield from zip(streams[0])
        return
    with closing(scratch_database()) as database:
        solutions = _Solutions(edges, database)
        for edge, parent, child in edge_pairs([solutions.keep_all(streams[0]), *streams[1:]], edges):
            solutions.add(edge, parent, child)
        yield from solutions.tuples()


class _Solutions:
    """The nodes and pairs of the first phase, on disk if they are many."""

    def __init__(self, edges: Sequence[Edge], database: sqlite3.Connection) -> None:
        self.edges, self.database = edges, database
        self.nodes: list[list[tuple[object, ...]]] = [[] for _ in range(len(edges) + 1)]
        self.pairs: list[list[tuple[float, float]]] = [[] for _ in self.nodes]
        for index in range(len(self.nodes)):
            self.database.execute(f"CREATE TABLE n{index} (o INTEGER PRIMARY KEY, m, pathid, docid, value)")
            self.database.execute(f"CREATE TABLE p{index} (parent, child, PRIMARY KEY (parent, child)) WITHOUT ROWID")

    def keep_all(self, roots: Iterable[Row]) -> Iterator[Row]:
        for row in roots:
            self._keep(0, row)
            yield row

    def add(self, edge: Edge, parent: Row, child: Row) -> None:
        if not edge.is_range:
            self.pairs[edge.child].append((parent[ORDER], child[ORDER]))
        self._keep(edge.child, child)

    def _keep(self, index: int, row: Row) -> None:
        self.nodes[index].append(row[: VALUE + 1])
        if len(self.nodes[index]) > _BUFFER:
            self._flush(index)

    def _flush(self, index: int) -> None:
        self.database.executemany(f"INSERT OR IGNORE INTO n{index} VALUES (?, ?, ?, ?, ?)", self.nodes[index])
        self.database.executemany(f"INSERT OR IGNORE INTO p{index} VALUES (?, ?)", self.pairs[index])
        self.nodes[index], self.pairs[index] = [], []

    def tuples(self) -> Iterator[tuple[Row, ...]]:
        for index in range(len(self.nodes)):
            self._flush(index)
        tables, conditions, keys = ["n0"], [], ["n0.o"]
        for edge in self.edges:
            up, node, pair = f"n{edge.parent}", f"n{edge.child}", f"p{edge.child}"
            tables.append(node if edge.is_range else f"{pair} CROSS JOIN {node}")
            within = f"{node}.o > {up}.o AND {node}.o <= {up}.m"
            conditions.append(within if edge.is_range else f"{pair}.parent = +{up}.o AND {node}.o = {pair}.child")
            keys.append(f"{node}.o" if edge.is_range else f"{pair}.child")
        for edge in reversed(self.edges):
            below = f"SELECT 1 FROM {tables[edge.child]} WHERE {conditions[edge.child - 1]}"
            self.database.execute(f"DELETE FROM n{edge.parent} WHERE NOT EXISTS ({below})")
        columns = ", ".join(f"n{index}.*, 0, 0" for index in range(len(self.nodes)))
        sql = f"SELECT {columns} FROM {' CROSS JOIN '.join(tables)} WHERE {' AND '.join(conditions)}"
        for flat in self.database.execute(f"{sql} ORDER BY {', '.join(keys)}"):
            yield tuple(flat[start : start + 7] for start in range(0, len(flat), 7))
