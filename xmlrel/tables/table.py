"""The one shape in which tables pass from those who make them to those who type and write them."""

import marshal
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

Batch = Sequence[Sequence[Any]]
"""Some rows, as a sequence of cells for each column. A missing cell is None, and a list column's cells are lists."""

BATCH_CELLS = 50_000
"""Cells in a batch that is made from rows. More would spare little work, and hold more text in memory."""
_BATCH_CHARACTERS = 4_000_000


class Table(NamedTuple):
    columns: Sequence[str]
    is_list: Sequence[int]
    """How deep each column's lists are: 0 for single values, 1 for lists, 2 for lists of lists."""
    batches: Callable[[], Iterator[Batch]]
    """Cells are text, numbers or booleans; dates stay as they were written. Typing and writing call this once."""
    kinds: Sequence[str] | None = None
    """The XPath type of each column's items, where the maker knows: `string`, `number`, `boolean` or another."""
    types: Sequence[str] | None = None
    """Set by `types.typed`. Besides those that a user can state, there are `blob`, and `instant` for zoned times."""
    unparsed: Callable[[], Iterator[Batch]] | None = None
    """A typed table's batches before their text is parsed, for a reader that can parse it faster."""


def batched(rows: Iterable[Iterable[Any]], width: int) -> Iterator[Batch]:
    """Turn rows of cells into batches. The first are small, so that a row comes soon; so are those of long texts."""
    rows, size, most = iter(rows), 16, max(16, min(4096, BATCH_CELLS // max(width, 1)))
    while some := list(islice(rows, size)):
        yield list(zip(*some, strict=True))
        sample = some[:: max(len(some) // 64, 1)]
        size = max(min(size * 4, most, _BATCH_CHARACTERS * len(sample) // len(repr(sample))), 1)


class Spool:
    """Batches kept in a temporary file, to be read any number of times and from any thread."""

    def __init__(self) -> None:
        import tempfile
        import threading

        self._file = tempfile.SpooledTemporaryFile(1 << 22)  # noqa: SIM115
        self._lock = threading.Lock()
        self._sizes: list[int] = []
        weakref.finalize(self, self._file.close)

    def add(self, batch: Batch) -> None:
        """All are added before any is read."""
        columns: list[Any] = list(batch)
        self._sizes.append(self._file.write(marshal.dumps(columns, 2)))  # Later versions look for shared objects.

    def batches(self) -> Iterator[Batch]:
        offset = 0
        for size in self._sizes:
            with self._lock:
                self._file.seek(offset)
                block = self._file.read(size)
            offset += size
            yield marshal.loads(block)
