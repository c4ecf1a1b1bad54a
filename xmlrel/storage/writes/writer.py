"""Write the messages of a load job into the tables.

Value rows arrive in key order and go straight in. Element and Attribute rows arrive scattered over their
key and lack `gdorder`, which depends on the size of every level. So they wait in a temporary table, and
are copied at the end a path at a time, which also fills each page of a new store completely. Packed rows wait
as they came, a run to a row, which costs next to nothing.
"""

import functools
import itertools
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass, field
from typing import Any

from xmlrel.errors import LoadError
from xmlrel.loading.report import LoadReport as LoadReport
from xmlrel.model import DOCUMENT_PATH, next_document_order
from xmlrel.shredding.messages import (
    ROW_WIDTH,
    DocumentEnd,
    DocumentFailed,
    DocumentStart,
    Message,
    Note,
    PackedRowBatch,
    Progress,
    RowBatch,
)
from xmlrel.storage import fulltext_layout, layout
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.file.extension import UNPACK, can_unpack
from xmlrel.storage.file.temporary import temporary_name
from xmlrel.storage.reads.documents import select_documents
from xmlrel.storage.writes.documents import DocumentNamer, remove_document
from xmlrel.storage.writes.path_counts import PathCounts, add_paths

_STAGED, _RUN, _PACKED, _LEVEL, _CLOSED = map(temporary_name, ("staged", "run", "packed", "level", "closed"))
_STAGING = {
    _STAGED: "(number, maxorder, parentorder, parentmax, rank, value)",
    _RUN: "(pathid, first, last, docid, PRIMARY KEY (pathid, first)) WITHOUT ROWID",
    _PACKED: "(pathid, docid, run)",
    _LEVEL: "(docid, depth, above, PRIMARY KEY (docid, depth)) WITHOUT ROWID",
    _CLOSED: "(number INTEGER PRIMARY KEY, maxorder)",
}
# OR FAIL spares SQLite a statement journal; the whole transaction is rolled back on any failure.
_COPY = f"""
    INSERT OR FAIL INTO {{table}}
    SELECT r.pathid, s.number, r.docid, s.maxorder, p.depth, s.parentorder,
        coalesce(s.parentmax, (SELECT maxorder FROM temp.{_CLOSED} WHERE number = s.parentorder)),
        l.above + s.rank, s.value
    FROM temp.{_RUN} r CROSS JOIN Path p ON p.pathid = r.pathid AND p.kind = '{{kind}}'
    CROSS JOIN temp.{_LEVEL} l ON l.docid = r.docid AND l.depth = +p.depth
    CROSS JOIN temp.{_STAGED} s ON s.rowid BETWEEN r.first AND r.last
"""
_COPY_PACKED = f"""
    INSERT OR FAIL INTO {{table}}
    SELECT r.pathid, s.n0, r.docid, s.n1, p.depth, s.n2,
        CASE WHEN s.n3 THEN s.n3 ELSE (SELECT maxorder FROM temp.{_CLOSED} WHERE number = s.n2) END,
        l.above + s.n4, s.text
    FROM temp.{_PACKED} r INDEXED BY {_PACKED}_path CROSS JOIN Path p ON p.pathid = r.pathid AND p.kind = '{{kind}}'
    CROSS JOIN temp.{_LEVEL} l ON l.docid = r.docid AND l.depth = +p.depth
    CROSS JOIN {UNPACK}(r.run, 5) s
    WHERE r.pathid > 0
"""
_VALUE = 'Value (docid, "order", pathid, value)'
_INDEXES = "'element_order', 'element_value', 'attribute_value'"
_ROWS_PER_STATEMENT = (256, 16, 1)
"""Long INSERTs spare calls and short ones take the remainder. Each further size is another statement to prepare."""
_WORTH_A_STATEMENT = 50_000
"""After this many Value rows, a document gets statements with its docid written in, which spares binding it."""


@dataclass
class _Pending:
    """The document that is being written and has not yet ended."""

    docid: int
    name: str
    origin: str | None
    replaces: bool
    counts: PathCounts = field(default_factory=PathCounts)
    values: int = 0
    has_rows: bool = False


