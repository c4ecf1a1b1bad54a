"""Run the compiled form of the walk, which is quick because it only has to find that nothing is wrong."""

from typing import Any

from xmlrel.model import DOCUMENT_PATH, INLINE_LIMIT
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import END
from xmlrel.storage.reads.packed_rows import PackReader, compiled_module


def is_surely_sound(snapshot: Snapshot) -> bool:
    """Whether it is certain that no row has a value of the wrong type, and that `node_problems` would find nothing.

    The paths must have passed their check, and the answer holds only if the file passes SQLite's.
    """
    module = compiled_module("checking")
    if not module:
        return False
    packs = PackReader(snapshot)
    walk = module.Walk(snapshot.catalog, packs.chunks, INLINE_LIMIT)
    last_docid = 0
    for numbers in snapshot.execute('SELECT docid, "order", maxorder, elements FROM Document ORDER BY 2'):
        docid, order, maxorder, elements = numbers
        are_in_range = all(type(number) is int and 0 <= number < END for number in numbers)
        if not are_in_range or docid <= last_docid:
            return False
        last_docid = docid
        try:
            if not _is_sound_document(walk, packs, docid, order, maxorder, elements):
                return False
        except UnicodeDecodeError:
            return False
    return _has_right_counts(walk, snapshot.catalog) and _has_no_other_rows(snapshot)


def _is_sound_document(walk: Any, packs: PackReader, docid: int, order: int, maxorder: int, element_count: int) -> bool:
    """Feed a document's rows to the walk, a pack at a time, and return whether it accepts them all."""
    if not walk.begin(order, maxorder):
        return False
    low = order
    while low <= maxorder:
        high = min(low + packs.width, maxorder)
        elements = packs.well_typed("Element", docid, low, high)
        values = packs.well_typed("Value", docid, low, high)
        if elements is None or values is None:
            return False
        values.texts.decode()  # Only to raise UnicodeDecodeError: the walk looks at bytes.
        attributes = packs.well_typed("Attribute", docid, low, high, walk.attribute_paths(values))
        if attributes is None or not walk.visit(elements, attributes, values):
            return False
        is_in_gap = not elements.size and not values.size
        low = packs.first_from(high + 1) if is_in_gap else high + 1
    return bool(walk.end(element_count))


def _has_right_counts(walk: Any, catalog: Catalog) -> bool:
    """Whether every path has nodes, and the counts that the finished walk has found."""
    for pathid, info in catalog.items():
        if walk.counts(pathid) != (info.nodes, info.parents, info.spilled):
            return False
        if pathid != DOCUMENT_PATH and not info.nodes:
            return False
    return True


def _has_no_other_rows(snapshot: Snapshot) -> bool:
    """Whether the tables have only the rows that the walk met, which are the well-typed ones in a document's range."""
    totals = snapshot.catalog.totals
    elements = totals.get("Element", 0)
    attributes = totals.get("Attribute", 0)
    values = totals.get("Value", 0) + attributes  # Each attribute has a row in Value too.
    sql = "SELECT (SELECT count(*) FROM Element), (SELECT count(*) FROM Attribute), (SELECT count(*) FROM Value)"
    return bool(snapshot.execute(sql).fetchone() == (elements, attributes, values))
