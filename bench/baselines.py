"""The algorithms that the four papers compare themselves with. They take and give the same rows as xmlrel's own."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from xmlrel.model import MAXORDER, ORDER, PARENTORDER, Row

Pair = tuple[Row, Row]


def stack_tree(ancestors: Iterable[Row], descendants: Iterable[Row]) -> Iterator[Pair]:
    """Every pair, in the descendants' order."""
    waiting = iter(ancestors)
    ancestor, stack = next(waiting, None), list[Row]()
    for descendant in descendants:
        while ancestor is not None and ancestor[ORDER] < descendant[ORDER]:
            while stack and stack[-1][MAXORDER] < ancestor[ORDER]:
                stack.pop()
            stack.append(ancestor)
            ancestor = next(waiting, None)
        while stack and stack[-1][MAXORDER] < descendant[ORDER]:
            stack.pop()
        for above in stack:
            yield above, descendant


def range_partition(ancestors: Sequence[Row], descendants: Sequence[Row]) -> Iterator[Pair]:
    """Every pair, from inputs in no order. An ancestor is copied to each partition that it overlaps."""
    width = int(max(row[MAXORDER] for row in (*ancestors, *descendants))) * 8 // len(descendants) + 1
    partitions: dict[int, list[Row]] = {}
    for descendant in descendants:
        partitions.setdefault(int(descendant[ORDER]) // width, []).append(descendant)
    for ancestor in ancestors:
        start, end = ancestor[ORDER], ancestor[MAXORDER]
        for index in range(int(start) // width, int(end) // width + 1):
            for descendant in partitions.get(index, ()):
                if start < descendant[ORDER] <= end:
                    yield ancestor, descendant


def project(pairs: Iterable[Pair], side: int, sort: bool = True) -> list[Row]:
    distinct = {pair[side][ORDER]: pair[side] for pair in pairs}.values()
    return sorted(distinct) if sort else list(distinct)


def queue_join(parents: Iterable[Row], children: Iterable[Row]) -> Iterator[Row]:
    """The depth-first parent/child join. A parent's deeper descendants wait in a queue for the parents nested in it."""
    waiting = iter(children)
    child, queue = next(waiting, None), deque[Row]()
    for parent in parents:
        start, end = parent[ORDER], parent[MAXORDER]
        while child is not None and child[ORDER] <= end:
            queue.append(child)
            child = next(waiting, None)
        while queue and queue[0][ORDER] < start:
            queue.popleft()
        deeper = []
        while queue and queue[0][ORDER] <= end:
            if (under := queue.popleft())[PARENTORDER] == start:
                yield under
            else:
                deeper.append(under)
        queue.extendleft(reversed(deeper))


@dataclass(eq=False)
class TwigNode:
    rows: Sequence[Row]
    is_child: bool = False
    """Whether the edge from its parent is `/` and not `//`."""
    children: list["TwigNode"] = field(default_factory=list)
    at: int = 0
    stack: list[tuple[Row, int]] = field(default_factory=list)

    @property
    def start(self) -> float:
        return self.rows[self.at][ORDER] if self.at < len(self.rows) else math.inf

    @property
    def end(self) -> float:
        return self.rows[self.at][MAXORDER] if self.at < len(self.rows) else math.inf

    def lineages(self) -> list[list["TwigNode"]]:
        return [[self, *rest] for child in self.children for rest in child.lineages()] or [[self]]


def holistic_twig_stack(root: TwigNode) -> list[dict[TwigNode, Row]]:
    """TwigStack (Bruno, Koudas and Srivastava): path solutions from linked stacks, and then their merge."""
    lineages = {lineage[-1]: lineage for lineage in root.lineages()}
    parents = {child: node for lineage in lineages.values() for node, child in pairwise(lineage)}
    solutions: dict[TwigNode, list[tuple[Row, ...]]] = {leaf: [] for leaf in lineages}
    while (node := _next_node(root)) is not None:
        row, parent = node.rows[node.at], parents.get(node)
        for each in (parent, node):
            while each and each.stack and each.stack[-1][0][MAXORDER] < row[ORDER]:
                each.stack.pop()
        if parent is None or parent.stack:
            node.stack.append((row, len(parent.stack) if parent else 0))
            if not node.children:
                solutions[node] += _paths(lineages[node], *node.stack.pop())
        node.at += 1
    merged: list[dict[TwigNode, Row]] = [{}]
    for leaf, lineage in lineages.items():
        shared = [node for node in lineage if merged and node in merged[0]]
        by_prefix: dict[tuple[Row, ...], list[tuple[Row, ...]]] = {}
        for path in solutions[leaf]:
            by_prefix.setdefault(path[: len(shared)], []).append(path)
        merged = [
            partial | dict(zip(lineage, path, strict=True))
            for partial in merged
            for path in by_prefix.get(tuple(partial[node] for node in shared), ())
        ]
    return merged


def _next_node(node: TwigNode) -> TwigNode | None:
    """The query node whose next element can extend to a match of its subtree, or None when the leaves are spent."""
    if not node.children:
        return node if node.at < len(node.rows) else None
    live = []
    for child in node.children:
        if (found := _next_node(child)) is not None and found is not child:
            return found
        live += [child] if found else []
    if not live:
        return None
    last = max(child.start for child in live) if len(live) == len(node.children) else math.inf
    while node.end < last:
        node.at += 1
    first = min(live, key=lambda child: child.start)
    return node if node.start < first.start else first


def _paths(lineage: Sequence[TwigNode], row: Row, height: int) -> list[tuple[Row, ...]]:
    if len(lineage) == 1:
        return [(row,)]
    above = [
        entry for entry in lineage[-2].stack[:height] if not lineage[-1].is_child or entry[0][ORDER] == row[PARENTORDER]
    ]
    return [(*path, row) for entry in above for path in _paths(lineage[:-1], *entry)]
