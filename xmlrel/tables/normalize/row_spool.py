"""Keep the rows of many tables in one temporary file, until every value has been seen and the types are known."""

import marshal
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from operator import itemgetter
from typing import IO

from xmlrel.tables.column_types import PARSERS, Finder, parsed
from xmlrel.tables.normalize.rows import Cells
from xmlrel.tables.normalize.schema import Layout
from xmlrel.tables.table import BATCH_BYTES, Batch, Table, weighed

_HELD_CELLS = 100_000
"""Cells of all tables that wait in memory. More makes longer batches, and holds more text."""
_HELD_ROWS = 4096


class Gathered:
    """A spool for each table would take too much memory, or too many open files, when there are thousands."""

    def __init__(self, file: IO[bytes], layouts: Iterable[Layout], rows: Iterator[tuple[Layout, Cells]]) -> None:
        self._file = file
        self._blocks: dict[Layout, list[tuple[int, int]]] = defaultdict(list)
        self._finders = {
            layout: {i: Finder(0, "string") for i in range(len(layout.columns)) if i not in layout.stated}
            for layout in layouts
        }
        self.counts: Counter[Layout] = Counter()
        held: dict[Layout, list[Cells]] = defaultdict(list)
        room, held_bytes = _HELD_CELLS, 0
        for some, size in weighed(rows, cells_of=itemgetter(1)):
            held_bytes += size
            for layout, cells in some:
                held[layout].append(cells)
                room -= len(cells) + _HELD_CELLS // _HELD_ROWS
                if room < 0 or held_bytes > BATCH_BYTES:
                    self._keep(held)
                    room, held_bytes = _HELD_CELLS, 0
        self._keep(held)

    def _keep(self, held: dict[Layout, list[Cells]]) -> None:
        for layout, rows in held.items():
            rows.sort(key=itemgetter(0))
            batch = list(zip(*rows, strict=True))
            for index, finder in self._finders[layout].items():
                finder.see(batch[index])
            self._blocks[layout].append((self._file.tell(), self._file.write(marshal.dumps(batch, 2))))
            self.counts[layout] += len(rows)
        held.clear()

    def table(self, layout: Layout) -> Table:
        """Empty text stays empty in a text column, where it tells an empty element from none. Elsewhere it is null."""
        finders, is_list = self._finders[layout], [0] * len(layout.columns)
        types = [layout.stated.get(index) or finders[index].type for index in range(len(layout.columns))]
        parsers = [PARSERS.get(type) if index in finders else None for index, type in enumerate(types)]
        unparsed = partial(self._batches, layout, [index for index in finders if types[index] != "text"])
        return Table(
            layout.columns,
            is_list,
            lambda: (parsed(batch, is_list, parsers) for batch in unparsed()),
            types=types,
            unparsed=unparsed,
        )

    def _batches(self, layout: Layout, never_empty: list[int]) -> Iterator[Batch]:
        for offset, size in self._blocks[layout]:
            self._file.seek(offset)
            batch = marshal.loads(self._file.read(size))
            for index in never_empty:
                if "" in batch[index]:
                    batch[index] = [cell or None for cell in batch[index]]
            yield batch
