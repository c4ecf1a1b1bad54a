"""The temporary tables in which an edit lists its work, so that each kind of work is a few statements.

Joins that start from them are CROSS JOINs, because SQLite has no statistics and might otherwise scan the store.

Making a temporary table aborts every statement that is being read on the connection, as soon as that statement opens
another table. So the lists that are filled while a query is read are all made before the query begins.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from operator import itemgetter

from xmlrel.storage.file.connection import Connection
from xmlrel.storage.file.temporary import temporary_name
from xmlrel.storage.writes.path_counts import PathCounts

_BATCH = 1000
"""Rows that wait in memory for one statement."""
_ROWS_AT_ONCE = 64
"""Rows in one VALUES. Starting a statement costs more than inserting a row."""


class Worklist(str):
    """The name of a temporary table, which knows its columns."""

    columns: str

    def __new__(cls, name: str, columns: str) -> "Worklist":
        table = super().__new__(cls, temporary_name(name))
        table.columns = columns
        return table


class Work:
    """What the stages of one edit share: its lists, and its changes to the counts of paths."""

    def __init__(self, connection: Connection, lists: Iterable[Worklist]) -> None:
        """Make the `lists`, which are those that `add` and `add_all` may fill. No statement may be half read."""
        self.connection = connection
        self.counts = PathCounts()
        self.used: set[Worklist] = set()
        """The lists that exist and may have rows. A stage whose list is not among them has nothing to do."""
        self._waiting: dict[tuple[Worklist, str], list[Sequence[object]]] = defaultdict(list)
        self._series: dict[tuple[Worklist, str], list[object]] = defaultdict(list)
        self._made_beforehand = frozenset(lists)
        for table in self._made_beforehand:
            self._make(table)

    def use(self, *tables: Worklist) -> None:
        """Count lists as used, and make any that is missing. No statement may be half read."""
        for table in tables:
            if table not in self.used and table not in self._made_beforehand:
                self._make(table)
            self.used.add(table)

    def add(self, table: Worklist, source: str, *parameters: object) -> None:
        """List the row that `source`, a VALUES or a SELECT, gives. It is there after `flush`."""
        rows = self._waiting[table, source]
        rows.append(parameters)
        if len(rows) >= _BATCH:
            self.flush()

    def add_all(self, table: Worklist, row: str, parameters: Iterable[object]) -> None:
        """List rows of the form `row`, such as "(?, 0)", given all their parameters in one series."""
        series = self._series[table, row]
        series += parameters
        if len(series) >= _BATCH * row.count("?"):
            self.flush()

    def flush(self) -> None:
        """Write the rows that wait. This changes no schema, so a query may be half read."""
        tables = {table for table, _ in (*self._waiting, *self._series)}
        assert tables <= self._made_beforehand, "a list that is filled row by row must be made beforehand"
        self.used |= tables
        for (table, source), rows in self._waiting.items():
            self.connection.executemany(f"INSERT OR IGNORE INTO {table} {source}", rows)
        self._waiting.clear()
        for (table, row), series in self._series.items():
            start = 0
            for count in (_ROWS_AT_ONCE, 1):
                size = count * row.count("?")
                if chunks := [series[at : at + size] for at in range(start, len(series) - size + 1, size)]:
                    values = ", ".join([row] * count)
                    self.connection.executemany(f"INSERT OR IGNORE INTO {table} VALUES {values}", chunks)
                    start += size * len(chunks)
        self._series.clear()

    def fill(self, table: Worklist, select: str, parameters: Mapping[str, object] | Sequence[object] = ()) -> int:
        """List the rows of a SELECT, but for those whose key is there already. Return how many that were."""
        self.use(table)
        return self.connection.execute(f"INSERT OR IGNORE INTO {table} {select}", parameters).rowcount

    def clear(self, *tables: Worklist) -> None:
        for table in self.used.intersection(tables):
            self.connection.execute(f"DELETE FROM {table}")
            self.used.remove(table)

    def count(self, tallies: Iterable[tuple[int, int, int, int, int, int]], sign: int) -> None:
        """Count nodes in or out, given docid, pathid, elements, nodes, parents and spilled, a document at a time."""
        for docid, rows in groupby(tallies, itemgetter(0)):
            total = 0
            for _, pathid, elements, nodes, parents, spilled in rows:
                self.counts.add(pathid, sign * nodes, sign * parents, sign * spilled)
                total += sign * elements
            if total:
                self.connection.execute("UPDATE Document SET elements = elements + ? WHERE docid = ?", (total, docid))

    def _make(self, table: Worklist) -> None:
        self.connection.execute(f"CREATE TEMP TABLE IF NOT EXISTS {table} {table.columns}")
