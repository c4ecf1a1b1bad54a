"""The algorithms that the four papers compare themselves with. They take and give the same rows as xmlrel's own."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

from xmlrel.model import MAXORDER, ORDER, PARENTORDER, Row

Pair = tuple[Row, Row]
"""An ancestor and one of its descendants."""
ANCESTOR = 0
DESCENDANT = 1

_DESCENDANTS_PER_PARTITION = 8


def stack_tree(ancestors: Iterable[Row], descendants: Iterable[Row]) -> Iterator[Pair]:
    """Yield every pair, in the descendants' order, by the Stack-Tree join. Both inputs must be in document order."""
    remaining_ancestors = iter(ancestors)
    next_ancestor = next(remaining_ancestors, None)
    stack: list[Row] = []
    for descendant in descendants:
        while next_ancestor is not None and next_ancestor[ORDER] < descendant[ORDER]:
            while stack and stack[-1][MAXORDER] < next_ancestor[ORDER]:
                stack.pop()
            stack.append(next_ancestor)
            next_ancestor = next(remaining_ancestors, None)
        while stack and stack[-1][MAXORDER] < descendant[ORDER]:
            stack.pop()
        for ancestor in stack:
            yield ancestor, descendant


def range_partition(ancestors: Sequence[Row], descendants: Sequence[Row]) -> Iterator[Pair]:
    """Yield every pair, from inputs in no order. An ancestor is joined with each partition that it overlaps."""
    last_number = int(max(row[MAXORDER] for row in (*ancestors, *descendants)))
    width = last_number * _DESCENDANTS_PER_PARTITION // len(descendants) + 1
    partitions: dict[int, list[Row]] = {}
    for descendant in descendants:
        partitions.setdefault(int(descendant[ORDER]) // width, []).append(descendant)
    for ancestor in ancestors:
        start = ancestor[ORDER]
        end = ancestor[MAXORDER]
        for index in range(int(start) // width, int(end) // width + 1):
            for descendant in partitions.get(index, ()):
                if start < descendant[ORDER] <= end:
                    yield ancestor, descendant


def project(pairs: Iterable[Pair], side: int, *, sort: bool = True) -> list[Row]:
    """Return the distinct rows on one side of some pairs: `ANCESTOR` or `DESCENDANT`."""
    distinct = {pair[side][ORDER]: pair[side] for pair in pairs}.values()
    return sorted(distinct) if sort else list(distinct)


def queue_join(parents: Iterable[Row], children: Iterable[Row]) -> Iterator[Row]:
    """Yield the children of the parents, by the depth-first parent/child join. Both must be in document order.

    A parent's deeper descendants wait in a queue for the parents that are nested in it.
    """
    remaining_children = iter(children)
    next_child = next(remaining_children, None)
    queue: deque[Row] = deque()
    for parent in parents:
        start = parent[ORDER]
        end = parent[MAXORDER]
        while next_child is not None and next_child[ORDER] <= end:
            queue.append(next_child)
            next_child = next(remaining_children, None)
        while queue and queue[0][ORDER] < start:
            queue.popleft()
        deeper = []
        while queue and queue[0][ORDER] <= end:
            descendant = queue.popleft()
            if descendant[PARENTORDER] == start:
                yield descendant
            else:
                deeper.append(descendant)
        queue.extendleft(reversed(deeper))


@dataclass(eq=False)
class TwigNode:
    """A node of a twig pattern, with its stream of elements and its stack, for one run of TwigStack."""

    rows: Sequence[Row]
    is_child: bool = False
    """Whether the edge from its parent is `/` and not `//`."""
    children: list["TwigNode"] = field(default_factory=list)
    position: int = 0
    """The index in `rows` of its next element."""
    stack: list[tuple[Row, int]] = field(default_factory=list)
    """Open elements, each with the height that the parent's stack had when it was pushed."""

    @property
    def start(self) -> float:
        """The order of its next element."""
        return self.rows[self.position][ORDER] if self.position < len(self.rows) else math.inf

    @property
    def end(self) -> float:
        """The maxorder of its next element."""
        return self.rows[self.position][MAXORDER] if self.position < len(self.rows) else math.inf

    def branches(self) -> list[list["TwigNode"]]:
        """Return the nodes from this one down to each leaf."""
        if not self.children:
            return [[self]]
        branches = []
        for child in self.children:
            branches += [[self, *below] for below in child.branches()]
        return branches


_PathSolution = tuple[Row, ...]
"""An element for each node of one branch."""
TwigMatch = dict[TwigNode, Row]


def holistic_twig_stack(root: TwigNode) -> list[TwigMatch]:
    """Return a twig's matches by TwigStack (Bruno, Koudas and Srivastava): path solutions, and then their merge."""
    branches = root.branches()
    solutions = _path_solutions(root, branches)
    matches: list[TwigMatch] = [{}]
    for branch in branches:
        matches = _merge_branch(matches, branch, solutions[branch[-1]])
    return matches


def _path_solutions(root: TwigNode, branches: list[list[TwigNode]]) -> dict[TwigNode, list[_PathSolution]]:
    """Return the solutions of each branch, by its leaf, from one pass with linked stacks."""
    branch_to = {branch[-1]: branch for branch in branches}
    parent_of = {}
    for branch in branches:
        parent_of.update({child: parent for parent, child in pairwise(branch)})
    solutions: dict[TwigNode, list[_PathSolution]] = {leaf: [] for leaf in branch_to}
    while (node := _next_node(root)) is not None:
        row = node.rows[node.position]
        parent = parent_of.get(node)
        for stack in (parent.stack if parent else None, node.stack):
            while stack:
                top, _ = stack[-1]
                if top[MAXORDER] >= row[ORDER]:
                    break
                stack.pop()
        if parent is None or parent.stack:
            parent_height = len(parent.stack) if parent else 0
            if node.children:
                node.stack.append((row, parent_height))
            else:
                solutions[node] += _solutions_ending_in(branch_to[node], row, parent_height)
        node.position += 1
    return solutions


def _next_node(node: TwigNode) -> TwigNode | None:
    """Return the node whose next element can extend to a match of its subtree, or None when the leaves are spent.

    This is the paper's getNext.
    """
    if not node.children:
        return node if node.position < len(node.rows) else None
    unspent = []
    for child in node.children:
        found = _next_node(child)
        if found is child:
            unspent.append(child)
        elif found is not None:
            return found
    if not unspent:
        return None
    last_start = max(child.start for child in unspent) if len(unspent) == len(node.children) else math.inf
    while node.end < last_start:
        node.position += 1
    first_child = min(unspent, key=lambda child: child.start)
    return node if node.start < first_child.start else first_child


def _solutions_ending_in(branch: Sequence[TwigNode], row: Row, parent_height: int) -> list[_PathSolution]:
    """Return the solutions of a branch that end in `row`, whose ancestors are that far up the parent's stack."""
    if len(branch) == 1:
        return [(row,)]
    upper_branch = branch[:-1]
    must_be_parent = branch[-1].is_child
    solutions = []
    for ancestor, height in upper_branch[-1].stack[:parent_height]:
        if not must_be_parent or ancestor[ORDER] == row[PARENTORDER]:
            for above in _solutions_ending_in(upper_branch, ancestor, height):
                solutions.append((*above, row))
    return solutions


def _merge_branch(matches: list[TwigMatch], branch: list[TwigNode], solutions: list[_PathSolution]) -> list[TwigMatch]:
    """Extend the matches of some branches by the solutions of one more, where they agree on the nodes in common."""
    shared_nodes = [node for node in branch if matches and node in matches[0]]
    by_prefix: dict[_PathSolution, list[_PathSolution]] = {}
    for solution in solutions:
        by_prefix.setdefault(solution[: len(shared_nodes)], []).append(solution)
    extended = []
    for match in matches:
        prefix = tuple(match[node] for node in shared_nodes)
        for solution in by_prefix.get(prefix, ()):
            extended.append(match | dict(zip(branch, solution, strict=True)))
    return extended
