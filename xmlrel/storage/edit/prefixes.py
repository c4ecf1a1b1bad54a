"""Read what an edit of names has to know: where prefixes are declared and used, and which attributes are IDs."""

from contextlib import closing
from typing import NamedTuple

from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.neighbours import StoredNode


class StoredDeclaration(NamedTuple):
    """A namespace declaration in a start tag. The label of its path gives the prefix and the URI."""

    order: int
    pathid: int


def declarations_on(snapshot: Snapshot, element: StoredNode) -> list[StoredDeclaration]:
    """Return the namespace declarations in an element's start tag, in document order."""
    declaration_paths = snapshot.catalog.declarations.get(element.pathid)
    if not declaration_paths:
        return []
    declarations = []
    sql = 'SELECT "order", pathid FROM Value WHERE "order" BETWEEN ? AND ? ORDER BY 1'
    with closing(snapshot.execute(sql, (element.order, element.maxorder))) as rows:
        for order, pathid in rows:
            if pathid not in declaration_paths:  # The declarations come before everything else in an element.
                break
            declarations.append(StoredDeclaration(order, pathid))
    return declarations


def _first_use_sql(table: str, value_uses_prefix: str) -> str:
    """Return a SELECT of the path of a node in a range whose name has :prefix and :uri, or whose value uses :prefix."""
    return f"""
        SELECT p.pathexp FROM {table} t CROSS JOIN Path p ON p.pathid = t.pathid
        WHERE t."order" BETWEEN :low AND :high AND p.kind = :kind AND (
            p.uri = :uri AND p.name = :prefix || p.local OR {value_uses_prefix}) LIMIT 1"""


_FIRST_USE = {
    "element": _first_use_sql("Element", value_uses_prefix="0"),
    "attribute": _first_use_sql("Value", value_uses_prefix="substr(t.value, 1, length(:prefix)) = :prefix"),
}


def first_use(snapshot: Snapshot, element: StoredNode, prefix: str, uri: str) -> str | None:
    """Return the label path of a node in an element's subtree that relies on the binding of a prefix to a URI.

    An attribute whose value begins with the prefix, as that of xsi:type may, counts as such a node.
    """
    parameters = {"low": element.order, "high": element.maxorder, "prefix": f"{prefix}:" if prefix else "", "uri": uri}
    kinds = ("element", "attribute") if prefix else ("element",)  # The default namespace is not for attributes.
    for kind in kinds:
        if row := snapshot.execute(_FIRST_USE[kind], parameters | {"kind": kind}).fetchone():
            return str(row[0])
    return None


def declared_ids(snapshot: Snapshot, docid: int) -> set[tuple[str, str]]:
    """Return the element name and the attribute name of each attribute that a document's DTD declares as an ID."""
    return set(snapshot.execute("SELECT element, attribute FROM IdAttribute WHERE docid = ?", (docid,)))
