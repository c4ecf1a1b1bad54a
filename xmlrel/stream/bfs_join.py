"""The breadth-first parent/child join of Wang and Xie.

With both lists in breadth-first order, each parent's children are one run, and the runs come in the parents'
order. So one pass over each list does, with no queue.
"""

from collections.abc import Callable, Iterable, Iterator

from xmlrel.model import DOCID, MAXORDER, ORDER, PATHID, Row


def bfs_join(
    parents: Iterable[Row], children: Iterable[Row], depth_of: Callable[[int], int], *, output_parents: bool
) -> Iterator[Row]:
    """Yield the children that have a parent, or the parents that have a child, in breadth-first order."""
    children = iter(children)
    child = next(children, None)
    for parent in parents:
        docid, depth = parent[DOCID], depth_of(parent[PATHID]) + 1
        # The printed algorithm skips every child whose depth is not the wanted one. A childless parent that is
        # last on its level would then consume the deeper children, which belong to later parents.
        start, end = (docid, depth, parent[ORDER]), (docid, depth, parent[MAXORDER])
        while child is not None and (place := (child[DOCID], depth_of(child[PATHID]), child[ORDER])) <= end:
            if place > start:
                if output_parents:
                    yield parent
                    break
                yield child
            child = next(children, None)
        if child is None:
            return
