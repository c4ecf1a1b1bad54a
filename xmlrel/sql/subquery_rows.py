"""Hand the rows of a subquery to a Python function as an iterator, in bounded memory.

SQLite pushes rows into an aggregate, and a function wants to pull them. So the aggregate stores them and gives a
ticket, which the function that is called on it redeems at once.
"""

import marshal
import weakref
from collections.abc import Iterator
from functools import partial
from itertools import chain
from typing import IO, Any

_BLOCK = 2_000
"""Rows held before they go to a temporary file."""
_WAITING = 32
"""Tickets that may wait, which bounds those left by statements that failed. Only nested calls make one wait."""


class Gather:
    """The aggregate. `tickets` are those of its connection."""

    def __init__(self, tickets: "Tickets") -> None:
        self._tickets = tickets
        self._rows: list[tuple[Any, ...]] = []
        self._file: IO[bytes] | None = None

    def step(self, *row: Any) -> None:
        self._rows.append(row)
        if len(self._rows) == _BLOCK:
            if self._file is None:
                import tempfile

                self._file = tempfile.TemporaryFile()  # noqa: SIM115
                weakref.finalize(self, self._file.close)
            block = marshal.dumps(self._rows)
            self._file.write(len(block).to_bytes(8) + block)
            self._rows.clear()

    def finalize(self) -> int:
        return self._tickets.issue(chain.from_iterable(self._blocks()) if self._file else iter(self._rows))

    def _blocks(self) -> Iterator[list[tuple[Any, ...]]]:
        assert self._file
        self._file.seek(0)
        while size := self._file.read(8):
            yield marshal.loads(self._file.read(int.from_bytes(size)))
        yield self._rows


class Tickets:
    """The rows that one connection has gathered and not yet used."""

    def __init__(self) -> None:
        self._waiting: dict[int, Iterator[tuple[Any, ...]]] = {}
        self._last = 0

    @property
    def aggregate(self) -> Any:
        return partial(Gather, self)

    def issue(self, rows: Iterator[tuple[Any, ...]]) -> int:
        if len(self._waiting) > _WAITING:
            del self._waiting[min(self._waiting)]
        self._last += 1
        self._waiting[self._last] = rows
        return self._last

    def redeem(self, ticket: int | None) -> Iterator[tuple[Any, ...]]:
        """The driver gives NULL for an aggregate of no rows."""
        return iter(()) if ticket is None else self._waiting.pop(ticket)
