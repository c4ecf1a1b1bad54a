"""The shredder with its loop compiled. It gives the same rows, packed into bytes that SQLite can read directly.

A packed row is some numbers and then a string. A number takes seven bits of each byte, lowest first, and the eighth
says that more follow. A string is its length plus one and then its bytes; NULL is a lone 0.
"""

from collections.abc import Iterable
from typing import Any

from lxml import etree

from xmlrel import compiled
from xmlrel.model import GAP, INLINE_LIMIT, Kind, Label
from xmlrel.shredding.messages import PackedRowBatch
from xmlrel.shredding.shredder import MANY_CHILDREN, Open, PathIdAllocator, Spine

_BYTES_A_NODE = 200
"""Several times what a node takes. Packed batches can be that much longer, and so hold fewer runs for their rows."""


class PackingShredder(Spine[int]):
    """Shreds one document. It needs `compiled/walk.pyx`."""

    def __init__(self, paths: PathIdAllocator, order: int) -> None:
        def path_id(parent: int, depth: int, kind: Kind, prefix: str, local: str, uri: str) -> int:
            return paths.id(parent, Label(kind, prefix, local, uri), depth)

        self._paths = paths
        self._walk = compiled.load("walk").Walk(path_id, order, GAP, INLINE_LIMIT, MANY_CHILDREN)
        super().__init__(order, self._walk.top)

    @property
    def number(self) -> int:
        return int(self._walk.number)

    @number.setter
    def number(self, number: int) -> None:
        self._walk.number = number

    @property
    def waiting(self) -> int:
        return int(self._walk.size) // _BYTES_A_NODE

    @property
    def level_sizes(self) -> list[int]:
        return list(self._walk.level_sizes())

    def take(self) -> PackedRowBatch:
        values, runs, nodes = self._walk.take()
        counts = self._walk.counts() if self._is_complete else []
        batch = PackedRowBatch(self._paths.new, values, runs, nodes, counts, self._closed)
        self._paths.new, self._closed = [], []
        return batch

    def _shred(self, nodes: Iterable[Any], slot: int, parent: int, leave_open: bool = False) -> None:
        if leave_open:
            [element] = nodes
            own, order, rank = self._walk.open(element, slot)
            self._spine.append(Open(element, own, order, parent, rank))
        else:
            self._walk.shred(nodes, slot, parent)

    def _end(self, frame: Open[int]) -> None:
        self._walk.close(frame.slot, frame.order, frame.parent, frame.rank)

    def _tail(self, element: etree._Element, slot: int) -> None:
        self._walk.tail(element, slot)

    def _find_declarations(self, root: etree._Element) -> None:
        """The walk sees them on each element."""
