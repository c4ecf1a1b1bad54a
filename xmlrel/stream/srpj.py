"""The selective range-partition joins (SRPJ) of Wang, Meng, Wang and Wang, for inputs in no order.

One input is kept in memory, in partitions that each cover an equal range of orders. The other streams past, and is
output in its own order. Each streamed node is settled as it passes, so no duplicates arise. With `or_self`, a node
counts as its own descendant.
"""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Iterator, Sequence
from itertools import accumulate

from xmlrel.model import MAXORDER, ORDER, Row

_ROWS_PER_PARTITION = 8
"""Rows in a partition, on average. Fewer means fewer comparisons for each probe, and more partitions to build."""

_OrderRange = tuple[float, float]
"""The lowest and the highest order that an ancestor's descendants can have."""


def _width_and_count(low: float, high: float, row_count: int) -> tuple[int, int]:
    """Return the width and the number of the partitions for some rows whose orders lie from `low` to `high`."""
    width = int(high - low) * _ROWS_PER_PARTITION // row_count + 1
    return width, int(high - low) // width + 1


def srpj_anc(ancestors: Iterable[Row], descendants: Sequence[Row], *, or_self: bool = False) -> Iterator[Row]:
    """Yield the ancestors that have a descendant."""
    if not descendants:
        return
    orders = [row[ORDER] for row in descendants]
    low = min(orders)
    high = max(orders)
    width, count = _width_and_count(low, high, len(orders))
    partitions: list[list[float]] = [[] for _ in range(count)]
    for order in orders:
        partitions[int(order - low) // width].append(order)
    for partition in partitions:
        partition.sort()
    descendants_before = list(accumulate(map(len, partitions), initial=0))

    start_offset = 0 if or_self else 1
    for ancestor in ancestors:
        start = ancestor[ORDER] + start_offset
        end = ancestor[MAXORDER]
        if end < low or start > high or start > end:
            continue
        first = int(max(start, low) - low) // width
        last = int(min(end, high) - low) // width
        if descendants_before[last] > descendants_before[first + 1]:  # It wholly covers a partition that is not empty.
            yield ancestor
            continue
        for partition in (partitions[first], partitions[last]):
            if bisect_left(partition, start) < bisect_right(partition, end):
                yield ancestor
                break


def srpj_des(ancestors: Sequence[Row], descendants: Iterable[Row], *, or_self: bool = False) -> Iterator[Row]:
    """Yield the descendants that lie under an ancestor."""
    start_offset = 0 if or_self else 1
    ranges = [(row[ORDER] + start_offset, row[MAXORDER]) for row in ancestors if or_self or row[ORDER] < row[MAXORDER]]
    if not ranges:
        return
    low, _ = min(ranges)
    high = max(end for _, end in ranges)
    width, count = _width_and_count(low, high, len(ranges))
    partitions, cover_counts = _partition_ranges(ranges, low, width, count)

    # In each partition, `furthest_ends[n]` is the highest end among the first n ranges.
    starts = [[start for start, _ in partition] for partition in partitions]
    furthest_ends = [list(accumulate((end for _, end in partition), max, initial=-1.0)) for partition in partitions]

    for descendant in descendants:
        order = descendant[ORDER]
        if low <= order <= high:
            index = int(order - low) // width
            if cover_counts[index] or furthest_ends[index][bisect_right(starts[index], order)] >= order:
                yield descendant


def _partition_ranges(
    ranges: Iterable[_OrderRange], low: float, width: int, count: int
) -> tuple[list[list[_OrderRange]], list[int]]:
    """Return, for each partition, the sorted ranges that begin or end in it, and how many others wholly cover it."""
    partitions: list[list[_OrderRange]] = [[] for _ in range(count)]
    cover_changes = [0] * (count + 1)
    for start, end in ranges:
        first = int(start - low) // width
        last = int(end - low) // width
        partitions[first].append((start, end))
        if last > first:
            partitions[last].append((start, end))
            cover_changes[first + 1] += 1
            cover_changes[last] -= 1
    for partition in partitions:
        partition.sort()
    return partitions, list(accumulate(cover_changes))
