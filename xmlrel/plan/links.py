"""Which label paths a join connects.

Nodes on one label path never nest. So when one node lies under another, their two paths alone decide whether
a run of steps leads from one to the other, and a join needs only a range test and a look at the paths.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import cache, cached_property
from itertools import takewhile

from xmlrel.model import DOCUMENT_PATH
from xmlrel.plan.graph import closure, reach_back, related_name
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.syntax import Axis

Paths = frozenset[int]
DOCUMENTS: Paths = frozenset({DOCUMENT_PATH})
_MAX_PAIRS = 20_000
"""Listing more pairs of paths lets more steps compile, at the price of memory and planning time."""


class Link:
    """Connects a node on a `lower` path with its ancestors on the paths that `uppers` gives.

    With `or_self`, a node may be connected with itself. With `is_direct`, only parents are connected.
    """

    def __init__(
        self,
        catalog: Catalog,
        upper: Paths,
        lower: Paths,
        uppers: Callable[[int], Iterable[int]],
        *,
        or_self: bool = False,
        is_direct: bool = False,
        is_exact: bool = False,
    ) -> None:
        self.catalog, self.upper, self.lower = catalog, upper, lower
        self.or_self, self.is_direct, self._is_exact = or_self and not upper.isdisjoint(lower), is_direct, is_exact
        self.uppers = cache(lambda pathid: tuple(sorted(upper.intersection(uppers(pathid)))))
        """The paths above a lower path that it is connected with, shortest first."""

    @cached_property
    def nests(self) -> bool:
        return self.catalog.nest(self.upper)

    @cached_property
    def is_exact(self) -> bool:
        """Whether the range test alone is enough."""
        return self._is_exact or all(
            len(self.uppers(lower)) == len(self.upper.intersection(_above(self.catalog, lower, self.or_self)))
            for lower in self.lower
        )

    @cached_property
    def lowers(self) -> dict[int, list[int]] | None:
        """For each upper path, the lower ones that it is connected with. None if they are too many to list."""
        lowers, pairs = defaultdict(list), 0
        for lower in sorted(self.lower):
            for upper in self.uppers(lower):
                lowers[upper].append(lower)
            if (pairs := pairs + len(self.uppers(lower))) > _MAX_PAIRS:
                return None
        return dict(lowers)

    @cached_property
    def has_one_upper(self) -> bool:
        """Whether no lower node is connected with two upper ones."""
        return self.is_direct or all(len(self.uppers(lower)) <= 1 for lower in self.lower)

    @cached_property
    def has_one_lower(self) -> bool:
        """Whether, by the stored counts, no upper node is connected with two lower ones."""
        return self.lowers is not None and all(
            len(lowers) == 1 and all(map(self._is_only_child, takewhile(upper.__ne__, self.catalog.lineage(lowers[0]))))
            for upper, lowers in self.lowers.items()
        )

    def _is_only_child(self, pathid: int) -> bool:
        return self.catalog[pathid].nodes == self.catalog[pathid].parents


def _above(catalog: Catalog, pathid: int, or_self: bool) -> Iterator[int]:
    return catalog.lineage(pathid if or_self else catalog[pathid].parent)


def parent_link(catalog: Catalog, children: Paths) -> Link:
    parents = frozenset(parent for child in children for parent in catalog.parents(child))
    return Link(catalog, parents, children, catalog.parents, is_direct=True)


def ancestor_link(catalog: Catalog, upper: Paths, lower: Paths, or_self: bool = False) -> Link:
    return Link(catalog, upper, lower, lambda p: _above(catalog, p, or_self), or_self=or_self, is_exact=True)


def run_link(catalog: Catalog, axes: Sequence[Axis], levels: Sequence[Paths]) -> Link:
    """For a run of downward steps. `levels` has the paths before the first step and after each."""
    moves = [axis for axis in axes if axis != "self"]
    if moves in (["child"], ["attribute"]):
        return parent_link(catalog, levels[-1])
    if moves == ["descendant"]:
        return ancestor_link(catalog, levels[0], levels[-1])

    def uppers(pathid: int) -> Paths:
        paths = frozenset({pathid})
        for axis, level in zip(axes[::-1], levels[-2::-1], strict=True):
            paths = reach_back(catalog, level, axis, paths)
        return paths

    or_self = all(axis == "descendant-or-self" for axis in moves)
    return Link(catalog, levels[0], levels[-1], uppers, or_self=or_self, is_exact=not catalog.nest(levels[0]))


def related_link(catalog: Catalog, upper: Paths, lower: Paths, axis: Axis) -> Link | None:
    """For one direction of `related` or `samepath` (Zhu, Zhou, Wang and Meng). None if it connects nothing."""

    def related(pathid: int) -> Iterator[int]:
        own, between = related_name(catalog.label(pathid)), set()
        for above in _above(catalog, pathid, or_self=False):
            name = related_name(catalog.label(above))
            if name not in between:
                yield above
            if name == own:
                return
            between.add(name)

    upper &= closure(lower, catalog.parents)
    lower = reach_back(catalog, lower, "ancestor", upper)
    if axis == "samepath":
        return ancestor_link(catalog, upper, lower) if lower else None
    linked = {pathid: upper.intersection(related(pathid)) for pathid in lower}
    upper, lower = frozenset().union(*linked.values()), frozenset(pathid for pathid in lower if linked[pathid])
    return Link(catalog, upper, lower, linked.__getitem__) if lower else None
