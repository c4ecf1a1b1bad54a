"""Find passages by scanning the Value table.

A passage is an attribute's value, or all the text of an outermost element that has a text child which is not blank.
An element of `paragraphs` needs only a descendant of that kind. Words and phrases run across the markup in a passage,
and never from one passage to another. The text of a passage has a `TAG` between each two of its text nodes.
"""

import heapq
import sqlite3
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from xmlrel.model import MAXORDER, ORDER, PATHID, VALUE, Row
from xmlrel.storage.fulltext.paragraphs import is_paragraph_sql
from xmlrel.storage.reads.cursors import END, Navigator
from xmlrel.storage.reads.neighbours import element_around
from xmlrel.words.tokenizer import TAG

SqlExecutor = Callable[[str, Any], sqlite3.Cursor]
"""The `execute` of a snapshot, or of a connection in a transaction."""
PassageRow = tuple[int, int, int, int, str | None]
"""The fields of a `Passage` as SQLite gives them. The text is None if it has to be gathered with `text_values`."""

_MAX_NARROW_RANGE = 1 << 16
"""Over more `order` numbers than this, it pays to list the paths first, which takes time in proportion to the paths."""


class Passage(NamedTuple):
    """The text of a passage, with the numbers and the path of its element or attribute."""

    order: int
    maxorder: int
    pathid: int
    docid: int
    text: str


def not_blank_sql(text: str) -> str:
    """Return SQL for whether a text has more than white space. The comparison only spares most texts the GLOB."""
    return f"({text} >= '!' OR {text} GLOB '*[^ \t\r\n]*')"


# In these conditions, `v` is a row of Value and `p` is its path.
_MAY_HAVE_SIBLINGS = """EXISTS (
    SELECT 1 FROM Path s
    WHERE s.parentid = p.parentid AND s.kind IN ('element', 'comment', 'processing-instruction'))"""
_IS_MIXED_CONTENT = f"p.kind = 'text' AND {_MAY_HAVE_SIBLINGS}"
_IS_SIMPLE_CONTENT = f"(p.kind = 'attribute' OR p.kind = 'text' AND NOT {_MAY_HAVE_SIBLINGS})"
_PARENT_ORDER = element_around('v."order"', "p.parentid")

_ELEMENTS_THEN_PATHS = "Element e INDEXED BY element_order CROSS JOIN Path p"
_PATHS_THEN_ELEMENTS = "Path p CROSS JOIN Element e"


def _paragraphs_sql(tables: str) -> str:
    """Return a SELECT of the orders of the paragraphs in a range that may have child elements, and that have text."""
    return f"""
        SELECT e."order" FROM {tables} ON p.pathid = e.pathid
        WHERE e."order" BETWEEN :low AND :high AND {is_paragraph_sql("p")}
            AND EXISTS (SELECT 1 FROM Path c WHERE c.parentid = p.pathid AND c.kind = 'element')
            AND EXISTS (
                SELECT 1 FROM Value v CROSS JOIN Path t ON t.pathid = v.pathid
                WHERE v."order" BETWEEN e."order" AND e.maxorder AND t.kind = 'text' AND {not_blank_sql("v.value")})"""


def _mixed_content_sql(path_condition: str, paragraphs: str) -> str:
    """Return a SELECT of the paragraphs in a range, and of the elements with a text that may have siblings."""
    return f"""
        SELECT "order", maxorder, pathid, docid, value FROM Element WHERE "order" IN (
            SELECT {_PARENT_ORDER} FROM Value v CROSS JOIN Path p ON p.pathid = v.pathid
            WHERE v."order" BETWEEN :low AND :high AND {path_condition} AND {not_blank_sql("v.value")}
            UNION ALL {paragraphs}
        ) ORDER BY 1"""


def _simple_content_sql(path_condition: str) -> str:
    """Return a SELECT of the attributes in a range, and of the elements whose path shows that they hold one text."""
    return f"""
        SELECT coalesce(e."order", v."order"), coalesce(e.maxorder, v."order"), coalesce(e.pathid, v.pathid),
            v.docid, v.value
        FROM Value v CROSS JOIN Path p ON p.pathid = v.pathid
        LEFT JOIN Element e ON p.kind = 'text' AND e.pathid = p.parentid AND e."order" = {_PARENT_ORDER}
        WHERE v."order" BETWEEN :low AND :high AND {path_condition}
            AND (p.kind = 'attribute' OR {not_blank_sql("v.value")})
        ORDER BY v."order" """