class Writer:
    """Turns the shredder's messages into rows of the tables, and reports what was loaded."""

    def __init__(self, connection: Connection, catalog: Catalog, *, naming: DocumentNamer, skip_bad: bool) -> None:
        self.connection, self.naming, self.skip_bad = connection, naming, skip_bad
        self.report = LoadReport()
        self.can_unpack = can_unpack(connection)
        last = connection.execute('SELECT "order", maxorder FROM Document ORDER BY 1 DESC LIMIT 1').fetchone()
        self.next_order = next_document_order(*last or (0, 0))
        self._docid: int = self._one("SELECT seq FROM sqlite_sequence WHERE name = 'Document'") or 0
        self._stored = catalog.totals.get("Element", 0) + catalog.totals.get("Attribute", 0)
        self._first_docid = self._docid
        self._element_paths = set(catalog.by_table(catalog).get("Element", ()))
        self._staged = self._packed = 0
        self._counts = PathCounts()
        self._needed: dict[frozenset[str], frozenset[str]] = {}  # Many documents share one set.
        self._new_paths: list[int] = []
        self._pending: _Pending | None = None
        self._provisional: list[tuple[_Pending, DocumentEnd]] = []
        """Pieces that count, and replace others, only once the last piece of their file has ended."""
        self._is_refused = False

    def write(self, messages: Iterable[Message], progress: Callable[[int], None]) -> LoadReport:
        """Must be called in a transaction. `progress` is told how many bytes of the inputs have been read."""
        if not fulltext_layout.exists(self.connection):
            return self._write(messages, progress)
        from xmlrel.storage.fulltext import build

        build.make_current(self.connection)
        first = self.next_order
        report = self._write(messages, progress)
        build.add_from(self.connection, first)
        return report

    def _write(self, messages: Iterable[Message], progress: Callable[[int], None]) -> LoadReport:
        for table, columns in _STAGING.items():
            self.connection.execute(f"CREATE TEMP TABLE IF NOT EXISTS {table} {columns}")
        self.connection.execute(f"CREATE INDEX IF NOT EXISTS temp.{_PACKED}_path ON {_PACKED} (pathid, docid)")
        # Some builds would otherwise write zeros over all that was staged.
        self.connection.execute("PRAGMA temp.secure_delete = OFF")
        # A first load only appends, which is quicker when its few pages stay in the processor's cache.
        with nullcontext() if self._stored else self.connection.sorting():
            self._write_messages(messages, progress)
            self._finish()
        return self.report

    def _write_messages(self, messages: Iterable[Message], progress: Callable[[int], None]) -> None:
        for message in messages:
            match message:
                case DocumentStart():
                    self._begin(message)
                case RowBatch() | PackedRowBatch():
                    self._rows(message)
                case DocumentEnd():
                    self._end(message)
                case Note(text):
                    self.report.add_notes([text])
                case DocumentFailed(reason):
                    self._abandon(LoadError(reason))
                case Progress(consumed, ignored):
                    self.report.ignored = ignored
                    progress(consumed)

    def _one(self, sql: str, *parameters: object) -> Any:
        row = self.connection.execute(sql, parameters).fetchone()
        return row and row[0]

    def _begin(self, begin: DocumentStart) -> None:
        if begin.piece > 1 and self._is_refused:
            return
        self._is_refused = False
        source_of = functools.partial(self._one, "SELECT coalesce(source, '') FROM Document WHERE name = ?")
        try:
            name, is_taken = self.naming.choose(begin, source_of)
        except LoadError as error:
            self._abandon(error)
            self._is_refused = True
        else:
            self._docid += 1
            self._pending = _Pending(self._docid, name, begin.origin, is_taken)

    def _abandon(self, error: LoadError) -> None:
        if not self.skip_bad:
            raise error
        self.report.skipped.append(str(error))
        if self._pending or self._provisional:
            self.naming.abandon()
        if self._provisional or (self._pending and self._pending.has_rows):
            self.connection.execute('DELETE FROM Value WHERE "order" >= ?', (self.next_order,))
            self.connection.execute(f"DELETE FROM temp.{_CLOSED} WHERE number >= ?", (self.next_order,))
            first = self._provisional[0][0].docid if self._provisional else self._docid
            for table in (_RUN, _PACKED):
                self.connection.execute(f"DELETE FROM temp.{table} WHERE docid >= ?", (first,))
        self._pending, self._provisional = None, []

    def _rows(self, rows: RowBatch | PackedRowBatch) -> None:
        add_paths(self.connection, rows)
        self._new_paths += (path[0] for path in rows.paths)
        self._element_paths.update(path[0] for path in rows.paths if path[2] == "element")
        if self._pending is None:
            return
        self._pending.has_rows = True
        self._insert(f"temp.{_CLOSED}", 2, rows.closed)
        if isinstance(rows, PackedRowBatch):
            self._packed_rows(self._pending, rows)
        else:
            self._listed_rows(self._pending, rows)

    def _packed_rows(self, pending: _Pending, rows: PackedRowBatch) -> None:
        execute, docid = self.connection.execute, pending.docid
        execute(f"INSERT OR FAIL INTO {_VALUE} SELECT ?, n0, n1, text FROM {UNPACK}(?, 2)", (docid, rows.values))
        execute(f"INSERT OR FAIL INTO temp.{_PACKED} SELECT n0, ?, bytes FROM {UNPACK}(?, 1)", (docid, rows.runs))
        self._packed += rows.nodes
        for count in rows.counts:
            pending.counts.add(*count)

    def _listed_rows(self, pending: _Pending, rows: RowBatch) -> None:
        docid = pending.docid
        rows.fill_parentmax()
        pending.counts.add_rows(rows)
        pending.values += len(rows.values) // 3
        if pending.values > _WORTH_A_STATEMENT:
            self._insert(_VALUE, 3, rows.values, f"{docid:d}, ")
        else:
            self._insert_for(docid, _VALUE, 3, rows.values)
        self._insert(f"temp.{_STAGED}", ROW_WIDTH, rows.nodes)
        runs: list[int] = []
        for pathid, count, _, _ in rows.runs:
            runs += (docid, pathid, self._staged + 1, self._staged + count)
            self._staged += count
        self._insert(f"temp.{_RUN} (docid, pathid, first, last)", 4, runs)

    def _insert(self, table: str, width: int, flat: list[Any], head: str = "") -> None:
        """Insert rows given end to end. `head` is SQL that goes before the values of each."""
        at = 0
        for rows in _ROWS_PER_STATEMENT:
            size = rows * width
            if count := (len(flat) - at) // size:
                parts = [flat[start : start + size] for start in range(at, at + count * size, size)]
                self.connection.executemany(_insert_statement(table, width, rows, head), parts)
                at += count * size

    def _insert_for(self, docid: int, table: str, width: int, flat: list[Any]) -> None:
        """Insert rows given end to end, with `docid` before each."""
        wider = [docid] * (len(flat) // width * (width + 1))
        for column in range(width):
            wider[column + 1 :: width + 1] = flat[column::width]
        self._insert(table, width + 1, wider)

    def _end(self, end: DocumentEnd) -> None:
        if self._pending is None:
            return
        self._provisional.append((self._pending, end))
        self._pending = None
        if not end.is_provisional:
            for ended in self._provisional:
                self._admit(*ended)
            self._provisional = []

    def _admit(self, pending: _Pending, end: DocumentEnd) -> None:
        if pending.replaces:
            self._replace(pending.name)
        elements = sum(change[0] for pathid, change in pending.counts.changes.items() if pathid in self._element_paths)
        row = (pending.docid, pending.name, end.order, end.maxorder, elements, pending.origin, end.doctype)
        self.connection.execute("INSERT INTO Document VALUES (?, ?, ?, ?, ?, ?, ?)", row)
        if end.seams:
            layout.upgrade(self.connection)
            self.connection.execute("INSERT INTO xmlrel_piece VALUES (?, ?, ?)", (pending.docid, *end.seams))
        self._insert_for(pending.docid, "IdAttribute", 2, list(itertools.chain(*end.ids)))
        levels = enumerate(itertools.accumulate(end.level_sizes, initial=0))
        self._insert_for(pending.docid, f"temp.{_LEVEL}", 2, list(itertools.chain(*levels)))
        self._counts.merge(pending.counts)
        self._counts.add(DOCUMENT_PATH, 1)
        self.next_order = next_document_order(end.order, end.maxorder)
        self.report.documents.append(pending.name)
        self.report.elements += elements
        self.report.add_counts(end.repairs, end.dropped)
        self.report.add_notes(end.notes)
        if end.files and pending.origin:
            self.report.add_needed(pending.origin, self._needed.setdefault(end.files, end.files))

    def _replace(self, name: str) -> None:
        [old] = select_documents(self.connection.execute, "name = ?", name)
        if old.docid > self._first_docid:  # An archive may hold one name twice.
            self._copy()
            for table in (_RUN, _PACKED):
                self.connection.execute(f"DELETE FROM temp.{table} WHERE docid IN (SELECT docid FROM temp.{_LEVEL})")
            self.report.documents.remove(name)
            self.report.elements -= old.elements
        remove_document(self.connection, old, self._counts)
        self.report.replaced += 1

    def _copy(self) -> None:
        for table in ("Element", "Attribute"):
            for statement, rows in ((_COPY, self._staged), (_COPY_PACKED, self._packed)):
                if rows:
                    self.connection.execute(statement.format(table=table, kind=table.lower()))

    def _finish(self) -> None:
        # Sorting builds an index several times faster than inserting into it, but has to sort the old rows too.
        indexes = []
        if self._staged + self._packed > max(self._stored // 2, 10_000):
            indexes = self.connection.execute(
                f"SELECT name, sql FROM sqlite_schema WHERE name IN ({_INDEXES})"
            ).fetchall()
        for name, _ in indexes:
            self.connection.execute(f"DROP INDEX {name}")
        self._copy()
        for table in _STAGING:
            self.connection.execute(f"DELETE FROM temp.{table}")
        if indexes:
            with self.connection.sorting():
                for _, definition in indexes:
                    self.connection.execute(definition)
        self._counts.write(self.connection, self._new_paths)


@functools.lru_cache(maxsize=32)
def _insert_statement(table: str, width: int, rows: int, head: str) -> str:
    row = "(" + head + ", ".join("?" * width) + ")"
    return f"INSERT OR FAIL INTO {table} VALUES {', '.join([row] * rows)}"
