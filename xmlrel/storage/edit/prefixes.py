"""What an edit of names has to know: where prefixes are declared and used, and which attributes are IDs."""

from contextlib import closing

from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.neighbours import StoredNode

_NAMED = """
    SELECT p.pathexp FROM {table} t CROSS JOIN Path p ON p.pathid = t.pathid
    WHERE t."order" BETWEEN :low AND :high AND p.kind = :kind AND (
        p.uri = :uri AND p.name = :prefix || p.local OR {in_value}) LIMIT 1"""
_USES = {
    "element": _NAMED.format(table="Element", in_value="0"),
    "attribute": _NAMED.format(table="Value", in_value="substr(t.value, 1, length(:prefix)) = :prefix"),
}


def own_declarations(snapshot: Snapshot, element: StoredNode) -> list[tuple[int, int]]:
    """The number and the path of each declaration in an element's start tag. They come before all else in it."""
    found: list[tuple[int, int]] = []
    if possible := snapshot.catalog.declarations.get(element.pathid):
        sql = 'SELECT "order", pathid FROM Value WHERE "order" BETWEEN ? AND ? ORDER BY 1'
        with closing(snapshot.execute(sql, element[:2])) as rows:
            for order, pathid in rows:
                if pathid not in possible:
                    break
                found.append((order, pathid))
    return found


def first_use(snapshot: Snapshot, element: StoredNode, prefix: str, uri: str) -> str | None:
    """The path of a node in a subtree whose name has this binding, or whose value has the prefix, as xsi:type may."""
    bounds = {"low": element.order, "high": element.maxorder, "prefix": prefix and prefix + ":", "uri": uri}
    for kind in _USES if prefix else ["element"]:
        if row := snapshot.execute(_USES[kind], bounds | {"kind": kind}).fetchone():
            return str(row[0])
    return None


def declared_ids(snapshot: Snapshot, docid: int) -> set[tuple[str, str]]:
    """The names of the elements and attributes that a document's DTD makes IDs."""
    return set(snapshot.execute("SELECT element, attribute FROM IdAttribute WHERE docid = ?", (docid,)))
