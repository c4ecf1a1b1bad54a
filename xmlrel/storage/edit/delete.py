"""Delete a set of ranges on the `order` line. The work follows the nodes that go, not the label paths."""

import json

from xmlrel.model import INLINE_LIMIT
from xmlrel.storage.edit.texts import CHANGED, note_seams
from xmlrel.storage.edit.worklists import Work, Worklist
from xmlrel.storage.file.catalog import Catalog

CUTS = Worklist("cut", "(low INTEGER PRIMARY KEY, high INTEGER, pathid INTEGER, parent INTEGER)")
"""Ranges of whole subtrees, which do not overlap. `pathid` is that of a range that is one element. `parent` is the
element or document whose content gets shorter, or NULL for an attribute."""

_ELEMENTS = f'{CUTS} CROSS JOIN Element e INDEXED BY element_order ON e."order" BETWEEN low AND high'
_VALUES = f'{CUTS} CROSS JOIN Value v ON v."order" BETWEEN low AND high'
_ELEMENT_TALLY = f"""
    SELECT e.docid, e.pathid, count(*), count(*), count(DISTINCT e.parentorder), count(*) - count(e.value)
    FROM {_ELEMENTS} GROUP BY 1, 2 ORDER BY 1, 2"""
_VALUE_TALLY = f"SELECT v.pathid, count(*), sum(length(v.value) > {INLINE_LIMIT}) FROM {_VALUES} GROUP BY 1"
_STILL_PARENTS = f"""
    SELECT c.pathid, count(DISTINCT c.parent) FROM {CUTS} c WHERE c.pathid AND c.parent = (
        SELECT parentorder FROM Element WHERE pathid = c.pathid AND "order" > c.parent ORDER BY "order" LIMIT 1
    ) GROUP BY 1"""


def cut(work: Work, catalog: Catalog) -> None:
    """Apply `CUTS`, and note the texts and copies that they may have left wrong."""
    execute = work.connection.execute
    attributes = []
    for pathid, nodes, long in execute(_VALUE_TALLY):
        if catalog.label(pathid).kind == "attribute":
            attributes.append(pathid)
            work.counts.add(pathid, -nodes, -nodes, -long)
        else:
            work.counts.add(pathid, -nodes)
    if attributes:
        execute(
            f"""DELETE FROM Attribute WHERE (pathid, "order") IN (
                    SELECT v.pathid, v."order" FROM {_VALUES} WHERE +v.pathid IN (SELECT value FROM json_each(?)))""",
            (json.dumps(attributes),),
        )
    # A statement for each range is quickest here. On Element, SQLite would journal the pages of each one anew.
    ranges = execute(f"SELECT low, high FROM {CUTS}")
    work.connection.executemany('DELETE FROM Value WHERE "order" BETWEEN ? AND ?', ranges)
    work.count(execute(_ELEMENT_TALLY), -1)
    execute(f'DELETE FROM Element WHERE (pathid, "order") IN (SELECT e.pathid, e."order" FROM {_ELEMENTS})')
    for pathid, parents in execute(_STILL_PARENTS):
        work.counts.add(pathid, parents=parents)
    work.fill(CHANGED, f"SELECT parent FROM {CUTS} WHERE parent")
    note_seams(work, CUTS, "w.high", "w.parent")
