"""Find passages by a scan.

A passage is an attribute's value, or the whole string value of an outermost element that has a text child which is not
blank. Words and phrases run across the markup in a passage, and never from one passage to another.
"""

import heapq
import sqlite3
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from xmlrel.storage.reads.cursors import END
from xmlrel.storage.reads.neighbours import element_around

Execute = Callable[[str, Any], sqlite3.Cursor]
"""The `execute` of a snapshot, or of a connection in a transaction."""
ElementSpan = tuple[int, int, int, int, str | None]
"""A `Passage` whose text is None if it has to be gathered from `texts`."""

_WIDE = 1 << 16
"""Over more numbers than this, it pays to list the paths first, which takes time in proportion to them."""


class Passage(NamedTuple):
    """The numbers and the path are those of its element or attribute."""

    order: int
    maxorder: int
    pathid: int
    docid: int
    text: str


def not_blank(text: str) -> str:
    """As SQL. The first test only spares most texts the second."""
    return f"({text} >= '!' OR {text} GLOB '*[^ \t\r\n]*')"


_HAS_SIBLINGS = """EXISTS (
    SELECT 1 FROM Path s
    WHERE s.parentid = p.parentid AND s.kind IN ('element', 'comment', 'processing-instruction'))"""
_MIXED = f"p.kind = 'text' AND {_HAS_SIBLINGS}"
_PLAIN = f"(p.kind = 'attribute' OR p.kind = 'text' AND NOT {_HAS_SIBLINGS})"
_PARENT = element_around('v."order"', "p.parentid")


def _statements(is_wide: bool) -> tuple[str, str]:
    """Those for the passages that may be of several texts, and for those that their path shows to be of one."""
    mixed, plain = (
        f"+v.pathid IN (SELECT pathid FROM Path p WHERE {test})" if is_wide else test for test in (_MIXED, _PLAIN)
    )
    values = 'FROM Value v CROSS JOIN Path p ON p.pathid = v.pathid WHERE v."order" BETWEEN :low AND :high'
    return (
        f"""SELECT "order", maxorder, pathid, docid, value FROM Element WHERE "order" IN (
                SELECT {_PARENT} {values} AND {mixed} AND {not_blank("v.value")}
            ) ORDER BY 1""",
        f"""SELECT coalesce(e."order", v."order"), coalesce(e.maxorder, v."order"), coalesce(e.pathid, v.pathid),
                v.docid, v.value
            FROM Value v CROSS JOIN Path p ON p.pathid = v.pathid
            LEFT JOIN Element e ON p.kind = 'text' AND e.pathid = p.parentid AND e."order" = {_PARENT}
            WHERE v."order" BETWEEN :low AND :high AND {plain} AND (p.kind = 'attribute' OR {not_blank("v.value")})
            ORDER BY v."order" """,
    )


_STATEMENTS = {is_wide: _statements(is_wide) for is_wide in (False, True)}
_TEXTS = """
    SELECT v.value FROM Value v CROSS JOIN Path p ON p.pathid = v.pathid
    WHERE v."order" BETWEEN ? AND ? AND p.kind = 'text' ORDER BY v."order" """


def passages(execute: Execute, low: float = 0, high: float = END, *, attributes: bool = True) -> Iterator[Passage]:
    """Those in a range of whole subtrees, such as a node's `order` to its `maxorder`.

    Nothing outside the range is looked at, so for a node within a passage the caller takes its string value instead.
    They come in document order, but an element's passage may come after its own attributes.
    """
    for order, maxorder, pathid, docid, text in outlines(execute, low, high):
        if attributes or maxorder > order:
            whole = "".join(texts(execute, order, maxorder)) if text is None else text
            yield Passage(order, maxorder, pathid, docid, whole)


def outlines(execute: Execute, low: float, high: float) -> Iterator[ElementSpan]:
    """As `passages`, but no text that is of several nodes is read."""
    bounds = {"low": low, "high": high}
    mixed, plain = (execute(statement, bounds) for statement in _STATEMENTS[high - low > _WIDE])
    covered = 0
    for row in heapq.merge(mixed, plain):
        if row[0] == row[1]:
            yield row
        elif row[0] > covered and row[0] >= low:
            covered = row[1]
            yield row


def texts(execute: Execute, low: float, high: float) -> Iterator[str]:
    """The text nodes in a range."""
    return (text for (text,) in execute(_TEXTS, (low, high)))
