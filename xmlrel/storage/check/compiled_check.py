"""The compiled check, which is quick because it has only to tell that nothing is wrong."""

from typing import Any

from xmlrel.model import INLINE_LIMIT
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import END
from xmlrel.storage.reads.packed_rows import Packs, loops


def is_surely_sound(snapshot: Snapshot) -> bool:
    """True only if no row has a value of the wrong type and the walk of `checking` would find nothing.

    The paths must have passed their check, and the answer holds only if the file passes SQLite's.
    """
    if not (module := loops("checking")):
        return False
    catalog, packs = snapshot.catalog, Packs(snapshot)
    walk = module.Walk(catalog, packs.chunks, INLINE_LIMIT)
    last_docid = 0
    for document in snapshot.execute('SELECT docid, "order", maxorder, elements FROM Document ORDER BY 2'):
        if not all(type(number) is int and 0 <= number < END for number in document) or document[0] <= last_docid:
            return False
        last_docid = document[0]
        try:
            if not _is_sound_document(walk, packs, *document):
                return False
        except UnicodeDecodeError:
            return False
    if any(walk.counts(p) != (i.nodes, i.parents, i.spilled) or (p and not i.nodes) for p, i in catalog.items()):
        return False
    # The walk met only rows that are in a document's range and well-formed. There must be no others.
    elements, attributes, values = (catalog.totals.get(table, 0) for table in ("Element", "Attribute", "Value"))
    sql = "SELECT (SELECT count(*) FROM Element), (SELECT count(*) FROM Attribute), (SELECT count(*) FROM Value)"
    return bool(snapshot.execute(sql).fetchone() == (elements, attributes, attributes + values))


def _is_sound_document(walk: Any, packs: Packs, docid: int, low: int, maxorder: int, count: int) -> bool:
    if not walk.begin(low, maxorder):
        return False
    while low <= maxorder:
        high = min(low + packs.width, maxorder)
        elements, values = (packs.well_formed(table, docid, low, high) for table in ("Element", "Value"))
        if not elements or not values:
            return False
        values.texts.decode()
        attributes = packs.well_formed("Attribute", docid, low, high, walk.attribute_paths(values))
        if not attributes or not walk.visit(elements, attributes, values):
            return False
        low = high + 1 if elements.size or values.size else packs.first_from(high + 1)
    return bool(walk.end(count))
