"""A node-set on its way to becoming SQL: tables to join, conditions, and the columns that describe each node."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import sqlalchemy as sa

from xmlrel.errors import UnsupportedError
from xmlrel.model import DOCUMENT_PATH, Table
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.sql.dialect import FALSE, NO_TEXT, NULL, TABLES, TRUE, ZERO, Sql, among, call, constant, lookup, unindexed
from xmlrel.storage.file.catalog import Catalog

MAX_LISTED = 900
"""The most paths that a CASE lists."""
_MAX_TABLES = 1_500
"""A larger statement takes longer to compile than the stream engine takes to answer."""


class Source(NamedTuple):
    """A table in a FROM clause, and the index by which it must be read."""

    table: sa.FromClause
    index_name: str | None = None


@dataclass(frozen=True)
class Node:
    """Expressions for one node. They need not be columns of one row: a parent is known from its child's row.

    Where a field is None, `Builder` looks it up when it is wanted.
    """

    paths: Paths
    order: Sql
    maxorder: Sql
    pathid: Sql
    docid: Sql
    value: Sql | None = None
    parentorder: Sql | None = None
    parentmax: Sql | None = None


@dataclass(frozen=True)
class Relation:
    """A node-set as the FROM and WHERE of a statement that has no columns yet."""

    node: Node
    sources: tuple[Source, ...] = ()
    where: tuple[Sql, ...] = ()
    keys: tuple[Sql, ...] | None = None
    """Sorting by these gives document order, and the loops already run in that order. None if they do not."""
    is_distinct: bool = True
    is_single: bool = False
    """At most one row."""
    is_whole: bool = False
    """Every node on the node's paths."""
    group: Sql | None = None
    """While positions are counted: the order of the context node that the row was reached from."""

    def filter(self, *conditions: Sql) -> "Relation":
        return replace(self, where=(*self.where, *conditions), is_whole=self.is_whole and not conditions)

    def select(self, *columns: Sql) -> sa.Select[Any]:
        statement = sa.select(*columns).where(*self.where)
        if not self.sources:
            return statement.correlate_except(None)
        tables = [source.table for source in self.sources]
        statement = statement.select_from(reduce(lambda left, right: sa.join(left, right, sa.true()), tables))
        for table, index in self.sources:
            if index:
                statement = statement.with_hint(table, f"INDEXED BY {index}")
        return statement.correlate_except(*tables)

    @property
    def sort_keys(self) -> tuple[Sql, ...]:
        return () if self.is_single else self.keys or (self.node.order,)

    def in_order(self, *columns: Sql, reverse: bool = False) -> sa.Select[Any]:
        return self.select(*columns).order_by(*(key.desc() if reverse else key for key in self.sort_keys))

    def exists(self) -> Sql:
        """Without the LIMIT, SQLite 3.51 makes this a join, and an outer OFFSET then counts every match."""
        if self.sources:
            return sa.exists(limited(self.select(TRUE), 1))
        return sa.and_(TRUE, *self.where) if self.where else TRUE


def single(node: Node) -> Relation:
    return Relation(node, keys=(), is_single=True)


def limited(statement: sa.Select[Any], take: int | None, skip: int = 0) -> sa.Select[Any]:
    return statement.limit(constant(-1 if take is None else take)).offset(constant(skip))


def first(statement: sa.Select[Any]) -> Sql:
    return limited(statement, 1).scalar_subquery()


NOTHING = Relation(
    Node(frozenset(), ZERO, ZERO, ZERO, ZERO, NO_TEXT, ZERO, ZERO), where=(FALSE,), keys=(), is_single=True
)


