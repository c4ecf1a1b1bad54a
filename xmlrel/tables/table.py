"""The one shape in which tables pass from those who make them to those who type and write them."""

import marshal
import weakref
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple, TypeVar

T = TypeVar("T")
Batch = Sequence[Sequence[Any]]
"""Some rows, as a sequence of cells for each column. A missing cell is None, and a list column's cells are lists."""

BATCH_CELLS = 50_000
"""Cells in a batch that is made from rows. More would spare little work, and hold more text in memory."""
BATCH_BYTES = 4_000_000
"""A batch that is made from rows ends at about this size, however few its rows."""
_WEIGHED_TOGETHER = 16
"""Rows that are weighed in one call. More spares calls, and lets more long rows in before they are noticed."""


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


def batched(rows: Iterable[Iterable[Any]], width: int, *, first_rows: int = 8) -> Iterator[Batch]:
    """Turn rows of cells into batches. The first are small, so that a row comes soon; so are those of long texts."""
    most_rows = max(16, min(4096, BATCH_CELLS // max(width, 1)))
    wanted_rows = min(first_rows, most_rows)
    held: list[tuple[Any, ...]] = []
    held_bytes = 0
    for some, size in weighed(map(tuple, rows)):
        held += some
        held_bytes += size
        if len(held) >= wanted_rows or held_bytes + size > BATCH_BYTES:
            yield list(zip(*held, strict=True))
            held, held_bytes = [], 0
            wanted_rows = min(wanted_rows * 4, most_rows)
    if held:
        yield list(zip(*held, strict=True))


def weighed(rows: Iterator[T], cells_of: Callable[[T], Any] | None = None) -> Iterator[tuple[list[T], int]]:
    """Yield a few rows at a time, or one where they are long, with about how many bytes their cells take."""
    count = 1
    while some := list(islice(rows, count)):
        cells: list[Any] = list(map(cells_of, some)) if cells_of else some
        size = len(marshal.dumps(cells, 2))
        yield some, size
        are_long = size * _WEIGHED_TOGETHER > BATCH_BYTES * count
        count = 1 if are_long else min(count * 2, _WEIGHED_TOGETHER)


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
