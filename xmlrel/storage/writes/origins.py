"""Keep the fingerprint of each document's file."""

from collections.abc import Iterable, Mapping

from xmlrel.reading.fingerprints import Fingerprint
from xmlrel.storage.file import layout
from xmlrel.storage.file.connection import Connection

_COLUMNS = ", ".join(Fingerprint._fields)


def read_fingerprints(connection: Connection) -> Mapping[int, Fingerprint]:
    """By docid. The first format has none."""
    if not layout.is_upgraded(connection):
        return {}
    rows = connection.execute(f"SELECT docid, {_COLUMNS} FROM xmlrel_fingerprint")
    return {docid: Fingerprint._make(fields) for docid, *fields in rows}


def write_fingerprints(connection: Connection, fingerprints: Iterable[tuple[str, Fingerprint]]) -> None:
    """Each comes with its document's name."""
    if rows := [(*fingerprint, name) for name, fingerprint in fingerprints]:
        marks = ", ".join("?" * len(Fingerprint._fields))
        connection.executemany(
            f"INSERT INTO xmlrel_fingerprint (docid, {_COLUMNS}) SELECT docid, {marks} FROM Document WHERE name = ?",
            rows,
        )
