"""Make relations from the store's tables and from other relations, and look up what a node's row does not hold."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import sqlalchemy as sa

from xmlrel.errors import UnsupportedError
from xmlrel.model import DOCUMENT_PATH, Table
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.sql.primitives import EMPTY_STRING, NULL, TABLES, TRUE, ZERO, Sql, among, call, case_of, unindexed
from xmlrel.sql.relations import (
    MAX_CHEAP_CASE_PATHS,
    NO_NODES,
    NodeColumns,
    Relation,
    TableSource,
    fenced,
    first_value,
    limited,
    nested_loop,
    path_conditions,
    rows_of,
)
from xmlrel.storage.file.catalog import Catalog

_MAX_NAMES = 1_500
"""The most aliases and literals in a statement. More take longer to compile than the stream engine takes to answer."""


class RelationBuilder:
    """Makes the relations of one statement, and gives each table in it an alias of its own."""

    def __init__(self, catalog: Catalog) -> None:
        self.catalog = catalog
        self._numbers = itertools.count(1)

    # Tables and subqueries.

    def unique_name(self, prefix: str) -> str:
        """Return a name for a table or a parameter that nothing else in the statement has."""
        number = next(self._numbers)
        if number > _MAX_NAMES:
            raise UnsupportedError("the statement would be too large")
        return f"{prefix}{number}"

    def alias(self, table: str) -> sa.FromClause:
        """Return one of the store's tables under a new name."""
        initial = table[0].lower()
        return TABLES[table].alias(self.unique_name(initial))

    def subquery(self, statement: sa.Select[Any] | sa.CompoundSelect[Any]) -> sa.Subquery:
        """Return a statement as a table for a FROM clause."""
        return statement.subquery(self.unique_name("s"))

    def json_each(self, array: Sql) -> sa.FromClause:
        """Return a table of a JSON array's members: `key` is the index from 0, and `value` the member."""
        return sa.func.json_each(array).table_valued("key", "value", name=self.unique_name("j"))

    def gate(self, relation: Relation) -> sa.Subquery:
        """Return a table that has one row if the relation has any. As an outer loop, it decides if the rest runs."""
        return self.subquery(limited(relation.select(TRUE), 1))

    # Relations of stored nodes.

    def table(self, table: Table, paths: Paths, index: str | None = None) -> Relation:
        """Return a table's rows, read by `index` or the primary key. The caller must keep them to `paths`."""
        if any(pathid < 0 for pathid in paths):
            raise UnsupportedError("namespace nodes are not stored as rows")
        alias = self.alias(table)
        row = alias.c
        if table == "Document":
            node = NodeColumns(paths, row.order, row.maxorder, ZERO, row.docid, NULL)
        elif table == "Value":
            node = NodeColumns(paths, row.order, row.order, row.pathid, row.docid, row.value)
        else:
            node = _node_in(alias, paths)
            index = index or f"sqlite_autoindex_{table}_1"
        # The primary key of Value is the order, and that of Element and Attribute the path id and then the order.
        is_sorted = len(paths) == 1 or table == "Value"
        return Relation(node, (TableSource(alias, index),), loop_keys=(row.order,) if is_sorted else None)

    def scan(self, table: Table, paths: Paths) -> Relation:
        """Return all the nodes on some label paths of one table."""
        rows = self.table(table, paths)
        rows = rows.filter(*path_conditions(rows.node.pathid, paths, table))
        return replace(rows, covers_paths=True)

    def fetch(
        self, table: Table, node: NodeColumns, select: Callable[..., sa.Select[Any]], *, is_one: bool = False
    ) -> Relation:
        """Return the stored rows of the nodes that `select(*columns)` gives, once each.

        `node` is what the columns are taken from. `is_one` says that the statement has one row at most.
        """
        rows = self.table(table, node.paths)
        key: Sql
        if rows.loop_keys:
            rows = rows.filter(*path_conditions(rows.node.pathid, node.paths, table))
            key = rows.node.order
            wanted = select(node.order)
        else:
            key = sa.tuple_(rows.node.pathid, rows.node.order)
            wanted = select(node.pathid, node.order)
        return rows.filter(key.bool_op("=")(wanted.scalar_subquery()) if is_one else key.in_(wanted))

    # Relations of other relations.

    def columns(self, relation: Relation, *, with_parent: bool = True) -> list[Sql]:
        """Return the labelled columns by which a subquery passes its nodes on to `from_statement`."""
        node = relation.node
        columns = {
            "order": node.order,
            "maxorder": node.maxorder,
            "pathid": node.pathid,
            "docid": node.docid,
            "value": self.inline_value(node),
        }
        if with_parent and node.parentorder is not None and node.parentmax is not None:
            columns |= {"parentorder": node.parentorder, "parentmax": node.parentmax}
        if relation.group is not None:
            columns["context"] = relation.group
        return [column.label(name) for name, column in columns.items()]

    def from_statement(self, statement: sa.Select[Any] | sa.CompoundSelect[Any], paths: Paths) -> Relation:
        """Return the nodes of a statement that selects `columns`."""
        table = self.subquery(statement)
        return Relation(_node_in(table, paths), (TableSource(table),), group=table.c.get("context"))

    def union(self, parts: Sequence[Relation]) -> Relation:
        """Return the rows of all the parts, in no order. A node that is in two parts comes twice."""
        parts = [part for part in parts if part.node.paths]
        if len(parts) <= 1:
            return parts[0] if parts else NO_NODES
        with_parent = all(part.node.parentorder is not None and part.node.parentmax is not None for part in parts)
        paths = frozenset[int]().union(*(part.node.paths for part in parts))
        statements = [part.select(*self.columns(part, with_parent=with_parent)) for part in parts]
        merged = self.from_statement(sa.union_all(*statements), paths)
        are_disjoint = len(paths) == sum(len(part.node.paths) for part in parts)
        is_distinct = are_disjoint and all(part.is_distinct for part in parts)
        covers_paths = is_distinct and all(part.covers_paths for part in parts)
        return replace(merged, is_distinct=is_distinct, covers_paths=covers_paths)

    def distinct(self, relation: Relation) -> Relation:
        """Return the same nodes, once each."""
        if relation.is_distinct or relation.is_single:
            return relation
        node = relation.node
        tables = self.catalog.by_table(node.paths)
        if len(tables) > 1:
            statement = relation.select(*self.columns(relation, with_parent=False))
            return self.from_statement(statement.distinct(), node.paths)
        return self.fetch(next(iter(tables)), node, relation.select)

    def lateral(self, outer: Relation, inner: Relation) -> Relation:
        """Return, for each row of `outer`, the nodes of `inner`, which may refer to that row. They may repeat."""
        parts = []
        for table, paths in self.catalog.by_table(inner.node.paths).items():
            in_table = inner.on_paths(paths)
            rows = self.fetch(table, in_table.node, in_table.select)
            parts.append(nested_loop(outer, rows, is_distinct=False))
        return self.union(parts)

    def behind_fence(self, relation: Relation) -> Relation:
        """Return the same nodes, from a subquery that SQLite can neither merge nor push a later condition into."""
        statement = fenced(relation.select(*self.columns(relation)))
        rows = self.from_statement(statement, relation.node.paths)
        return replace(rows, is_distinct=relation.is_distinct, is_single=relation.is_single)

    def with_values(self, relation: Relation) -> Relation:
        """Join the rows of elements that are known without them. For many, that is cheaper than `inline_value`."""
        node = relation.node
        if node.value is not None or DOCUMENT_PATH in node.paths or self.inline_value(node) is NULL:
            return relation
        rows = self.table("Element", node.paths)
        relation = relation.filter(rows.node.pathid == unindexed(node.pathid), rows.node.order == unindexed(node.order))
        return replace(relation, node=replace(node, value=rows.node.value), sources=relation.sources + rows.sources)

    # From one node to another. These add no loop: each field is a subquery, which runs only where it is used.

    def document(self, node: NodeColumns) -> NodeColumns:
        """Return the document node above a node."""
        if node.paths == DOCUMENTS:
            return node
        rows = self.table("Document", DOCUMENTS)
        rows = rows.filter(rows.node.docid == node.docid)
        order = rows.select(rows.node.order).scalar_subquery()
        maxorder = rows.select(rows.node.maxorder).scalar_subquery()
        return NodeColumns(DOCUMENTS, order, maxorder, ZERO, node.docid, NULL)

    def ancestor(self, node: NodeColumns, pathid: Sql, paths: Paths) -> NodeColumns:
        """Return a node's ancestor on the label path `pathid`, which is one of `paths`.

        The ancestor is the last node on that path before this one, so one seek finds it.
        """
        document = self.document(node)
        if paths == DOCUMENTS:
            return document
        rows = self.table("Element", paths)
        earlier = rows.filter(rows.node.pathid == pathid, rows.node.order < node.order)
        nearest_first = rows.node.order.desc()
        order = first_value(earlier.select(rows.node.order).order_by(nearest_first))
        maxorder = first_value(earlier.select(rows.node.maxorder).order_by(nearest_first))
        if DOCUMENT_PATH in paths:
            order = call("coalesce", order, document.order)
            maxorder = call("coalesce", maxorder, document.maxorder)
        return NodeColumns(paths, order, maxorder, pathid, node.docid)

    def parent(self, node: NodeColumns) -> NodeColumns:
        """Return the parent of a node, which must have one."""
        paths = frozenset(parent for pathid in node.paths for parent in self.catalog.parents(pathid))
        if node.parentorder is None or node.parentmax is None:
            return self.ancestor(node, self.parent_pathid(node), paths)
        return NodeColumns(paths, node.parentorder, node.parentmax, self.parent_pathid(node), node.docid)

    def node_at(self, order: Sql, paths: Paths, docid: Sql) -> NodeColumns:
        """Return the node that has an order, whether it is stored in Element or in Value."""
        elements = self.table("Element", paths, "element_order")
        values = self.table("Value", paths)

        def field(rows: Relation, name: str) -> Sql:
            return rows.filter(rows.node.order == order).select(getattr(rows.node, name)).scalar_subquery()

        maxorder = call("coalesce", field(elements, "maxorder"), order)
        pathid = call("coalesce", field(values, "pathid"), field(elements, "pathid"))
        value = call("coalesce", field(values, "value"), field(elements, "value"))
        return NodeColumns(paths, order, maxorder, pathid, docid, value)

    # From a node to a value.

    def path_column(self, node: NodeColumns, column: str) -> Sql:
        """Return a column of the node's row in Path, such as its name."""
        path = self.alias("Path")
        return rows_of(path).filter(path.c.pathid == node.pathid).select(path.c[column]).scalar_subquery()

    def parent_pathid(self, node: NodeColumns) -> Sql:
        """Return the path id of a node's parent."""
        parents = {pathid: self.catalog[pathid].parent or DOCUMENT_PATH for pathid in node.paths}
        if len(parents) <= MAX_CHEAP_CASE_PATHS or len(set(parents.values())) == 1:
            return case_of(node.pathid, parents)
        return self.path_column(node, "parentid")

    def inline_value(self, node: NodeColumns) -> Sql:
        """Return the `value` column of a node's row, which is NULL where the text is not copied into it."""
        if node.value is not None:
            return node.value
        # Only elements and documents are ever known without their rows.
        if all(self.catalog[pathid].spilled == self.catalog[pathid].nodes for pathid in node.paths - DOCUMENTS):
            return NULL
        rows = self.table("Element", node.paths)
        rows = rows.filter(rows.node.pathid == node.pathid, rows.node.order == node.order)
        return first_value(rows.select(self.inline_value(rows.node)))

    def string_value(self, node: NodeColumns) -> Sql:
        """Return a node's string value: the copy in its row, or else its texts from Value, joined."""
        inline = self.inline_value(node)
        if self.catalog.is_inline(node.paths):
            return inline
        texts = self._texts_under(node)
        # group_concat() takes rows as they come. With no index, even one that a user added, they come in order,
        # and a quarter sooner than through a sorted subquery.
        statement = texts.select(call("group_concat", self.inline_value(texts.node), EMPTY_STRING))
        joined = statement.with_hint(texts.sources[0].table, "NOT INDEXED").scalar_subquery()
        if inline is NULL:
            return call("coalesce", joined, EMPTY_STRING)
        return call("coalesce", inline, joined, EMPTY_STRING)

    def _texts_under(self, node: NodeColumns) -> Relation:
        """Return the rows of Value that make up the string value of a node that has no copy of it."""
        catalog = self.catalog
        uncopied = [pathid for pathid in node.paths if not catalog.is_inline([pathid])]
        value_paths = {pathid for pathid in catalog.below(uncopied) if catalog.table(pathid) != "Element"}
        text_paths = value_paths & catalog.text_paths
        other_paths = value_paths - text_paths
        rows = self.table("Value", frozenset(text_paths))
        rows = rows.filter(rows.node.order >= node.order, rows.node.order <= node.maxorder)
        if not other_paths:
            return rows
        pathid = unindexed(rows.node.pathid)
        is_wanted = among(pathid, text_paths) if len(text_paths) < len(other_paths) else ~among(pathid, other_paths)
        if "Attribute" in catalog.by_table(uncopied):  # An attribute's value has the order of the attribute.
            is_wanted = sa.or_(is_wanted, rows.node.order == node.order)
        return rows.filter(is_wanted)


def _node_in(table: sa.FromClause, paths: Paths) -> NodeColumns:
    """Return the node of a table whose columns are named as Element's are. Those of the parent may be missing."""
    row = table.c
    parent = (row.get("parentorder"), row.get("parentmax"))
    return NodeColumns(paths, row.order, row.maxorder, row.pathid, row.docid, row.value, *parent)
