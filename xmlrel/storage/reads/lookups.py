"""Find nodes by value, document or path, and read string values."""

import json
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence

from xmlrel.model import DOCID, INDEXED_LENGTH, INLINE_LIMIT, MAXORDER, ORDER, PATHID, VALUE, XML_NAMESPACE, Row, Table
from xmlrel.storage.file.catalog import Catalog, id_list
from xmlrel.storage.file.database import Snapshot

ROW_COLUMNS: dict[Table, str] = {
    "Document": '"order", maxorder, 0, docid, NULL, 0, 0',
    "Element": '"order", maxorder, pathid, docid, value, parentorder, parentmax',
    "Attribute": '"order", maxorder, pathid, docid, value, parentorder, parentmax',
    "Value": '"order", "order", pathid, docid, value, 0, 0',
}
_SAMPLE = 2_000
"""Hits counted before the rest are guessed. More gives truer estimates, and slower planning for common values."""
_WANTED = "(SELECT value FROM json_each(:wanted))"


def document_reader(snapshot: Snapshot, docids: Collection[int]) -> Callable[[], Iterator[Row]]:
    """Each call of the result reads the document nodes afresh, in document order."""
    sql = f"SELECT {ROW_COLUMNS['Document']} FROM Document WHERE docid IN ({id_list(docids)}) ORDER BY docid"
    return lambda: snapshot.execute(sql)


def breadth_first_reader(snapshot: Snapshot, paths: Collection[int]) -> Callable[[], Iterator[Row]]:
    """Each call of the result reads the nodes afresh, level by level in each document. The paths share one table."""
    [table] = snapshot.catalog.by_table(paths)
    sql = f"SELECT {ROW_COLUMNS[table]} FROM {table} WHERE pathid IN ({id_list(paths)})"
    return lambda: snapshot.execute(sql + ' ORDER BY docid, gdorder, "order"')


def _by_value(catalog: Catalog, paths: Collection[int], spilled: bool = False) -> str:
    """FROM and WHERE for the nodes of one table whose copied value is in the JSON array :wanted, or is missing."""
    on_paths = f"pathid IN ({id_list(paths)})"
    if catalog.table(next(iter(paths))) == "Attribute":
        test = "IS NULL" if spilled else f"IN {_WANTED}"
        return f"FROM Attribute INDEXED BY attribute_value WHERE {on_paths} AND value {test}"
    key = f"substr(value, 1, {INDEXED_LENGTH})"
    test = "IS NULL" if spilled else f"IN (SELECT {key} FROM json_each(:wanted)) AND value IN {_WANTED}"
    return f"FROM Element INDEXED BY element_value WHERE {on_paths} AND value IS NOT '' AND {key} {test}"


def estimate_hits(snapshot: Snapshot, paths: Collection[int], values: Sequence[str]) -> int:
    """Count the nodes that have one of the values. When they are many, only guess."""
    sql = f"SELECT count(*) FROM (SELECT 1 {_by_value(snapshot.catalog, paths)} LIMIT {_SAMPLE})"
    hits: int = snapshot.execute(sql, {"wanted": json.dumps(values)}).fetchone()[0]
    return hits if hits < _SAMPLE else max(hits, snapshot.catalog.count(paths) // 3)


def are_indexed_whole(snapshot: Snapshot, paths: Collection[int]) -> bool:
    """Whether no element on the paths has a copied value that is longer than what the index keeps of it."""
    sql = f"SELECT 1 FROM Element WHERE pathid IN ({id_list(paths)}) AND length(value) > {INDEXED_LENGTH} LIMIT 1"
    return snapshot.execute(sql).fetchone() is None


def rows_with_value(
    snapshot: Snapshot, paths: Collection[int], values: Sequence[str], under: Row | None = None
) -> Iterator[Row]:
    """Yield, in no order, the elements or attributes whose string value is one of `values`, none of them empty."""
    catalog, columns = snapshot.catalog, ROW_COLUMNS["Element"]
    within = ' AND "order" BETWEEN :low AND :high' if under else ""
    parameters = {"wanted": json.dumps(values), "low": under and under[ORDER], "high": under and under[MAXORDER]}
    yield from snapshot.execute(f"SELECT {columns} {_by_value(catalog, paths)}{within}", parameters)
    longest = max(map(len, values))
    if not catalog.is_inline(paths) and (longest > INLINE_LIMIT or not catalog.hold_only_text(paths)):
        for row in snapshot.execute(f"SELECT {columns} {_by_value(catalog, paths, True)}{within}", parameters):
            text = ""
            for piece in _text_pieces(snapshot, row):
                if len(text := text + piece) > longest:
                    break
            if text in values:
                yield row


def _text_pieces(snapshot: Snapshot, row: Row) -> Iterable[str]:
    """A node's string value in pieces, since it can be as large as the document."""
    if (value := row[VALUE]) is not None:
        return (value,)
    sql = 'SELECT pathid, value FROM Value WHERE "order" BETWEEN ? AND ? ORDER BY "order"'
    own, texts = row[PATHID], snapshot.catalog.text_paths
    return (text for path, text in snapshot.execute(sql, (row[ORDER], row[MAXORDER])) if path in texts or path == own)


def id_paths(snapshot: Snapshot) -> frozenset[int]:
    """The paths of `xml:id`, and of the attributes that the DTD of some document declares as ID."""
    catalog = snapshot.catalog
    declared = set(snapshot.execute("SELECT DISTINCT element, attribute FROM IdAttribute"))
    return frozenset(
        pathid
        for name in {"xml:id", *(attribute for _, attribute in declared)}
        for pathid in catalog.attributes.get(name, ())
        if is_xml_id(catalog, pathid) or (catalog.label(catalog[pathid].parent or 0).name, name) in declared
    )


def is_xml_id(catalog: Catalog, pathid: int) -> bool:
    return catalog.label(pathid)[2:] == ("id", XML_NAMESPACE)


def id_owners(snapshot: Snapshot, attributes: Collection[int], ids: Sequence[str], document: Row) -> list[Row]:
    """The attributes that make their elements the ones with these IDs in a document.

    Of two elements with the same ID, only the first has it (XPath 1.0, section 5.2.1).
    """
    catalog = snapshot.catalog
    first: dict[str, Row] = {}
    declared = "SELECT 1 FROM IdAttribute WHERE docid = ? AND element = ? AND attribute = ?"
    for row in sorted(rows_with_value(snapshot, attributes, ids, document)):
        path = catalog[row[PATHID]]
        names = (catalog.label(path.parent or 0).name, path.label.name)
        if is_xml_id(catalog, row[PATHID]) or snapshot.execute(declared, (row[DOCID], *names)).fetchone():
            first.setdefault("".join(_text_pieces(snapshot, row)), row)
    return list(first.values())
