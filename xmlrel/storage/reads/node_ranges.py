"""Read the rows under a whole batch of nodes, with one statement for Element and one for Value.

Each row comes as a plain tuple: the index in the batch of the node that it lies under, its `order`, its path, and for a
row of Value its value. So the rows sort by node, and within a node in document order.
"""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, Final

from xmlrel.model import MAXORDER, ORDER, Row
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import END

RANGE_INDEX: Final = 0
RANGE_PATHID: Final = 2
RANGE_VALUE: Final = 3
NO_MORE_ROWS: Final = (END, END, 0, "")
"""Stands after the last row, and sorts after every real one."""

_FIRST_BATCH_NODES = 8
_BATCH_GROWTH = 4
_MAX_BATCH_NODES = 500
"""The most nodes read by one statement. More saves statements, and reads further ahead of what may be wanted."""

# The loops of a CROSS JOIN run as written, so rows come range by range, each in index order, with no sort.
_IN_RANGE = "t.\"order\" BETWEEN json_extract(r.value, '$[0]') AND json_extract(r.value, '$[1]')"
_ELEMENTS = (
    'SELECT r.key, t."order", t.pathid FROM json_each(?) r '
    f"CROSS JOIN Element t INDEXED BY element_order ON {_IN_RANGE}"
)
_VALUES = f'SELECT r.key, t."order", t.pathid, t.value FROM json_each(?) r CROSS JOIN Value t ON {_IN_RANGE}'


class RangeRows:
    """The rows of Element and of Value in the ranges of some nodes, with the next of each read ahead for merging."""

    def __init__(self, snapshot: Snapshot, nodes: list[Row]) -> None:
        self.elements = _select(snapshot, _ELEMENTS, nodes)
        self.values = _select(snapshot, _VALUES, nodes)
        self.next_element: Any = next(self.elements, NO_MORE_ROWS)
        self.next_value: Any = next(self.values, NO_MORE_ROWS)

    def take_value(self) -> str:
        """Return the text of the next row of Value, and move past that row."""
        text: str = self.next_value[RANGE_VALUE]
        self.next_value = next(self.values, NO_MORE_ROWS)
        return text


def select_values(snapshot: Snapshot, nodes: list[Row]) -> Iterator[Any]:
    """Return the rows of Value in the ranges of some nodes."""
    return _select(snapshot, _VALUES, nodes)


def in_batches(nodes: Iterable[Row]) -> Iterator[list[Row]]:
    """Yield the nodes in lists that start small, so that the first result is not kept waiting."""
    remaining = iter(nodes)
    size = _FIRST_BATCH_NODES
    while batch := list(islice(remaining, size)):
        yield batch
        size = min(size * _BATCH_GROWTH, _MAX_BATCH_NODES)


def _select(snapshot: Snapshot, sql: str, nodes: list[Row]) -> Iterator[Any]:
    if not nodes:
        return iter(())
    ranges = [(node[ORDER], node[MAXORDER]) for node in nodes]
    return snapshot.execute(sql, (json.dumps(ranges),))
