"""Hand the rows of a subquery to a Python function as an iterator, in bounded memory.

SQLite pushes rows into an aggregate, and a function wants to pull them. So the aggregate `xp_gather` stores the rows
and gives a number, their handle, for which the function that is called on it takes them at once.
"""

from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from xmlrel.spool import BlockSpool

SubqueryRow = tuple[Any, ...]

_ROWS_PER_BLOCK = 2_000
"""How many rows are kept in memory before they go to a temporary file."""
_MAX_PENDING_RESULTS = 32
"""How many results may wait to be taken, which bounds those left by statements that failed.

Only nested calls make one wait.
"""


class PendingRows:
    """The results of subqueries that one connection has gathered and not yet used, each under a handle."""

    def __init__(self) -> None:
        self._results: dict[int, Iterator[SubqueryRow]] = {}
        self._last_handle = 0

    def add(self, rows: Iterator[SubqueryRow]) -> int:
        """Keep a result, and return its handle."""
        if len(self._results) > _MAX_PENDING_RESULTS:
            oldest = min(self._results)
            del self._results[oldest]
        self._last_handle += 1
        self._results[self._last_handle] = rows
        return self._last_handle

    def take(self, handle: int | None) -> Iterator[SubqueryRow]:
        """Return the rows of a handle, which can be done once. The driver gives None for an aggregate of no rows."""
        return iter(()) if handle is None else self._results.pop(handle)


class GatherAggregate:
    """The SQL aggregate that stores its rows among its connection's `pending` ones, and gives their handle."""

    def __init__(self, pending: PendingRows) -> None:
        self._pending = pending
        self._rows: list[SubqueryRow] = []
        self._spool: BlockSpool[list[SubqueryRow]] | None = None

    def step(self, *row: Any) -> None:
        self._rows.append(row)
        if len(self._rows) == _ROWS_PER_BLOCK:
            if self._spool is None:
                from xmlrel.spool import BlockSpool  # It imports `tempfile`, which start-up does without.

                self._spool = BlockSpool()
            self._spool.append(self._rows)
            self._rows.clear()

    def finalize(self) -> int:
        if self._spool is None:
            return self._pending.add(iter(self._rows))
        return self._pending.add(chain(chain.from_iterable(self._spool), self._rows))
