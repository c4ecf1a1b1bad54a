"""Predicates that count positions, without holding the nodes that they count."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import count, islice, repeat
from typing import Any, NamedTuple, TypeVar

from xmlrel.model import Row
from xmlrel.plan.nodes import Slice

T = TypeVar("T")
Focus = tuple[Row, int, int, *tuple[Any, ...]]
"""The context node, position and size. In a predicate on a sequence, the value comes fourth."""
Candidates = Callable[[bool], Iterator[Row]]
"""Lists the same nodes each time it is called: in document order or, given True, in reverse."""

_FEW = 1_000
"""So few candidates are held in a list. More than that are read twice, which takes time but no memory."""


class Test(NamedTuple):
    """A compiled predicate, and whether it needs the context position or size."""

    passes: Callable[[Focus], object]
    needs_position: bool
    needs_size: bool


def apply_predicates(
    candidates: Candidates, predicates: Sequence[Slice | Test], counts_backwards: bool, is_reversible: bool
) -> Iterator[Row]:
    """Yield the nodes that pass, in document order. Unless `is_reversible`, they are never asked for in reverse."""
    for index, predicate in enumerate(predicates):
        if isinstance(predicate, Slice):
            candidates = partial(_sliced, candidates, predicate, counts_backwards != predicate.from_end, is_reversible)
        else:
            candidates = partial(_tested, candidates, predicate, counts_backwards)
        if index % 8 == 7 and len(few := list(islice(candidates(False), _FEW + 1))) <= _FEW:
            candidates = partial(_listed, few)  # Keeps a long run of predicates from nesting past Python's stack.
    return candidates(False)


def numbered(read: Callable[[], Iterator[T]], needs_size: bool) -> Iterator[tuple[T, int, int]]:
    """Each node or value, with its position and, if that is needed, how many there are."""
    size, found = _sized(lambda _: read(), False) if needs_size else (0, read())
    return zip(found, count(1), repeat(size))


def _listed(rows: list[Row], reverse: bool) -> Iterator[Row]:
    return reversed(rows) if reverse else iter(rows)


def _sized(candidates: Callable[[bool], Iterator[T]], reverse: bool) -> tuple[int, Iterator[T]]:
    rows = candidates(reverse)
    head = list(islice(rows, _FEW + 1))
    if len(head) <= _FEW:
        return len(head), iter(head)
    return len(head) + sum(1 for _ in rows), candidates(reverse)


def _sliced(candidates: Candidates, part: Slice, from_end: bool, is_reversible: bool, reverse: bool) -> Iterator[Row]:
    stop = None if part.take is None else part.skip + part.take
    if from_end == reverse:
        return islice(candidates(reverse), part.skip, stop)
    if is_reversible and part.take is not None and part.take <= _FEW:
        return reversed(list(islice(candidates(from_end), part.skip, stop)))
    size, rows = _sized(candidates, reverse)
    return islice(rows, 0 if stop is None else max(size - stop, 0), max(size - part.skip, 0))


def _tested(candidates: Candidates, test: Test, counts_backwards: bool, reverse: bool) -> Iterator[Row]:
    counts_down = test.needs_position and reverse != counts_backwards
    size, rows = _sized(candidates, reverse) if test.needs_size or counts_down else (0, candidates(reverse))
    positions = count(size, -1) if counts_down else count(1)
    return (row for row, position in zip(rows, positions, strict=False) if test.passes((row, position, size)))
