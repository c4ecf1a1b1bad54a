"""A node-set on its way to becoming SQL: tables to join, conditions, and the columns that describe each node."""

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import sqlalchemy as sa

from xmlrel.model import Table
from xmlrel.plan.links import Paths
from xmlrel.sql.primitives import EMPTY_STRING, FALSE, TRUE, ZERO, Sql, among, constant, unindexed

MAX_LISTED_PATHS = 900
"""The most label paths that a CASE lists."""
MAX_CHEAP_CASE_PATHS = 24
"""A CASE that lists up to this many label paths costs less than a look-up in a table."""
_NO_LIMIT = -1
"""The LIMIT with which SQLite gives every row."""


class TableSource(NamedTuple):
    """A table in a FROM clause, and the index by which it must be read."""

    table: sa.FromClause
    index_name: str | None = None


@dataclass(frozen=True)
class NodeColumns:
    """The SQL expressions for the fields of one node.

    They need not be columns of one row: a parent is known from its child's row. Where a field is None,
    `RelationBuilder` looks it up when it is wanted.
    """

    paths: Paths
    """The label paths that the node can have."""
    order: Sql
    maxorder: Sql
    pathid: Sql
    docid: Sql
    value: Sql | None = None
    parentorder: Sql | None = None
    parentmax: Sql | None = None


@dataclass(frozen=True)
class Relation:
    """A node-set as the FROM and WHERE of a statement that has no columns yet. Each row is one node."""

    node: NodeColumns
    sources: tuple[TableSource, ...] = ()
    """The tables, which SQLite reads as nested loops, the first outermost."""
    where: tuple[Sql, ...] = ()
    loop_keys: tuple[Sql, ...] | None = None
    """Sorting by these gives document order, and the loops already run in that order. None if they do not."""
    is_distinct: bool = True
    """Whether no node occurs twice."""
    is_single: bool = False
    """Whether there is at most one row."""
    covers_paths: bool = False
    """Whether the rows are all the nodes on `node.paths`."""
    group: Sql | None = None
    """While positions are counted: the order of the context node that the row was reached from."""

    def filter(self, *conditions: Sql) -> "Relation":
        """Return the rows that also meet some conditions."""
        return replace(self, where=(*self.where, *conditions), covers_paths=self.covers_paths and not conditions)

    def on_paths(self, paths: Paths) -> "Relation":
        """Return the rows whose nodes have one of some label paths."""
        if self.node.paths <= paths:
            return self
        common = self.node.paths & paths
        if not common:
            return NO_NODES
        where = (*self.where, among(unindexed(self.node.pathid), common))
        return replace(self, node=replace(self.node, paths=common), where=where)

    def select(self, *columns: Sql) -> sa.Select[Any]:
        """Return the statement that gives some columns for each row. It may refer to the statements around it."""
        statement = sa.select(*columns).where(*self.where)
        if not self.sources:
            return statement.correlate_except(None)
        tables = [source.table for source in self.sources]
        statement = statement.select_from(reduce(lambda left, right: sa.join(left, right, sa.true()), tables))
        for table, index_name in self.sources:
            if index_name:
                statement = statement.with_hint(table, f"INDEXED BY {index_name}")
        return statement.correlate_except(*tables)

    @property
    def sort_keys(self) -> tuple[Sql, ...]:
        """What an ORDER BY needs to give document order."""
        if self.is_single:
            return ()
        return self.loop_keys or (self.node.order,)

    def select_in_order(self, *columns: Sql, reverse: bool = False) -> sa.Select[Any]:
        """Return `select` sorted in document order, or in its reverse."""
        keys = [key.desc() if reverse else key for key in self.sort_keys]
        return self.select(*columns).order_by(*keys)

    def exists(self) -> Sql:
        """Return the test that there is a row."""
        if self.sources:
            # Without the LIMIT, SQLite 3.51 makes this a join, and an outer OFFSET then counts every match.
            return sa.exists(limited(self.select(TRUE), 1))
        return sa.and_(TRUE, *self.where) if self.where else TRUE


NO_NODE = NodeColumns(frozenset(), ZERO, ZERO, ZERO, ZERO, EMPTY_STRING, ZERO, ZERO)
"""The `node` of a relation that is empty, or whose rows are not nodes."""
NO_NODES = Relation(NO_NODE, where=(FALSE,), loop_keys=(), is_single=True)
"""The empty node-set."""


def single(node: NodeColumns) -> Relation:
    """Return the relation of one node that an enclosing statement or a parameter gives."""
    return Relation(node, loop_keys=(), is_single=True)


def rows_of(*tables: sa.FromClause) -> Relation:
    """Return the cross join of some tables whose rows are not nodes."""
    return Relation(NO_NODE, tuple(map(TableSource, tables)))


def nested_loop(
    outer: Relation,
    inner: Relation,
    *,
    loop_keys: tuple[Sql, ...] | None = None,
    is_distinct: bool = True,
    group: Sql | None = None,
) -> Relation:
    """Return the nodes of `inner`, read again for each row of `outer`. The keywords describe the result."""
    sources = outer.sources + inner.sources
    where = outer.where + inner.where
    return Relation(inner.node, sources, where, loop_keys=loop_keys, is_distinct=is_distinct, group=group)


def path_conditions(pathid: Sql, paths: Paths, table: Table) -> tuple[Sql, ...]:
    """Return the conditions that keep a table's rows to some label paths. Document has only one, and needs none."""
    return () if table == "Document" else (among(pathid, paths),)


def limited(statement: sa.Select[Any], take: int | None, skip: int = 0) -> sa.Select[Any]:
    """Return a statement with a LIMIT and an OFFSET. If `take` is None, the LIMIT lets every row pass."""
    return statement.limit(constant(_NO_LIMIT if take is None else take)).offset(constant(skip))


def fenced(statement: sa.Select[Any]) -> sa.Select[Any]:
    """Return a statement that SQLite runs as it is written, when it is a subquery.

    A subquery with a LIMIT keeps its sort, is not merged into the query around it, and has no condition pushed into it.
    """
    return limited(statement, None)


def first_value(statement: sa.Select[Any]) -> Sql:
    """Return the value in the first row of a statement of one column, which is NULL if there is no row."""
    return limited(statement, 1).scalar_subquery()
