"""The selective sort-merge joins (SSMJ) of Wang, Meng, Wang and Wang.

Both inputs are in document order, and so is the output, which is one side only. Each input is read at most
once and no stack is needed, however deeply the ancestors nest. With `or_self`, a node counts as its own descendant.
"""

from collections.abc import Iterable, Iterator

from xmlrel.model import MAXORDER, ORDER, Row


def ssmj_anc(ancestors: Iterable[Row], descendants: Iterable[Row], *, or_self: bool = False) -> Iterator[Row]:
    """Yield the ancestors that have a descendant. If one has any, it has the first that comes after it."""
    descendants = iter(descendants)
    descendant_order = -1.0  # Before every node.
    for ancestor in ancestors:
        while descendant_order < ancestor[ORDER] or (descendant_order == ancestor[ORDER] and not or_self):
            if (descendant := next(descendants, None)) is None:
                return
            descendant_order = descendant[ORDER]
        if descendant_order <= ancestor[MAXORDER]:
            yield ancestor


def ssmj_des(ancestors: Iterable[Row], descendants: Iterable[Row], *, or_self: bool = False) -> Iterator[Row]:
    """Yield the descendants that lie under an ancestor. Only the outermost ancestors matter."""
    descendants = iter(descendants)
    descendant = next(descendants, None)
    for ancestor in ancestors:
        start = ancestor[ORDER]
        end = ancestor[MAXORDER]
        while descendant is not None and descendant[ORDER] <= end:
            if descendant[ORDER] > start or (or_self and descendant[ORDER] == start):
                yield descendant
            descendant = next(descendants, None)
        if descendant is None:
            return
