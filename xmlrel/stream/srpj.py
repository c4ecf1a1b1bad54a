"""The selective range-partition joins of Wang, Meng, Wang and Wang, for inputs in no order.

One input is held in partitions of the `order` line. The other streams past, and is output in its own order.
Each streamed node is settled as it passes, so no duplicates arise.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

from xmlrel.model import MAXORDER, ORDER, Row

_PER_PARTITION = 8
"""Rows in a partition, on average. Fewer means fewer comparisons for each probe, and more partitions to build."""


def _partitions(low: float, high: float, rows: int) -> tuple[int, int]:
    """The width and the number of partitions."""
    width = int(high - low) * _PER_PARTITION // rows + 1
    return width, int(high - low) // width + 1


def srpj_anc(ancestors: Iterable[Row], descendants: Sequence[Row], or_self: bool = False) -> Iterator[Row]:
    """Yield the ancestors that hold a descendant."""
    if not descendants:
        return
    orders = [row[ORDER] for row in descendants]
    low, high = min(orders), max(orders)
    width, count = _partitions(low, high, len(orders))
    partitions: list[list[float]] = [[] for _ in range(count)]
    for order in orders:
        partitions[int(order - low) // width].append(order)
    for partition in partitions:
        partition.sort()
    filled_before = list(accumulate(map(bool, partitions), initial=0))
    for ancestor in ancestors:
        start, end = ancestor[ORDER] + (not or_self), ancestor[MAXORDER]
        if end < low or start > high or start > end:
            continue
        first, last = int(max(start, low) - low) // width, int(min(end, high) - low) // width
        if filled_before[last] > filled_before[first + 1]:  # It wholly covers a partition that is not empty.
            yield ancestor
            continue
        for partition in (partitions[first], partitions[last]):
            if bisect_left(partition, start) < bisect_right(partition, end):
                yield ancestor
                break


def srpj_des(ancestors: Sequence[Row], descendants: Iterable[Row], or_self: bool = False) -> Iterator[Row]:
    """Yield the descendants that lie under an ancestor."""
    ranges = [(start, row[MAXORDER]) for row in ancestors if (start := row[ORDER] + (not or_self)) <= row[MAXORDER]]
    if not ranges:
        return
    low, high = min(ranges)[0], max(end for _, end in ranges)
    width, count = _partitions(low, high, len(ranges))
    partitions: list[list[tuple[float, float]]] = [[] for _ in range(count)]
    changes = [0] * (count + 1)
    for start, end in ranges:
        first, last = int(start - low) // width, int(end - low) // width
        partitions[first].append((start, end))
        if last > first:
            partitions[last].append((start, end))
            changes[first + 1] += 1
            changes[last] -= 1
    covering = list(accumulate(changes))
    for partition in partitions:
        partition.sort()
    starts = [[start for start, _ in partition] for partition in partitions]
    reaches = [list(accumulate((end for _, end in partition), max, initial=-1.0)) for partition in partitions]
    for descendant in descendants:
        if low <= (order := descendant[ORDER]) <= high:
            index = int(order - low) // width
            if covering[index] or reaches[index][bisect_right(starts[index], order)] >= order:
                yield descendant
