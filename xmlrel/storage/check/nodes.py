"""Verify a store: walk every node in document order, and work out again all that is stored about it."""

import heapq
import sqlite3
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
from operator import itemgetter
from typing import Any

from xmlrel.errors import StoreError
from xmlrel.model import DOCUMENT_PATH, INLINE_LIMIT, NOT_XML_CHARACTER, XML_NAMESPACE
from xmlrel.storage import fulltext_layout
from xmlrel.storage.check.compiled_check import is_surely_sound
from xmlrel.storage.check.metadata import (
    NODE_TABLES,
    document_problems,
    schema_problems,
    side_table_problems,
    type_problems,
)
from xmlrel.storage.check.sqlite_integrity import checked_aside, reports
from xmlrel.storage.file.catalog import Catalog, read_catalog
from xmlrel.storage.file.connection import error_name
from xmlrel.storage.file.damage import DamageError
from xmlrel.storage.file.database import Database, Snapshot

MAX_PROBLEMS = 50
"""A check stops here. More would tell more of the damage, but take longer and bury the first cause."""
_NODE_COLUMNS = "maxorder, depth, parentorder, parentmax, gdorder"
_STREAMS = (
    """SELECT "order", 'Document', 0, docid, elements, maxorder FROM Document ORDER BY 1""",
    f"""SELECT "order", 'Element', pathid, docid, value, {_NODE_COLUMNS} FROM Element ORDER BY +"order" """,
    f"""SELECT "order", 'Attribute', pathid, docid, value, {_NODE_COLUMNS} FROM Attribute ORDER BY 1""",
    """SELECT "order", 'Value', pathid, docid, value FROM Value ORDER BY 1""",
)


def check(snapshot: Snapshot, database: Database | None = None) -> list[str]:
    """Return the first problems found, or nothing if the store is sound. With its database, two cores are used.

    The snapshot may be bare. Its catalog is not used, since that may date from before a change by hand.
    """
    if problems := _first_problems([schema_problems(snapshot), side_table_problems(snapshot)]):
        return problems
    return _first_problems([_content_problems(snapshot, database)])


def _first_problems(stages: Iterable[Iterator[str]]) -> list[str]:
    """Those of the first stage that finds any, since each stage relies on those before it."""
    for stage in stages:
        if problems := list(islice(_until_unreadable(stage), MAX_PROBLEMS)):
            return problems
    return []


def _until_unreadable(stage: Iterator[str]) -> Iterator[str]:
    """A stage's problems. If damage stops it, that is the last of them."""
    try:
        yield from stage
    except DamageError as error:
        yield error.problem
    except sqlite3.DatabaseError as error:
        is_undecodable = isinstance(error, sqlite3.OperationalError) and not error_name(error)
        if not is_undecodable and not error_name(error).startswith("SQLITE_CORRUPT"):
            raise
        yield f"a table is damaged: {str(error)!a}"


def _content_problems(bare: Snapshot, database: Database | None) -> Iterator[str]:
    contents, numbering = bare.execute("SELECT contents, numbering FROM Stamp").fetchone()
    snapshot = Snapshot(bare.connection, read_catalog(bare.connection, contents), numbering)
    with checked_aside(database, snapshot) as has_passed:
        is_sound = _seems_sound(snapshot)
        of_file = iter(()) if has_passed() else reports(snapshot)
    stages = [of_file]
    if not is_sound:
        of_types = chain.from_iterable(type_problems(snapshot, table) for table in NODE_TABLES)
        stages += [of_types, _paths(snapshot), _Walk(snapshot).problems()]
    stages += [document_problems(snapshot), _word_problems(snapshot)]
    yield from _first_problems(stages)


def _word_problems(snapshot: Snapshot) -> Iterator[str]:
    if fulltext_layout.exists(snapshot.connection):
        from xmlrel.storage.fulltext import verify

        yield from verify.problems(snapshot)


