"""Delete a set of ranges of `order` numbers. The cost follows the nodes that go, not the number of label paths."""

import json

from xmlrel.model import INLINE_LIMIT
from xmlrel.storage.edit.texts import STALE_COPIES, add_merge_candidates
from xmlrel.storage.edit.worklists import PendingWork, Worklist
from xmlrel.storage.file.catalog import Catalog

DELETIONS = Worklist("deletion", "(low INTEGER PRIMARY KEY, high INTEGER, pathid INTEGER, parent INTEGER)")
"""Ranges of whole subtrees, which do not overlap.

`pathid` is the path of a range that is exactly one element, and otherwise NULL. `parent` is the order of the element
or document whose content gets shorter, or NULL if the range lies in a start tag.
"""

_DELETED_ELEMENTS = f'{DELETIONS} CROSS JOIN Element e INDEXED BY element_order ON e."order" BETWEEN low AND high'
_DELETED_VALUES = f'{DELETIONS} CROSS JOIN Value v ON v."order" BETWEEN low AND high'

_TALLY_VALUES = f"SELECT v.pathid, count(*), sum(length(v.value) > {INLINE_LIMIT}) FROM {_DELETED_VALUES} GROUP BY 1"
"""Counts, for each path, the rows of Value that go, and those of them that are too long to have a copy."""
_DELETE_ATTRIBUTES = f"""
    DELETE FROM Attribute WHERE (pathid, "order") IN (
        SELECT v.pathid, v."order" FROM {_DELETED_VALUES} WHERE +v.pathid IN (SELECT value FROM json_each(?)))"""
"""Deletes the attributes in the ranges, given their paths. Attribute has no index by order, so Value gives the keys."""
_TALLY_ELEMENTS = f"""
    SELECT e.docid, e.pathid, count(*), count(*), count(DISTINCT e.parentorder), count(*) - count(e.value)
    FROM {_DELETED_ELEMENTS} GROUP BY 1, 2 ORDER BY 1, 2"""
"""Gives a `PathTally` of the elements that go, as if each parent lost all its children on the path."""
_COUNT_REMAINING_PARENTS = f"""
    SELECT c.pathid, count(DISTINCT c.parent) FROM {DELETIONS} c WHERE c.pathid AND c.parent = (
        SELECT parentorder FROM Element WHERE pathid = c.pathid AND "order" > c.parent ORDER BY "order" LIMIT 1
    ) GROUP BY 1"""
"""Counts, after the deletion, the parents that still have a child on the path of one that they lost."""


def delete_ranges(work: PendingWork, catalog: Catalog) -> None:
    """Apply `DELETIONS`, and list the texts that they may have brought together and the copies that may be stale."""
    _delete_values_and_attributes(work, catalog)
    _delete_elements(work)
    work.fill(STALE_COPIES, f"SELECT parent FROM {DELETIONS} WHERE parent")
    add_merge_candidates(work, DELETIONS, start="w.high", condition="w.parent")


def _delete_values_and_attributes(work: PendingWork, catalog: Catalog) -> None:
    execute = work.connection.execute
    attribute_paths = []
    for pathid, nodes, spilled in execute(_TALLY_VALUES):
        if catalog.label(pathid).kind == "attribute":
            attribute_paths.append(pathid)
            work.counts.add(pathid, nodes=-nodes, parents=-nodes, spilled=-spilled)
        else:
            work.counts.add(pathid, nodes=-nodes)
    if attribute_paths:
        execute(_DELETE_ATTRIBUTES, (json.dumps(attribute_paths),))
    # A statement for each range is quickest here. On Element, SQLite would journal the pages of each one anew.
    ranges = execute(f"SELECT low, high FROM {DELETIONS}")
    work.connection.executemany('DELETE FROM Value WHERE "order" BETWEEN ? AND ?', ranges)


def _delete_elements(work: PendingWork) -> None:
    execute = work.connection.execute
    work.count_nodes(execute(_TALLY_ELEMENTS), sign=-1)
    execute(f'DELETE FROM Element WHERE (pathid, "order") IN (SELECT e.pathid, e."order" FROM {_DELETED_ELEMENTS})')
    for pathid, parents in execute(_COUNT_REMAINING_PARENTS):
        work.counts.add(pathid, parents=parents)