class Builder:
    """Makes the relations of one statement."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self._numbers = itertools.count(1)

    def name(self, letter: str) -> str:
        if (number := next(self._numbers)) > _MAX_TABLES:
            raise UnsupportedError("the statement would be too large")
        return f"{letter}{number}"

    def alias(self, table: str) -> sa.FromClause:
        return TABLES[table].alias(self.name(table[0].lower()))

    def table(self, table: Table, paths: Paths, index: str | None = None) -> Relation:
        """The rows of a table, with no condition yet, read by the primary key unless `index` says otherwise."""
        if any(pathid < 0 for pathid in paths):
            raise UnsupportedError("namespace nodes are not stored as rows")
        alias = self.alias(table)
        c = alias.c
        if table == "Document":
            node = Node(paths, c.order, c.maxorder, ZERO, c.docid, NULL)
        elif table == "Value":
            node = Node(paths, c.order, c.order, c.pathid, c.docid, c.value)
        else:
            node = Node(paths, c.order, c.maxorder, c.pathid, c.docid, c.value, c.parentorder, c.parentmax)
            index = index or f"sqlite_autoindex_{table}_1"
        is_sorted = len(paths) == 1 or table == "Value"
        return Relation(node, (Source(alias, index),), keys=(c.order,) if is_sorted else None)

    def scan(self, table: Table, paths: Paths) -> Relation:
        rows = self.table(table, paths)
        return replace(rows.filter(*self.on(rows.node.pathid, paths, table)), is_whole=True)

    def on(self, pathid: Sql, paths: Paths, table: Table) -> tuple[Sql, ...]:
        return () if table == "Document" else (among(pathid, paths),)

    def restrict(self, relation: Relation, paths: Paths) -> Relation:
        if relation.node.paths <= paths:
            return relation
        if not (kept := relation.node.paths & paths):
            return NOTHING
        where = (*relation.where, among(unindexed(relation.node.pathid), kept))
        return replace(relation, node=replace(relation.node, paths=kept), where=where)

    def json_each(self, array: Sql) -> sa.FromClause:
        return sa.func.json_each(array).table_valued("key", "value", name=self.name("j"))

    def derive(self, statement: Any, paths: Paths) -> Relation:
        """Read a statement, whose columns come from `columns`, as a table."""
        table = statement.subquery(self.name("s"))
        c = table.c
        node = Node(paths, c.order, c.maxorder, c.pathid, c.docid, c.value, c.get("parentorder"), c.get("parentmax"))
        return Relation(node, (Source(table),), group=c.get("context"))

    def columns(self, relation: Relation, with_parent: bool = True) -> list[Sql]:
        node = relation.node
        columns = {"order": node.order, "maxorder": node.maxorder, "pathid": node.pathid, "docid": node.docid}
        columns["value"] = self.inline_value(node)
        if with_parent and node.parentorder is not None and node.parentmax is not None:
            columns |= {"parentorder": node.parentorder, "parentmax": node.parentmax}
        if relation.group is not None:
            columns["context"] = relation.group
        return [column.label(name) for name, column in columns.items()]

    def union(self, parts: Sequence[Relation]) -> Relation:
        parts = [part for part in parts if part.node.paths]
        if len(parts) < 2:
            return parts[0] if parts else NOTHING
        with_parent = all(part.node.parentorder is not None and part.node.parentmax is not None for part in parts)
        paths = frozenset[int]().union(*(part.node.paths for part in parts))
        merged = self.derive(sa.union_all(*(part.select(*self.columns(part, with_parent)) for part in parts)), paths)
        is_distinct = len(paths) == sum(len(part.node.paths) for part in parts) and all(p.is_distinct for p in parts)
        return replace(merged, is_distinct=is_distinct, is_whole=is_distinct and all(part.is_whole for part in parts))

    def distinct(self, relation: Relation) -> Relation:
        if relation.is_distinct or relation.is_single:
            return relation
        node = relation.node
        if len(tables := self.catalog.by_table(node.paths)) > 1:
            return self.derive(relation.select(*self.columns(relation, with_parent=False)).distinct(), node.paths)
        return self.fetch(next(iter(tables)), node, relation.select)

    def fetch(self, table: Table, node: Node, select: Callable[..., sa.Select[Any]], is_one: bool = False) -> Relation:
        """The rows of the nodes that `select(*columns)` gives, once each."""
        rows = self.table(table, node.paths)
        key: Sql = rows.node.order
        if rows.keys:
            rows, wanted = rows.filter(*self.on(rows.node.pathid, node.paths, table)), select(node.order)
        else:
            key, wanted = sa.tuple_(rows.node.pathid, key), select(node.pathid, node.order)
        return rows.filter(key.bool_op("=")(wanted.scalar_subquery()) if is_one else key.in_(wanted))

    def lateral(self, source: Relation, found: Relation) -> Relation:
        """The nodes of `found`, which may refer to a row of the source, for each such row. They may repeat."""
        parts = []
        for table, own in self.catalog.by_table(found.node.paths).items():
            some = self.restrict(found, own)
            rows = self.fetch(table, some.node, some.select)
            parts.append(Relation(rows.node, source.sources + rows.sources, source.where + rows.where, None, False))
        return self.union(parts)

    def fenced(self, relation: Relation) -> Relation:
        """The same nodes, from a subquery that SQLite can neither merge nor push a later condition into."""
        rows = self.derive(limited(relation.select(*self.columns(relation)), None), relation.node.paths)
        return replace(rows, is_distinct=relation.is_distinct, is_single=relation.is_single)

    def path_column(self, node: Node, column: str) -> Sql:
        path = self.alias("Path")
        return Relation(node, (Source(path),), (path.c.pathid == node.pathid,)).select(path.c[column]).scalar_subquery()

    def document(self, node: Node) -> Node:
        if node.paths == DOCUMENTS:
            return node
        rows = self.table("Document", DOCUMENTS)
        own = rows.filter(rows.node.docid == node.docid)
        order, maxorder = (own.select(column).scalar_subquery() for column in (rows.node.order, rows.node.maxorder))
        return Node(DOCUMENTS, order, maxorder, ZERO, node.docid, NULL)

    def ancestor(self, node: Node, pathid: Sql, paths: Paths) -> Node:
        """The ancestor on a path is the last node on that path before this one: one seek."""
        document = self.document(node)
        if paths == DOCUMENTS:
            return document
        rows = self.table("Element", paths)
        before = rows.filter(rows.node.pathid == pathid, rows.node.order < node.order)
        order, maxorder = (
            first(before.select(c).order_by(rows.node.order.desc())) for c in (rows.node.order, rows.node.maxorder)
        )
        if DOCUMENT_PATH in paths:
            order, maxorder = call("coalesce", order, document.order), call("coalesce", maxorder, document.maxorder)
        return Node(paths, order, maxorder, pathid, node.docid)

    def parent_path(self, node: Node) -> Sql:
        parents = {pathid: self.catalog[pathid].parent or 0 for pathid in node.paths}
        if len(parents) <= 24 or len(set(parents.values())) == 1:
            return lookup(node.pathid, parents)
        return self.path_column(node, "parentid")

    def parent(self, node: Node) -> Node:
        """The node must have a parent."""
        paths = frozenset(parent for pathid in node.paths for parent in self.catalog.parents(pathid))
        if node.parentorder is None or node.parentmax is None:
            return self.ancestor(node, self.parent_path(node), paths)
        return Node(paths, node.parentorder, node.parentmax, self.parent_path(node), node.docid)

    def with_row(self, relation: Relation) -> Relation:
        """Join the rows of elements that are known without them. For many, that is cheaper than `inline_value`."""
        node = relation.node
        if node.value is not None or DOCUMENT_PATH in node.paths or self.inline_value(node) is NULL:
            return relation
        rows = self.table("Element", node.paths)
        relation = relation.filter(rows.node.pathid == unindexed(node.pathid), rows.node.order == unindexed(node.order))
        return replace(relation, node=replace(node, value=rows.node.value), sources=relation.sources + rows.sources)

    def at(self, order: Sql, paths: Paths, docid: Sql) -> Node:
        """The element, or the node in Value, that has a number. Each field is looked up only where it is used."""
        elements, others = self.table("Element", paths, "element_order"), self.table("Value", paths)

        def field(rows: Relation, name: str) -> Sql:
            return rows.filter(rows.node.order == order).select(getattr(rows.node, name)).scalar_subquery()

        pathid, value = (call("coalesce", field(others, name), field(elements, name)) for name in ("pathid", "value"))
        return Node(paths, order, call("coalesce", field(elements, "maxorder"), order), pathid, docid, value)

    def inline_value(self, node: Node) -> Sql:
        """The value column of the node's row. Only elements and documents are ever known without their rows."""
        if node.value is not None:
            return node.value
        if all(self.catalog[pathid].spilled == self.catalog[pathid].nodes for pathid in node.paths - DOCUMENTS):
            return NULL
        rows = self.table("Element", node.paths)
        own = rows.filter(rows.node.pathid == node.pathid, rows.node.order == node.order)
        return first(own.select(self.inline_value(rows.node)))

    def string_value(self, node: Node) -> Sql:
        catalog, inline = self.catalog, self.inline_value(node)
        if catalog.is_inline(node.paths):
            return inline
        spilled = [pathid for pathid in node.paths if not catalog.is_inline([pathid])]
        below = {pathid for pathid in catalog.below(spilled) if catalog.table(pathid) != "Element"}
        texts = below & catalog.text_paths
        rows = self.table("Value", frozenset(texts))
        own, value = rows.node, self.inline_value(rows.node)
        rows = rows.filter(own.order >= node.order, own.order <= node.maxorder)
        if below != texts:
            pathid = unindexed(own.pathid)
            wanted = among(pathid, texts) if len(texts) * 2 < len(below) else ~among(pathid, below - texts)
            rows = rows.filter(
                sa.or_(wanted, own.order == node.order) if "Attribute" in catalog.by_table(spilled) else wanted
            )
        # group_concat() takes rows as they come. With no index, even one that a user added, they come in order,
        # and a quarter sooner than through a sorted subquery.
        joined = rows.select(call("group_concat", value, NO_TEXT)).with_hint(rows.sources[0].table, "NOT INDEXED")
        return call("coalesce", *([inline] if inline is not NULL else []), joined.scalar_subquery(), NO_TEXT)
