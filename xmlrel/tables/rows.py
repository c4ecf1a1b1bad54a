"""The rows that the API returns, and their ways into Arrow and data frames."""

from collections import deque
from collections.abc import Generator, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from itertools import chain, islice
from typing import Any, Generic, Self, TypeVar

from xmlrel.errors import UsageError
from xmlrel.tables.table import Batch, Spool, Table, batched

T = TypeVar("T")


class Rows(Iterator[T], Generic[T]):
    """An iterator of rows that also knows the names of their `columns`, even when there are no rows.

    `to_arrow`, `to_pandas` and `to_polars` take the rows that have not been read yet.
    """

    def __init__(self, columns: Sequence[str], rows: Iterator[T]) -> None:
        self.columns, self._rows = list(columns), rows
        self.notes: list[str] = []
        """What `table` has to say of its columns, such as the values that the default ones leave out."""
        self._reading: _Reading | None = None
        self._kept: Table | None = None
        self._ahead: deque[T] = deque()
        """Rows that a preview has looked at, and that are still to be read."""

    @classmethod
    def from_headed(cls, headed: Iterator[Any]) -> Self:
        """From a generator that yields the names first, so that any error in the request is raised now."""
        return cls(next(headed), headed)

    @classmethod
    def from_table(cls, opened: AbstractContextManager[Table]) -> Self:
        """Dicts from a table that is opened now, and closed when its rows have been read or dropped."""
        reading = _Reading(opened)
        rows = cls(reading.table.columns, reading.dicts())
        rows._reading = reading
        return rows

    def __iter__(self) -> Iterator[T]:
        return self._rows if self._reading else self._unread()

    def __next__(self) -> T:
        return self._ahead.popleft() if self._ahead else next(self._rows)

    def _unread(self) -> Iterator[T]:
        """A preview may look ahead at any point of a loop."""
        ahead = self._ahead
        while ahead:
            yield ahead.popleft()
        for row in self._rows:
            yield row
            while ahead:
                yield ahead.popleft()

    def _repr_html_(self) -> str:
        from xmlrel.query.previews import SHOWN, html_table

        rows: Sequence[Any]
        if self._reading:
            rows = self._reading.peek(SHOWN + 1)
        else:
            self._ahead.extend(islice(self._rows, SHOWN + 1 - len(self._ahead)))
            rows = [row.values() if isinstance(row, dict) else row for row in self._ahead]
        return html_table(self.columns, rows, "row")

    def to_arrow(self) -> Any:
        """A `pyarrow.Table`."""
        from xmlrel.tables import arrow

        return arrow.reader(self._settled()).read_all()

    def to_pandas(self) -> Any:
        """A `pandas.DataFrame`."""
        from xmlrel.tables import arrow

        return arrow.to_pandas(self._settled())

    def to_polars(self) -> Any:
        """A `polars.DataFrame`."""
        from xmlrel.tables import arrow

        return arrow.require("polars").from_arrow(self.to_arrow())

    def __arrow_c_stream__(self, requested_schema: object = None) -> object:
        from xmlrel.tables import arrow

        return arrow.reader(self._settled()).__arrow_c_stream__(requested_schema)

    def _settled(self) -> Table:
        """The rows are kept, because DuckDB asks for a stream more than once, and reads it on threads of its own."""
        from xmlrel.tables import arrow, column_types

        arrow.require()
        if self._kept is None:
            table = table_of(self)
            self._kept = table if table.unparsed else column_types.typed(table, False)
        return self._kept


def table_of(rows: Rows[Any]) -> Table:
    """Take the rows that have not been read yet, as a table."""
    if rows._reading:
        return rows._reading.rest()
    width = len(rows.columns)
    return Table(rows.columns, [False] * width, lambda: batched(map(_cells, rows), width))


def printable(rows: Rows[dict[str, Any]]) -> Rows[dict[str, Any]]:
    """The same rows, not yet begun, with their dates and times as the text that the document has."""
    if rows._reading:
        rows._reading.parses_times = False
    return rows


def _cells(row: object) -> Iterable[Any]:
    if not isinstance(row, dict):
        raise UsageError("these rows hold nodes, which a data frame cannot; table() gives their values")
    return tuple(row.values())


class _Reading:
    """How far a table has been read."""

    def __init__(self, opened: AbstractContextManager[Table]) -> None:
        self._batches: Generator[Any, None, None] = _held(opened)
        self.table: Table = next(self._batches)
        self.parses_times = True
        self._batch: Batch = ()
        self._read = 0
        self._peeked: deque[Batch] = deque()

    def peek(self, count: int) -> list[tuple[Any, ...]]:
        """The next rows, which stay unread."""
        rows = list(islice(zip(*self._batch, strict=True), self._read, self._read + count))
        for batch in self._peeked:
            rows += islice(zip(*batch, strict=True), count)
        while len(rows) < count and (fresh := next(self._batches, None)) is not None:
            self._peeked.append(fresh)
            rows += islice(zip(*fresh, strict=True), count)
        return rows[:count]

    def _coming(self) -> Iterator[Batch]:
        while self._peeked:
            yield self._peeked.popleft()
        for batch in self._batches:
            yield batch
            while self._peeked:
                yield self._peeked.popleft()

    def dicts(self) -> Iterator[Any]:
        names, is_list = self.table.columns, self.table.is_list
        for batch in self._coming():
            self._batch, self._read = batch, 0
            if self.table.types and self.parses_times:
                from xmlrel.tables.column_types import TIME_PARSERS, parsed

                batch = parsed(batch, is_list, [TIME_PARSERS.get(each) for each in self.table.types])
            for self._read, cells in enumerate(zip(*batch, strict=True), 1):
                yield dict(zip(names, cells, strict=True))
                if not self._batch:  # The rest was taken.
                    return

    def rest(self) -> Table:
        table, begun = self.table, [cells[self._read :] for cells in self._batch]
        self._batch = ()
        if table.unparsed and not self._read:
            self._batches.close()
            self._peeked.clear()
            return table
        batches = chain([begun] if begun else [], self._coming())
        if not table.types:
            return table._replace(batches=lambda: batches)
        spool = Spool()
        for batch in batches:
            spool.add(batch)
        return table._replace(batches=spool.batches, unparsed=spool.batches)


def _held(opened: AbstractContextManager[Table]) -> Generator[Any, None, None]:
    """Yield the table, and then its batches. A typed table has been read already, and need not hold the store."""
    with opened as table:
        if not table.unparsed:
            yield table
            yield from table.batches()
            return
    yield table
    yield from table.batches()
