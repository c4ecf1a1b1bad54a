"""Verify what a store keeps beside its nodes: the schema, and the tables that describe documents."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from functools import cache

from xmlrel.storage import layout
from xmlrel.storage.file.connection import MEMORY
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import END
from xmlrel.storage.reads.documents import select_documents
from xmlrel.storage.reads.pieces import has_pieces, number_of, seams_of, whole_of

NODE_TABLES = ("Element", "Attribute", "Value")
_COLUMNS = """SELECT name, type, "notnull", pk FROM pragma_table_info(?, 'main')"""
Column = tuple[str, str, int, int]
"""Its name, its type, whether it is NOT NULL, and its place in the primary key."""


@cache
def _definitions() -> dict[str, list[Column]]:
    """The columns of each table in a new store."""
    with closing(sqlite3.connect(MEMORY, isolation_level=None)) as blank:
        layout.create(blank)
        names = blank.execute("SELECT name FROM sqlite_schema WHERE type = 'table' AND name NOT LIKE 'sqlite%'")
        return {name: blank.execute(_COLUMNS, (name,)).fetchall() for (name,) in names.fetchall()}


def _tables(snapshot: Snapshot) -> list[str]:
    """The tables that the store's format has."""
    wanted = layout.own_names(layout.revision(snapshot.connection))
    return [name for name in _definitions() if name.lower() in wanted]


def schema_problems(snapshot: Snapshot) -> Iterator[str]:
    """What is missing, and the tables whose columns were changed."""
    present = {name.lower() for (name,) in snapshot.execute("SELECT name FROM sqlite_schema")}
    for name in sorted(layout.own_names(layout.revision(snapshot.connection)) - present):
        yield f"the table, index or view {name} is missing"
    for table in _tables(snapshot):
        columns, wanted = snapshot.execute(_COLUMNS, (table,)).fetchall(), _definitions()[table]
        if columns and columns != wanted:
            differing = sorted({column[0] for column in set(columns) ^ set(wanted)})
            yield f"the table {table} has columns that were added, dropped or changed: {', '.join(differing) or 'all'}"


def type_problems(snapshot: Snapshot, table: str) -> Iterator[str]:
    """A line if a row holds a value of another type than its column declares."""
    tests = [
        f"""WHEN typeof("{name}") NOT IN ('{"integer" if kind == "INTEGER" else "text"}', 'null') THEN '{name}'"""
        for name, kind, *_ in _definitions()[table]
    ]
    sql = f"SELECT CASE {' '.join(tests)} END AS wrong FROM {table} WHERE wrong NOTNULL LIMIT 1"
    for (column,) in snapshot.execute(sql):
        yield f"a row of {table} has a value of the wrong type in {column}"


def side_table_problems(snapshot: Snapshot) -> Iterator[str]:
    """Wrong types in the tables that hold no nodes. Text that is not UTF-8 fails as it is read here."""
    for table in _tables(snapshot):
        if table not in NODE_TABLES:
            yield from type_problems(snapshot, table)
            for _ in snapshot.execute(f"SELECT * FROM {table}"):
                pass
    if (rows := snapshot.execute("SELECT count(*) FROM Stamp").fetchone()[0]) != 1:
        yield f"Stamp has {rows} rows, and should have one"


def document_problems(snapshot: Snapshot) -> Iterator[str]:
    """Faults in what is recorded about the documents. The columns must have passed the check of their types."""
    last_docid = max((document.docid for document in select_documents(snapshot.execute)), default=0)
    counters = snapshot.execute("SELECT seq FROM sqlite_sequence WHERE name = 'Document'").fetchone()
    counter = counters[0] if counters else 0
    if type(counter) is not int or not last_docid <= counter < END:
        yield f"sqlite_sequence gives {counter!r} as the last docid, and the last document has {last_docid}"
        return
    # A removal by an older xmlrel may leave rows behind. They do no harm, since no docid is used twice.
    for table in _tables(snapshot):
        if table not in NODE_TABLES and _definitions()[table][0][0] == "docid":
            sql = f"SELECT docid FROM {table} WHERE docid NOT BETWEEN 1 AND ? LIMIT 1"
            for (docid,) in snapshot.execute(sql, (counter,)):
                yield f"{table} has a row for docid {docid}, which no document has had"
    if "xmlrel_dependency" in _tables(snapshot):
        yield from _dependency_problems(snapshot)
    if has_pieces(snapshot.execute):
        yield from _seam_problems(snapshot)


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


def _seam_problems(snapshot: Snapshot) -> Iterator[str]:
    sql = "SELECT name, elements, continued, unfinished FROM xmlrel_piece JOIN Document USING (docid)"
    for name, elements, continued, unfinished in snapshot.execute(sql):
        if "#" not in name or not name.rpartition("#")[2].isdecimal():
            yield f"xmlrel_piece lists {name}, which is not named as a piece is"
        elif not 0 <= continued <= (elements if number_of(name) > 1 else 0) or not 0 <= unfinished <= elements:
            yield f"the piece {name} cannot have {continued} continued and {unfinished} unfinished elements"
        else:
            for following in select_documents(snapshot.execute, "name = ?", f"{whole_of(name)}#{number_of(name) + 1}"):
                seams = seams_of(snapshot.execute, following.docid)
                if seams and seams.continued != unfinished:
                    yield f"the pieces {name} and {following.name} differ in how many elements they share"
