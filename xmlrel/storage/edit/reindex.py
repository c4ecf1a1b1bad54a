"""Keep the word index exact through an edit.

Every passage that will change or be renumbered is first removed from the index, while it still has the text with which
it was added. At the end, the nodes of `TO_INDEX` are scanned for passages that the index lacks. So the cost follows the
passages that an edit touches, and an element that gains its first text takes the place of the passages under it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from xmlrel.model import MAXORDER, ORDER
from xmlrel.storage.edit.delete import DELETIONS
from xmlrel.storage.edit.insert import INSERTIONS, TO_INDEX
from xmlrel.storage.edit.renumber import RenumberCallback
from xmlrel.storage.edit.shred_fragments import FRAGMENT_NODES
from xmlrel.storage.edit.texts import NEW_VALUES
from xmlrel.storage.edit.worklists import PendingWork, Worklist
from xmlrel.storage.fulltext import build
from xmlrel.storage.fulltext.paragraphs import is_paragraph_sql
from xmlrel.storage.fulltext.passages import PassageRow, not_blank_sql, passage_rows
from xmlrel.storage.fulltext_layout import INDEXED
from xmlrel.storage.reads.neighbours import element_around

_STALE_PASSAGES = Worklist("stale", "(number INTEGER PRIMARY KEY)")
"""Passages to remove from the index."""
_CHANGING_PARENTS = Worklist("touched", "(number INTEGER PRIMARY KEY)")
"""Elements whose content changes."""
_GAINING_TEXT = Worklist("gaining", "(number INTEGER PRIMARY KEY)")
"""Elements that get a text child which is not blank, and so may become passages."""

_FROM_NEW_VALUES = (
    f'FROM {NEW_VALUES} w CROSS JOIN Value v ON v."order" = w.number CROSS JOIN Path p ON p.pathid = v.pathid'
)
_PARENTS_OF_NEW_VALUES = f"SELECT {element_around('w.number', 'p.parentid')} {_FROM_NEW_VALUES} WHERE p.kind = 'text'"
"""Finds the parent of each text that gets a new value."""
_PARENTS_OF_INSERTIONS = (
    f"SELECT {element_around('u.point', 'u.above')} FROM {INSERTIONS} u WHERE u.is_content AND u.above"
)
"""Finds each element into which content is inserted."""
_INSERTS_TEXT_CHILD = f"""EXISTS (
    SELECT 1 FROM {FRAGMENT_NODES} f CROSS JOIN Path p ON p.pathid = f.pathid
    WHERE f.fragment = u.fragment AND p.kind = 'text' AND p.parentid = u.above
        AND {not_blank_sql("coalesce(u.value, f.value)")})"""
"""Tests whether the insertion `u` gives its parent a text child that is not blank."""
_AROUND_CHANGES = f"""
    WITH RECURSIVE around(number) AS (
        SELECT number FROM {_CHANGING_PARENTS}
        UNION SELECT parentorder FROM around CROSS JOIN Element ON "order" = number
    )"""
"""Climbs from each changing element to its root."""
_PASSAGES_AROUND_CHANGES = f"{_AROUND_CHANGES} SELECT id FROM around CROSS JOIN {INDEXED} ON id = number"
_PARAGRAPHS_AROUND_CHANGES = f"""{_AROUND_CHANGES}
    SELECT number FROM around CROSS JOIN Element e ON e."order" = number CROSS JOIN Path p ON p.pathid = e.pathid
    WHERE {is_paragraph_sql("p")}"""
"""Finds the paragraphs that may get their first text, at any depth, and so become passages."""
_PASSAGES_UNDER_NEW_TEXT = f"""
    SELECT id FROM {_GAINING_TEXT} CROSS JOIN Element e ON e."order" = number
    CROSS JOIN {INDEXED} ON id BETWEEN number AND e.maxorder"""
"""Finds the passages under the elements that gain text, which those elements will absorb."""


@contextmanager
def updating_word_index(work: PendingWork) -> Iterator[RenumberCallback]:
    """Update the word index around the stages of an edit, and yield the function to call before any renumbering.

    On entry the worklists must be complete and the new paths written, and no node may have changed yet.
    """
    build.prepare_for_write(work.connection)
    _remove_changing_passages(work)
    yield partial(_remove_passages_between, work)
    build.add_passages(work.connection, _unindexed_passages(work))


def _remove_changing_passages(work: PendingWork) -> None:
    """Remove the passages that the edit changes or deletes, and list in `TO_INDEX` the nodes of those that stay."""
    work.use(TO_INDEX, _STALE_PASSAGES, _CHANGING_PARENTS, _GAINING_TEXT)
    if NEW_VALUES in work.used:
        work.fill(_STALE_PASSAGES, f"SELECT w.number {_FROM_NEW_VALUES} WHERE p.kind = 'attribute'")
        work.fill(_CHANGING_PARENTS, _PARENTS_OF_NEW_VALUES)
        work.fill(_GAINING_TEXT, f"{_PARENTS_OF_NEW_VALUES} AND {not_blank_sql('w.value')}")
    if INSERTIONS in work.used:
        work.fill(_CHANGING_PARENTS, _PARENTS_OF_INSERTIONS)
        work.fill(_GAINING_TEXT, f"{_PARENTS_OF_INSERTIONS} AND {_INSERTS_TEXT_CHILD}")
    if DELETIONS in work.used:
        work.fill(_CHANGING_PARENTS, f"SELECT parent FROM {DELETIONS} WHERE parent")

    work.fill(_STALE_PASSAGES, _PASSAGES_AROUND_CHANGES)
    work.fill(_STALE_PASSAGES, _PASSAGES_UNDER_NEW_TEXT)
    work.fill(TO_INDEX, f"SELECT number FROM {_STALE_PASSAGES} UNION ALL SELECT number FROM {_GAINING_TEXT}")
    work.fill(TO_INDEX, _PARAGRAPHS_AROUND_CHANGES)
    if DELETIONS in work.used:  # What lies in a deleted range leaves the index, and does not come back.
        work.fill(_STALE_PASSAGES, f"SELECT id FROM {DELETIONS} CROSS JOIN {INDEXED} ON id BETWEEN low AND high")
        deleted = f"SELECT number FROM {DELETIONS} CROSS JOIN {TO_INDEX} ON number BETWEEN low AND high"
        work.connection.execute(f"DELETE FROM {TO_INDEX} WHERE number IN ({deleted})")
    _remove_stale_passages(work)


def _remove_passages_between(work: PendingWork, left: int, right: int) -> None:
    """Remove the passages that are about to be renumbered, and list their nodes in `TO_INDEX`.

    The passages that are still in the index are those that the edit leaves alone, so their text is as it was.
    """
    work.fill(_STALE_PASSAGES, f"SELECT id FROM {INDEXED} WHERE id > ? AND id < ?", (left, right))
    work.fill(TO_INDEX, f"SELECT number FROM {_STALE_PASSAGES}")
    _remove_stale_passages(work)


def _remove_stale_passages(work: PendingWork) -> None:
    build.remove_passages(work.connection, _listed_nodes(work, _STALE_PASSAGES))
    work.clear(_STALE_PASSAGES)


def _unindexed_passages(work: PendingWork) -> Iterator[PassageRow]:
    """Yield the passages at or under the nodes of `TO_INDEX` that the index lacks."""
    execute = work.connection.execute
    is_indexed = f"SELECT 1 FROM {INDEXED} WHERE id = ?"
    scanned_up_to = 0
    for node in _listed_nodes(work, TO_INDEX):
        if node[ORDER] <= scanned_up_to:
            continue
        scanned_up_to = node[MAXORDER]
        is_element = node[MAXORDER] > node[ORDER]
        passages = passage_rows(execute, node[ORDER], node[MAXORDER]) if is_element else [node]
        for passage in passages:
            if not execute(is_indexed, (passage[ORDER],)).fetchone():
                yield passage


def _listed_nodes(work: PendingWork, table: Worklist) -> Iterator[PassageRow]:
    """Yield the elements and attributes of a worklist in document order, in the form that a passage has."""
    return work.connection.execute(
        f"""SELECT number, coalesce(e.maxorder, number), coalesce(e.pathid, v.pathid), coalesce(e.docid, v.docid),
                coalesce(e.value, v.value)
            FROM {table} LEFT JOIN Element e ON e."order" = number LEFT JOIN Value v ON v."order" = number
            ORDER BY number"""
    )
