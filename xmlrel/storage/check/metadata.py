"""Verify what a store keeps beside its nodes: the schema, and the tables that describe documents."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from functools import cache
from typing import NamedTuple

from xmlrel.storage import layout
from xmlrel.storage.file.connection import MEMORY
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import END
from xmlrel.storage.reads.documents import select_documents
from xmlrel.storage.reads.pieces import Execute, has_pieces, piece_number_of, seams_of, unsplit_name_of

NODE_TABLES = ("Element", "Attribute", "Value")


class _ColumnDefinition(NamedTuple):
    """A column as SQLite describes it."""

    name: str
    declared_type: str
    is_not_null: int
    position_in_primary_key: int


def schema_problems(snapshot: Snapshot) -> Iterator[str]:
    """Yield a line for each table, index or view that is missing, and each table whose columns were changed."""
    present = {name.lower() for (name,) in snapshot.execute("SELECT name FROM sqlite_schema")}
    for name in sorted(layout.reserved_names(layout.revision(snapshot.connection)) - present):
        yield f"the table, index or view {name} is missing"
    for table in _tables_of_format(snapshot):
        columns = _columns(snapshot.execute, table)
        expected = _expected_columns()[table]
        if columns and columns != expected:
            differing = sorted({column.name for column in set(columns) ^ set(expected)})
            yield f"the table {table} has columns that were added, dropped or changed: {', '.join(differing) or 'all'}"


def type_problems(snapshot: Snapshot, table: str) -> Iterator[str]:
    """Yield a line if a row of a table holds a value of another type than its column declares."""
    tests = []
    for column in _expected_columns()[table]:
        storage_class = "integer" if column.declared_type == "INTEGER" else "text"
        tests.append(f"""WHEN typeof("{column.name}") NOT IN ('{storage_class}', 'null') THEN '{column.name}'""")
    sql = f"SELECT CASE {' '.join(tests)} END AS wrong FROM {table} WHERE wrong NOTNULL LIMIT 1"
    for (name,) in snapshot.execute(sql):
        yield f"a row of {table} has a value of the wrong type in {name}"


def side_table_problems(snapshot: Snapshot) -> Iterator[str]:
    """Yield a line for each table without nodes that has a value of the wrong type, and one if Stamp is wrong."""
    for table in _side_tables(snapshot):
        yield from type_problems(snapshot, table)
        for _ in snapshot.execute(f"SELECT * FROM {table}"):
            pass  # Text that is not UTF-8 fails as it is read.
    [stamps] = snapshot.execute("SELECT count(*) FROM Stamp").fetchone()
    if stamps != 1:
        yield f"Stamp has {stamps} rows, and should have one"


def document_problems(snapshot: Snapshot) -> Iterator[str]:
    """Yield the faults in what is recorded about the documents. The columns must have the right types."""
    last_docid = max((document.docid for document in select_documents(snapshot.execute)), default=0)
    row = snapshot.execute("SELECT seq FROM sqlite_sequence WHERE name = 'Document'").fetchone()
    last_issued = row[0] if row else 0
    if type(last_issued) is not int or not last_docid <= last_issued < END:
        yield f"sqlite_sequence gives {last_issued!r} as the last docid, and the last document has {last_docid}"
        return
    # A removal by an older xmlrel may leave rows behind. They do no harm, since no docid is used twice.
    side_tables = _side_tables(snapshot)
    for table in side_tables:
        first_column = _expected_columns()[table][0]
        if first_column.name == "docid":
            sql = f"SELECT docid FROM {table} WHERE docid NOT BETWEEN 1 AND ? LIMIT 1"
            for (docid,) in snapshot.execute(sql, (last_issued,)):
                yield f"{table} has a row for docid {docid}, which no document has had"
    if "xmlrel_dependency" in side_tables:
        yield from _dependency_problems(snapshot)
    if has_pieces(snapshot.execute):
        yield from _piece_problems(snapshot)


def _dependency_problems(snapshot: Snapshot) -> Iterator[str]:
    for number, files in snapshot.execute("SELECT id, files FROM xmlrel_dependency"):
        try:
            is_object = isinstance(json.loads(files), dict)
        except (ValueError, RecursionError):
            is_object = False
        if not is_object:
            yield f"row {number} of xmlrel_dependency is not a JSON object"
    sql = """SELECT docid FROM xmlrel_fingerprint
             WHERE dependencies NOTNULL AND dependencies NOT IN (SELECT id FROM xmlrel_dependency)"""
    for (docid,) in snapshot.execute(sql):
        yield f"the fingerprint of docid {docid} names a row of xmlrel_dependency that is missing"


def _piece_problems(snapshot: Snapshot) -> Iterator[str]:
    """Yield a line for each row of xmlrel_piece that does not fit its document, or the next piece."""
    sql = "SELECT name, elements, continued, unfinished FROM xmlrel_piece JOIN Document USING (docid)"
    for name, elements, continued, unfinished in snapshot.execute(sql):
        _, separator, digits = name.rpartition("#")
        if not separator or not digits.isdecimal():
            yield f"xmlrel_piece lists {name}, which is not named as a piece is"
            continue
        number = piece_number_of(name)
        most_continued = elements if number > 1 else 0
        if not 0 <= continued <= most_continued or not 0 <= unfinished <= elements:
            yield f"the piece {name} cannot have {continued} continued and {unfinished} unfinished elements"
            continue
        for following in select_documents(snapshot.execute, "name = ?", f"{unsplit_name_of(name)}#{number + 1}"):
            depths = seams_of(snapshot.execute, following.docid)
            if depths and depths.continued != unfinished:
                yield f"the pieces {name} and {following.name} differ in how many elements they share"


def _tables_of_format(snapshot: Snapshot) -> list[str]:
    """Return the tables that a store of this one's format should have."""
    names = layout.reserved_names(layout.revision(snapshot.connection))
    return [table for table in _expected_columns() if table.lower() in names]


def _side_tables(snapshot: Snapshot) -> list[str]:
    return [table for table in _tables_of_format(snapshot) if table not in NODE_TABLES]


@cache
def _expected_columns() -> dict[str, list[_ColumnDefinition]]:
    """Return the columns of each table in a new store."""
    with closing(sqlite3.connect(MEMORY, isolation_level=None)) as blank:
        layout.create(blank)
        tables = blank.execute("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'")
        return {table: _columns(blank.execute, table) for (table,) in tables.fetchall()}


def _columns(execute: Execute, table: str) -> list[_ColumnDefinition]:
    sql = """SELECT name, type, "notnull", pk FROM pragma_table_info(?, 'main')"""
    return list(map(_ColumnDefinition._make, execute(sql, (table,))))
