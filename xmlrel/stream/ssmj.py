"""The selective sort-merge joins of Wang, Meng, Wang and Wang.

Both inputs are in document order, and so is the output, which is one side only. Each input is read at most
once and no stack is needed, however deeply the ancestors nest.
"""

from collections.abc import Iterable, Iterator

from xmlrel.model import MAXORDER, ORDER, Row


def ssmj_anc(ancestors: Iterable[Row], descendants: Iterable[Row], or_self: bool = False) -> Iterator[Row]:
    """Yield the ancestors that hold a descendant. If one holds any, it holds the first that comes after it."""
    descendants = iter(descendants)
    order = -1.0
    for ancestor in ancestors:
        while order < ancestor[ORDER] or (order == ancestor[ORDER] and not or_self):
            if (descendant := next(descendants, None)) is None:
                return
            order = descendant[ORDER]
        if order <= ancestor[MAXORDER]:
            yield ancestor


def ssmj_des(ancestors: Iterable[Row], descendants: Iterable[Row], or_self: bool = False) -> Iterator[Row]:
    """Yield the descendants that lie under an ancestor. Only the outermost ancestors matter."""
    descendants = iter(descendants)
    descendant = next(descendants, None)
    for ancestor in ancestors:
        start, end = ancestor[ORDER], ancestor[MAXORDER]
        while descendant is not None and descendant[ORDER] <= end:
            if descendant[ORDER] > start or (or_self and descendant[ORDER] == start):
                yield descendant
            descendant = next(descendants, None)
        if descendant is None:
            return
