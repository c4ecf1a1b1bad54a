"""Keep the fingerprint of each document's file."""

from collections.abc import Mapping
from functools import cache

from xmlrel.reading.sync.fingerprints import Edited, Fingerprint
from xmlrel.storage import layout
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.file.stamps import has_unmarked_edits, watch_edits

_COLUMNS = ", ".join(Fingerprint._fields)
_VALUES = ", ".join(
    "(SELECT id FROM xmlrel_dependency WHERE files = ?)" if name == "dependencies" else "?"
    for name in Fingerprint._fields
)


def read_fingerprints(connection: Connection, where: str = "1", *parameters: object) -> Mapping[int, Fingerprint]:
    """The fingerprints of the documents that meet a condition, by docid. The first format has none."""
    if not layout.is_upgraded(connection):
        return {}

    @cache  # Many documents share one list.
    def files(dependency: int | None) -> str | None:
        row = connection.execute("SELECT files FROM xmlrel_dependency WHERE id = ?", (dependency,)).fetchone()
        return row[0] if row else None

    query = f"SELECT docid, {_COLUMNS} FROM Document CROSS JOIN xmlrel_fingerprint USING (docid) WHERE {where}"
    rows = connection.execute(query, parameters)
    unmarked = Edited.PERHAPS if has_unmarked_edits(connection) else Edited.NO
    return {docid: Fingerprint._make((*own, files(shared), edited or unmarked)) for docid, *own, shared, edited in rows}


def write_fingerprints(connection: Connection, fingerprints: Mapping[str, Fingerprint]) -> None:
    """They are given by their documents' names."""
    if not fingerprints:
        return
    shared = {each.dependencies for each in fingerprints.values()} - {None}
    watch_edits(connection)
    connection.executemany("INSERT OR IGNORE INTO xmlrel_dependency (files) VALUES (?)", zip(shared))
    connection.executemany(
        f"INSERT INTO xmlrel_fingerprint (docid, {_COLUMNS}) SELECT docid, {_VALUES} FROM Document WHERE name = ?",
        ((*fingerprint, name) for name, fingerprint in fingerprints.items()),
    )
