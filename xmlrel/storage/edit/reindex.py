"""Keep the word index exact through an edit.

Every passage that will change or move is first taken out, while it still has the text that it was put in with. At the
end, the nodes of `PENDING` are scanned for passages that the index lacks. So the work follows the passages that an
edit touches, and an element that gains its first text takes the place of the passages under it.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

from xmlrel.storage.edit.delete import CUTS
from xmlrel.storage.edit.insert import PENDING, PIECES, PUTS
from xmlrel.storage.edit.renumber import Notice
from xmlrel.storage.edit.texts import VALUES
from xmlrel.storage.edit.worklists import Work, Worklist
from xmlrel.storage.fulltext import build
from xmlrel.storage.fulltext.passages import ElementSpan, not_blank, outlines
from xmlrel.storage.fulltext_layout import INDEXED
from xmlrel.storage.reads.neighbours import element_around

_STALE = Worklist("stale", "(number INTEGER PRIMARY KEY)")
"""Passages to take out."""
_TOUCHED = Worklist("touched", "(number INTEGER PRIMARY KEY)")
"""Elements whose content changes."""
_GAINING = Worklist("gaining", "(number INTEGER PRIMARY KEY)")
"""Elements that get a text child which is not blank."""

_SET = f'FROM {VALUES} w CROSS JOIN Value v ON v."order" = w.number CROSS JOIN Path p ON p.pathid = v.pathid'
_SET_PARENTS = f"SELECT {element_around('w.number', 'p.parentid')} {_SET} WHERE p.kind = 'text'"
_PUT_PARENTS = f"SELECT {element_around('u.point', 'u.above')} FROM {PUTS} u WHERE u.is_content AND u.above"
_PUTS_TEXT = f"""EXISTS (
    SELECT 1 FROM {PIECES} f CROSS JOIN Path p ON p.pathid = f.pathid
    WHERE f.fragment = u.fragment AND p.kind = 'text' AND p.parentid = u.above
        AND {not_blank("coalesce(u.value, f.value)")})"""
_AROUND_TOUCHED = f"""
    WITH RECURSIVE around(number) AS (
        SELECT number FROM {_TOUCHED} UNION SELECT parentorder FROM around CROSS JOIN Element ON "order" = number
    ) SELECT id FROM around CROSS JOIN {INDEXED} ON id = number"""
_UNDER_GAINING = f"""
    SELECT id FROM {_GAINING} CROSS JOIN Element e ON e."order" = number
    CROSS JOIN {INDEXED} ON id BETWEEN number AND e.maxorder"""
_OUTLINES = """
    SELECT number, coalesce(e.maxorder, number), coalesce(e.pathid, v.pathid), coalesce(e.docid, v.docid),
        coalesce(e.value, v.value)
    FROM {} LEFT JOIN Element e ON e."order" = number LEFT JOIN Value v ON v."order" = number ORDER BY number"""


@contextmanager
def kept_exact(work: Work) -> Iterator[Notice]:
    """Goes around the stages. The lists must be complete, the new paths written, and no node changed."""
    build.make_current(work.connection)
    _before_edit(work)
    yield partial(_before_renumbering, work)
    build.add(work.connection, _lacking(work))


def _before_edit(work: Work) -> None:
    work.use(PENDING, _STALE, _TOUCHED, _GAINING)
    if VALUES in work.used:
        work.fill(_STALE, f"SELECT w.number {_SET} WHERE p.kind = 'attribute'")
        work.fill(_TOUCHED, _SET_PARENTS)
        work.fill(_GAINING, f"{_SET_PARENTS} AND {not_blank('w.value')}")
    if PUTS in work.used:
        work.fill(_TOUCHED, _PUT_PARENTS)
        work.fill(_GAINING, f"{_PUT_PARENTS} AND {_PUTS_TEXT}")
    if CUTS in work.used:
        work.fill(_TOUCHED, f"SELECT parent FROM {CUTS} WHERE parent")
    work.fill(_STALE, _AROUND_TOUCHED)
    work.fill(_STALE, _UNDER_GAINING)
    work.fill(PENDING, f"SELECT number FROM {_STALE} UNION ALL SELECT number FROM {_GAINING}")
    if CUTS in work.used:
        work.fill(_STALE, f"SELECT id FROM {CUTS} CROSS JOIN {INDEXED} ON id BETWEEN low AND high")
        gone = f"SELECT number FROM {CUTS} CROSS JOIN {PENDING} ON number BETWEEN low AND high"
        work.connection.execute(f"DELETE FROM {PENDING} WHERE number IN ({gone})")
    _forget_stale(work)


def _before_renumbering(work: Work, left: int, right: int) -> None:
    """The passages that are still in the index are those that the edit leaves alone, so their text is as it was."""
    work.fill(_STALE, f"SELECT id FROM {INDEXED} WHERE id > ? AND id < ?", (left, right))
    work.fill(PENDING, f"SELECT number FROM {_STALE}")
    _forget_stale(work)


def _forget_stale(work: Work) -> None:
    build.forget(work.connection, work.connection.execute(_OUTLINES.format(_STALE)))
    work.clear(_STALE)


def _lacking(work: Work) -> Iterator[ElementSpan]:
    execute, scanned = work.connection.execute, 0
    for node in execute(_OUTLINES.format(PENDING)):
        low, high = node[:2]
        if low > scanned:
            scanned = high
            for passage in outlines(execute, low, high) if high > low else [node]:
                if not execute(f"SELECT 1 FROM {INDEXED} WHERE id = ?", passage[:1]).fetchone():
                    yield passage
