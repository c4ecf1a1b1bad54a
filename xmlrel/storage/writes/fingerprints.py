"""Read and write the fingerprint of each document's file, by which a sync knows whether the file has changed."""

from collections.abc import Mapping
from functools import cache

from xmlrel.reading.sync.fingerprints import Edited, Fingerprint
from xmlrel.storage import layout
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.file.stamps import has_unmarked_edits, watch_edits

_COLUMNS = ", ".join(Fingerprint._fields)
# Many documents share one list of dependencies, so that is stored once, and a fingerprint's row has its id.
_VALUES = ", ".join(
    "(SELECT id FROM xmlrel_dependency WHERE files = ?)" if name == "dependencies" else "?"
    for name in Fingerprint._fields
)


def read_fingerprints(connection: Connection, where: str = "1", *parameters: object) -> Mapping[int, Fingerprint]:
    """Return the fingerprints of the documents that meet an SQL condition, by docid. Format 0001 has none."""
    if not layout.is_upgraded(connection):
        return {}

    @cache
    def dependencies_with(dependency_id: int | None) -> str | None:
        row = connection.execute("SELECT files FROM xmlrel_dependency WHERE id = ?", (dependency_id,)).fetchone()
        return row[0] if row else None

    query = f"SELECT docid, {_COLUMNS} FROM Document CROSS JOIN xmlrel_fingerprint USING (docid) WHERE {where}"
    rows = connection.execute(query, parameters)
    if_unmarked = Edited.PERHAPS if has_unmarked_edits(connection) else Edited.NO
    return {
        docid: Fingerprint._make((*other_fields, dependencies_with(dependency_id), edited or if_unmarked))
        for docid, *other_fields, dependency_id, edited in rows
    }


def write_fingerprints(connection: Connection, fingerprints: Mapping[str, Fingerprint]) -> None:
    """Store the fingerprints of new documents, which are given by the documents' names."""
    if not fingerprints:
        return
    dependency_lists = {fingerprint.dependencies for fingerprint in fingerprints.values()} - {None}
    watch_edits(connection)
    connection.executemany(
        "INSERT OR IGNORE INTO xmlrel_dependency (files) VALUES (?)", [(files,) for files in dependency_lists]
    )
    connection.executemany(
        f"INSERT INTO xmlrel_fingerprint (docid, {_COLUMNS}) SELECT docid, {_VALUES} FROM Document WHERE name = ?",
        ((*fingerprint, name) for name, fingerprint in fingerprints.items()),
    )