def _seems_sound(snapshot: Snapshot) -> bool:
    """Whether, provided that the file is intact, no later stage would find anything."""
    try:
        return not any(_paths(snapshot)) and is_surely_sound(snapshot)
    except (sqlite3.DatabaseError, StoreError, TypeError, LookupError) as error:
        if isinstance(error, sqlite3.Error) and error_name(error) == "SQLITE_INTERRUPT":
            raise
        return False  # The file has not been checked yet, and may hold anything. The stages will say what.


def _paths(snapshot: Snapshot) -> Iterator[str]:
    """What reading the catalog has not already verified."""
    catalog = snapshot.catalog
    sql = """SELECT c.pathid, c.name, c.pathexp, iif(p.pathid, p.pathexp, '')
             FROM Path c JOIN Path p ON p.pathid = c.parentid"""
    for pathid, name, expression, above in snapshot.execute(sql):
        label = catalog.label(pathid)
        if expression != f"{above}/{label.step}" or name != label.name:
            yield f"path {pathid} ({expression}) has a name or pathexp that does not follow from its parent's"
    yield from _undeclared_namespaces(catalog)
    if len(catalog.path_ids) < len(catalog) - 1:
        yield "two rows of Path are the same label path"


def _undeclared_namespaces(catalog: Catalog) -> Iterator[str]:
    """The paths that a query would find in one namespace, and an export would put in another."""
    bindings = {DOCUMENT_PATH: frozenset({("xml", XML_NAMESPACE)})}
    for pathid, info in catalog.items():
        if info.label.kind not in ("element", "attribute"):
            continue
        own = {(label.local, label.uri) for label in map(catalog.label, catalog.declarations.get(pathid, ()))}
        inherited = bindings[info.parent or DOCUMENT_PATH]
        bindings[pathid] = inherited | own if own else inherited
        if info.label.uri and (info.label.prefix, info.label.uri) not in bindings[pathid]:
            yield f"path {pathid} ({catalog.expression(pathid)}) has a uri that is not declared for it"


@dataclass
class _Open:
    """An element or document that the walk has entered and not yet left."""

    order: int
    maxorder: int
    pathid: int
    value: Any
    """An element's copy of its text, or a document's count of elements."""
    copy: str | None = ""
    """What that copy should be."""
    last_kind: str | None = None
    child_paths: set[int] = field(default_factory=set)
    roots: int = 0