def _tested_once_per_path(path_condition: str) -> str:
    return f"+v.pathid IN (SELECT pathid FROM Path p WHERE {path_condition})"


_NARROW_RANGE_QUERIES = (
    _mixed_content_sql(_IS_MIXED_CONTENT, _paragraphs_sql(_ELEMENTS_THEN_PATHS)),
    _simple_content_sql(_IS_SIMPLE_CONTENT),
)
_WIDE_RANGE_QUERIES = (
    _mixed_content_sql(_tested_once_per_path(_IS_MIXED_CONTENT), _paragraphs_sql(_PATHS_THEN_ELEMENTS)),
    _simple_content_sql(_tested_once_per_path(_IS_SIMPLE_CONTENT)),
)
_TEXT_VALUES = """
    SELECT v.value FROM Value v CROSS JOIN Path p ON p.pathid = v.pathid
    WHERE v."order" BETWEEN ? AND ? AND p.kind = 'text' ORDER BY v."order" """

_SPACING_NAMES = "'br', 'break', 'cr', 'lb', 'line-break', 'tab', 's', 'w', 'l', 'p', 'li', 'item', 'note'"
"""The local names that the common vocabularies give to elements at whose edges a reader sees a space."""
_SPACING_ELEMENTS = f"""
    FROM Element e INDEXED BY element_order CROSS JOIN Path p ON p.pathid = e.pathid
    WHERE e."order" > :low AND e."order" < :high AND p.local IN ({_SPACING_NAMES}) AND NOT (p.local = 'lb' AND EXISTS (
        SELECT 1 FROM Value v WHERE v."order" BETWEEN e."order" AND e.maxorder AND v.value = 'no'))"""
"""TEI's `<lb break="no"/>` is left out, since it stands within a word."""
_TEXTS_AND_SPACING = f"""
    SELECT v."order", v.value FROM Value v CROSS JOIN Path p ON p.pathid = v.pathid
    WHERE v."order" BETWEEN :low AND :high AND p.kind = 'text'
    UNION ALL SELECT e."order", '' {_SPACING_ELEMENTS}
    UNION ALL SELECT e.maxorder, '' {_SPACING_ELEMENTS}
    ORDER BY 1"""


def passages(execute: SqlExecutor, low: float = 0, high: float = END, *, attributes: bool = True) -> Iterator[Passage]:
    """Yield the passages in a range of whole subtrees, such as a node's `order` to its `maxorder`.

    Nothing outside the range is looked at, so for a node within a passage the caller takes its `tagged_text` instead.
    The passages come in document order, except that an element's passage may come after its own attributes.
    """
    for order, maxorder, pathid, docid, text in passage_rows(execute, low, high):
        is_element = maxorder > order
        if is_element or attributes:
            whole_text = TAG.join(text_values(execute, order, maxorder)) if text is None else text
            yield Passage(order, maxorder, pathid, docid, whole_text)


def passage_rows(execute: SqlExecutor, low: float, high: float) -> Iterator[PassageRow]:
    """Yield what `passages` does, but leave unread any text that has to be gathered from the text nodes."""
    mixed_query, simple_query = _WIDE_RANGE_QUERIES if high - low > _MAX_NARROW_RANGE else _NARROW_RANGE_QUERIES
    bounds = {"low": low, "high": high}
    passage_end = 0  # An element that begins before this lies within the last passage, and so is not one itself.
    for row in heapq.merge(execute(mixed_query, bounds), execute(simple_query, bounds)):
        order = row[ORDER]
        if order == row[MAXORDER]:  # An attribute is a passage wherever it lies.
            yield row
        elif order > passage_end and order >= low:
            passage_end = row[MAXORDER]
            yield row


def text_values(execute: SqlExecutor, low: float, high: float) -> Iterator[str]:
    """Yield the value of each text node in a range, in document order."""
    return (text for (text,) in execute(_TEXT_VALUES, (low, high)))


def tagged_text(navigator: Navigator, row: Row) -> str:
    """Return the string value of a node that is a passage or lies within one, with a `TAG` between its text nodes."""
    value = row[VALUE]
    if value is not None:
        return value
    snapshot = navigator.snapshot
    if snapshot.catalog.label(row[PATHID]).kind == "element":
        return TAG.join(text_values(snapshot.execute, row[ORDER], row[MAXORDER]))
    return navigator.string_value(row)


def text_to_show(execute: SqlExecutor, low: float, high: float) -> str:
    """Return an element's `tagged_text`, with the tags doubled where a line break or the like stands."""
    return TAG.join(text for _, text in execute(_TEXTS_AND_SPACING, {"low": low, "high": high}))
