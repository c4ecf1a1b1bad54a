"""The name of a stored document."""

from xmlrel.storage.file.database import Snapshot


def document_name(snapshot: Snapshot, docid: int) -> str:
    return str(snapshot.execute("SELECT name FROM Document WHERE docid = ?", (docid,)).fetchone()[0])
