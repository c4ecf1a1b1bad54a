"""The temporary tables in which an edit lists its work, so that each kind of work takes only a few statements.

Joins that start from a worklist are CROSS JOINs, because SQLite has no statistics and might otherwise scan the store.

Creating a temporary table aborts every statement that is being read on the connection, as soon as that statement opens
another table. So the worklists that are filled while a query is read are all created before the query begins.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from operator import itemgetter

from xmlrel.storage.file.connection import Connection
from xmlrel.storage.file.temporary import temporary_name
from xmlrel.storage.writes.path_counts import PathCounts

_MAX_BUFFERED_ROWS = 1000
"""How many rows of one form wait in memory before they are written."""
_ROWS_PER_STATEMENT = 64
"""How many rows go into one VALUES clause. Starting a statement costs more than inserting a row."""

PathTally = tuple[int, int, int, int, int, int]
"""A docid and a path id, and for those the counts of elements, of nodes, of parents and of spilled nodes."""


class Worklist(str):
    """The name of a temporary table, which can be put straight into SQL, together with the table's definition."""

    columns: str
    """What follows the name in CREATE TABLE."""

    def __new__(cls, name: str, columns: str) -> "Worklist":
        table = super().__new__(cls, temporary_name(name))
        table.columns = columns
        return table


class PendingWork:
    """What the stages of one edit share: its worklists, and its changes to the counts of the label paths.

    A row whose key is in its worklist already is ignored.
    """

    def __init__(self, connection: Connection, buffered_lists: Iterable[Worklist]) -> None:
        """Create the worklists that `add_row` and `add_flat_rows` may fill. No statement may be half read."""
        self.connection = connection
        self.counts = PathCounts()
        self.used: set[Worklist] = set()
        """The worklists that exist and may have rows. A stage whose worklist is not among them has nothing to do."""
        self._rows: dict[tuple[Worklist, str], list[Sequence[object]]] = defaultdict(list)
        self._flat_rows: dict[tuple[Worklist, str], list[object]] = defaultdict(list)
        self._buffered_lists = frozenset(buffered_lists)
        for table in self._buffered_lists:
            self._create(table)

    def use(self, *tables: Worklist) -> None:
        """Mark worklists as used, and create any that is missing. No statement may be half read."""
        for table in tables:
            if table not in self.used and table not in self._buffered_lists:
                self._create(table)
            self.used.add(table)

    def add_row(self, table: Worklist, source: str, *parameters: object) -> None:
        """Add the row that `source`, a VALUES or a SELECT, gives. It is in the table after the next `flush`."""
        rows = self._rows[table, source]
        rows.append(parameters)
        if len(rows) >= _MAX_BUFFERED_ROWS:
            self.flush()

    def add_flat_rows(self, table: Worklist, row_form: str, parameters: Iterable[object]) -> None:
        """Add rows of one form, such as "(?, 0)", given the parameters of all of them in one flat series."""
        buffered = self._flat_rows[table, row_form]
        buffered += parameters
        if len(buffered) >= _MAX_BUFFERED_ROWS * row_form.count("?"):
            self.flush()

    def flush(self) -> None:
        """Write the buffered rows. This changes no schema, so a query may be half read."""
        tables = {table for table, _ in (*self._rows, *self._flat_rows)}
        assert tables <= self._buffered_lists, "a worklist that is filled row by row must be created beforehand"
        self.used |= tables
        for (table, source), rows in self._rows.items():
            self.connection.executemany(f"INSERT OR IGNORE INTO {table} {source}", rows)
        self._rows.clear()
        for (table, row_form), parameters in self._flat_rows.items():
            self._write_flat_rows(table, row_form, parameters)
        self._flat_rows.clear()

    def fill(self, table: Worklist, select: str, parameters: Mapping[str, object] | Sequence[object] = ()) -> int:
        """Add the rows of a SELECT at once, and return how many were new. No statement may be half read."""
        self.use(table)
        return self.connection.execute(f"INSERT OR IGNORE INTO {table} {select}", parameters).rowcount

    def clear(self, *tables: Worklist) -> None:
        """Empty worklists, and mark them as unused."""
        for table in self.used.intersection(tables):
            self.connection.execute(f"DELETE FROM {table}")
            self.used.remove(table)

    def count_nodes(self, tallies: Iterable[PathTally], *, sign: int) -> None:
        """Add nodes to the counts of their paths and documents, or with a `sign` of -1 subtract them.

        The tallies of each document must come together.
        """
        for docid, document_tallies in groupby(tallies, itemgetter(0)):
            element_change = 0
            for _, pathid, elements, nodes, parents, spilled in document_tallies:
                self.counts.add(pathid, sign * nodes, sign * parents, sign * spilled)
                element_change += sign * elements
            if element_change:
                sql = "UPDATE Document SET elements = elements + ? WHERE docid = ?"
                self.connection.execute(sql, (element_change, docid))

    def _write_flat_rows(self, table: Worklist, row_form: str, parameters: list[object]) -> None:
        """Write as many rows as possible with the long statement, and the rest one at a time."""
        written = 0
        for rows_per_statement in (_ROWS_PER_STATEMENT, 1):
            size = rows_per_statement * row_form.count("?")
            starts = range(written, len(parameters) - size + 1, size)
            if starts:
                values = ", ".join([row_form] * rows_per_statement)
                chunks = [parameters[start : start + size] for start in starts]
                self.connection.executemany(f"INSERT OR IGNORE INTO {table} VALUES {values}", chunks)
                written += size * len(chunks)

    def _create(self, table: Worklist) -> None:
        self.connection.execute(f"CREATE TEMP TABLE IF NOT EXISTS {table} {table.columns}")
