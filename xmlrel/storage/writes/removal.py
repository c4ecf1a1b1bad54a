"""Remove whole documents from a store."""

from collections.abc import Iterable

from xmlrel.model import DOCUMENT_PATH
from xmlrel.storage import fulltext_layout, layout
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.documents import StoredDocument, select_documents
from xmlrel.storage.writes.path_counts import PathCounts

_TABLES_BY_DOCID = ("Document", "IdAttribute", "xmlrel_fingerprint", "xmlrel_piece")
_IN_DOCUMENT = '"order" BETWEEN :low AND :high'
_WITH_PATHS_BELOW = "WITH below(id) AS (SELECT :top UNION SELECT pathid FROM Path, below WHERE parentid = id) "


def remove_documents(connection: Connection, docids: Iterable[int]) -> None:
    """Remove the documents with these docids, and update the counts in Path."""
    counts = PathCounts()
    for docid in docids:
        [document] = select_documents(connection.execute, "docid = ?", docid)
        remove_document(connection, document, counts)
    counts.write(connection)


def remove_document(connection: Connection, document: StoredDocument, counts: PathCounts) -> None:
    """Remove a document from every table but Path. Its nodes are taken off `counts`, which the caller must write."""
    if fulltext_layout.exists(connection):
        from xmlrel.storage.fulltext import build

        build.prepare_for_write(connection)
        build.remove_document(connection, document.order, document.maxorder)
    _delete_nodes(connection, document, counts)
    counts.add(DOCUMENT_PATH, nodes=-1)
    layout.upgrade(connection)
    for table in _TABLES_BY_DOCID:
        connection.execute(f"DELETE FROM {table} WHERE docid = ?", (document.docid,))


def _delete_nodes(connection: Connection, document: StoredDocument, counts: PathCounts) -> None:
    """Delete a document's rows from Element, Attribute and Value, and take them off `counts`."""
    bounds = {"low": document.order, "high": document.maxorder, "top": DOCUMENT_PATH}
    counted_pathids = set()
    for table in ("Element", "Attribute"):
        # The key of these tables begins with the path, so the document's rows are sought path by path.
        counts_by_path = (
            f"{_WITH_PATHS_BELOW}SELECT pathid, count(*), count(DISTINCT parentorder), count(*) - count(value) "
            f"FROM {table} WHERE pathid IN below AND {_IN_DOCUMENT} GROUP BY 1"
        )
        for pathid, nodes, parents, spilled in connection.execute(counts_by_path, bounds).fetchall():
            counts.add(pathid, -nodes, -parents, -spilled)
            connection.execute(f"DELETE FROM {table} WHERE pathid = :top AND {_IN_DOCUMENT}", bounds | {"top": pathid})
            counted_pathids.add(pathid)
    values_by_path = f"SELECT pathid, count(*) FROM Value WHERE {_IN_DOCUMENT} GROUP BY 1"
    for pathid, nodes in connection.execute(values_by_path, bounds):
        if pathid not in counted_pathids:  # An attribute has a row in Value too.
            counts.add(pathid, -nodes)
    connection.execute(f"DELETE FROM Value WHERE {_IN_DOCUMENT}", bounds)
