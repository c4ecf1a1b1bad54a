"""The breadth-first parent/child join of Wang and Xie.

With both lists in breadth-first order, each parent's children are one run, and the runs come in the parents'
order. So one pass over each list is enough, with no queue.
"""

from collections.abc import Callable, Iterable, Iterator

from xmlrel.model import DOCID, MAXORDER, ORDER, PATHID, Row


def bfs_join(
    parents: Iterable[Row], children: Iterable[Row], depth_of: Callable[[int], int], *, output_parents: bool
) -> Iterator[Row]:
    """Yield the children that have a parent, or the parents that have a child, in breadth-first order.

    `depth_of` gives the depth of a path id. Breadth-first order is that of (docid, depth, order).
    """
    children = iter(children)
    child = next(children, None)
    for parent in parents:
        docid = parent[DOCID]
        child_depth = depth_of(parent[PATHID]) + 1
        # The printed algorithm skips every child whose depth is not the wanted one. A childless parent that is
        # last on its level would then consume the deeper children, which belong to later parents.
        run_start = (docid, child_depth, parent[ORDER])
        run_end = (docid, child_depth, parent[MAXORDER])
        while child is not None:
            child_key = (child[DOCID], depth_of(child[PATHID]), child[ORDER])
            if child_key > run_end:
                break
            if child_key > run_start:
                if output_parents:
                    yield parent
                    break
                yield child
            child = next(children, None)
        if child is None:
            return