class _Walk:
    """One pass over all nodes in document order, which checks each row against those around it."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.catalog = snapshot, snapshot.catalog
        self.stack: list[_Open] = []
        self.counts: dict[str, Counter[int]] = {"nodes": Counter(), "parents": Counter(), "spilled": Counter()}
        self.levels: dict[int, list[tuple[int, int]]] = {}
        """The first and the last (gdorder, order) on each level of the document."""
        self.last = self.docid = self.elements = 0
        self.attribute: Any = None

    def problems(self) -> Iterator[str]:
        for row in heapq.merge(*map(self.snapshot.execute, _STREAMS), key=itemgetter(0)):
            while self.stack and self.stack[-1].maxorder < row[0]:
                yield from self._close()
            if problem := self._visit(*row):
                yield f"node {row[0]} in {row[1]}: {problem}"
        while self.stack:
            yield from self._close()
        if self.attribute:
            yield f"attribute {self.attribute[0]} has no row in Value"
        for pathid, info in self.catalog.items():
            for column, counts in self.counts.items():
                if (stored := getattr(info, column)) != counts[pathid]:
                    yield f"{self.catalog.expression(pathid)}: {column} is {stored}, and should be {counts[pathid]}"
            if pathid and not info.nodes:
                yield f"path {self.catalog.expression(pathid)} has no nodes"

    def _visit(self, order: int, table: str, pathid: int, docid: int, value: Any, *numbers: int) -> str | None:
        attribute, self.attribute = self.attribute, None
        if attribute:
            is_copy = table == "Value" and attribute == (
                order,
                pathid,
                docid,
                value if len(value) <= INLINE_LIMIT else None,
            )
            return None if is_copy else f"attribute {attribute[0]} and its row in Value differ"
        if pathid not in self.catalog or self.catalog.table(pathid) != table:
            return "its path is missing or of another kind, or its attribute is missing"
        self.counts["nodes"][pathid] += 1
        is_rising, self.last = order > self.last, order
        if table == "Document":
            is_apart, is_later = not self.stack and is_rising, docid > self.docid
            self.stack, self.docid, self.elements = [_Open(order, numbers[0], pathid, value)], docid, 0
            return None if is_apart and is_later else "it overlaps another document, or is out of load order"
        if not self.stack:
            return "it lies in no document"
        parent = self.stack[-1]
        problem = self._as_child(parent, pathid, value)
        if table != "Value":
            problem = self._as_row(parent, order, table, pathid, docid, value, *numbers) or problem
        if not is_rising:
            return "its number is already in use"
        return "its docid is not that of its document" if docid != self.docid else problem

    def _as_child(self, parent: _Open, pathid: int, value: Any) -> str | None:
        info = self.catalog[pathid]
        kind, before = info.label.kind, parent.last_kind
        if info.parent != parent.pathid:
            return "its path does not extend its parent's"
        if value and NOT_XML_CHARACTER.search(value):
            return "it has a character that XML does not allow"
        if kind in ("attribute", "namespace"):
            if before or pathid in parent.child_paths or (kind == "namespace" and value != info.label.uri):
                return "it comes after its element's content, is repeated, or differs from its path"
            return None
        parent.last_kind = kind
        parent.copy = value if kind == "text" and before is None and len(value) <= INLINE_LIMIT else None
        if kind == "text" and (not value or before == "text" or not parent.pathid):
            return "it is a text that is empty, follows another, or lies outside the root element"
        return None

    def _as_row(
        self, parent: _Open, order: int, table: str, pathid: int, docid: int, value: Any, *numbers: int
    ) -> str | None:
        maxorder, depth, parentorder, parentmax, gdorder = numbers
        self.counts["parents"][pathid] += pathid not in parent.child_paths
        self.counts["spilled"][pathid] += value is None
        parent.child_paths.add(pathid)
        if table == "Element":
            self.stack.append(_Open(order, maxorder, pathid, value))
            self.elements += 1
            parent.roots += 1
        else:
            self.attribute = (order, pathid, docid, value)
        level = self.levels.setdefault(self.catalog[pathid].depth, [(gdorder, order), (gdorder, order)])
        is_in_line, level[1] = level[1] <= (gdorder, order), (gdorder, order)
        if not (order < maxorder < parent.maxorder if table == "Element" else order == maxorder):
            return "its maxorder is not within its parent's range"
        if (parentorder, parentmax, depth) != (parent.order, parent.maxorder, self.catalog[pathid].depth):
            return "its parentorder, parentmax or depth is wrong"
        return None if is_in_line and gdorder > 0 else "its gdorder is out of breadth-first order"

    def _close(self) -> Iterator[str]:
        node = self.stack.pop()
        if node.maxorder <= self.last:
            yield f"node {node.order}: its maxorder is not above all the numbers under it"
        self.last = node.maxorder
        if node.pathid:
            if node.value != node.copy:
                yield f"node {node.order} in Element: its copy of its text is wrong"
            return
        if node.roots != 1 or node.value != self.elements:
            yield f"document {node.order} has {node.roots} roots and {self.elements} elements, and claims {node.value}"
        levels, self.levels = self.levels, {}
        for depth in levels:
            if depth + 1 in levels and levels[depth][1][0] >= levels[depth + 1][0][0]:
                yield f"document {node.order}: gdorder does not rise from depth {depth} to the next"
