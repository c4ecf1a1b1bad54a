"""Compile a whole plan to one statement, and make sure that SQLite accepts it."""

import sqlite3
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from xmlrel.errors import UnsupportedError
from xmlrel.plan.costs import ROW, Costs
from xmlrel.plan.links import Paths
from xmlrel.plan.nodes import Column, Count, Output
from xmlrel.plan.notes import Notes
from xmlrel.sql import helpers
from xmlrel.sql.dialect import EMPTY, FALSE, NULL, TRUE, ZERO, Sql, bound, call, render
from xmlrel.sql.expressions import Expressions
from xmlrel.sql.nodesets import Scope
from xmlrel.sql.relations import Node, Relation, first, limited
from xmlrel.storage.file.connection import error_name
from xmlrel.storage.file.damage import DamageError
from xmlrel.storage.file.database import Snapshot
from xmlrel.xpath.analysis import type_of
from xmlrel.xpath.syntax import Expr

_CONTEXT = ("order", "maxorder", "pathid", "docid", "value")
_NAN: Sql = sa.literal_column("x'00'")


@dataclass(frozen=True)
class Statement:
    """Compiled SQL, with all that is needed to run it again with other variables or another context node."""

    sql: str
    parameters: dict[str, Any]
    variables: dict[str, str]
    """The parameter to which each string variable is bound."""
    context: tuple[str, ...]
    """The parameters to which the first fields of the context node's row are bound."""
    notes: Notes
    setup: float
    """The estimated cost of reaching the first row."""
    repeats: str | None
    """Why the stream engine would be much faster, if it would."""


def compile_statement(
    snapshot: Snapshot,
    costs: Costs,
    plan: Expr,
    output: Output | Sequence[Column],
    *,
    docids: tuple[int, ...] | None = None,
    context: Paths | None = None,
) -> Statement:
    """A node-set gives a row for each node, in document order, with the columns that `output` asks for.

    A sequence gives a row for each value. `helpers.from_item` reads any value but those of nodes and lists.
    """
    notes = Notes()
    compiler = Expressions(costs, docids, notes)
    scope = Scope()
    if context is not None:
        scope = Scope(Node(context, *map(bound, _CONTEXT)))
    try:
        sql, parameters = render(_select(compiler, plan, scope, output))
    except RecursionError:
        raise UnsupportedError("the statement would be nested too deeply") from None
    helpers.register(snapshot.connection)
    try:
        snapshot.execute("EXPLAIN " + sql, parameters).close()
    except sqlite3.OperationalError as error:
        if error_name(error) != "SQLITE_ERROR":
            raise
        from xmlrel.storage.check.metadata import schema_problems

        if problem := next(schema_problems(snapshot), None):
            raise DamageError(problem) from None
        raise UnsupportedError(f"SQLite refuses the statement ({error})") from None
    return Statement(sql, parameters, compiler.variables, _CONTEXT, notes, compiler.nodes.setup, compiler.repeats)


def _select(compiler: Expressions, plan: Expr, scope: Scope, output: Output | Sequence[Column]) -> sa.Select[Any]:
    compiler.nodes.current = scope
    if type_of(plan) == "sequence":
        if output == "count":
            return sa.select(compiler.count_values(plan, scope).label("value"))
        return compiler.sequences.compile(plan, scope).select()
    if type_of(plan) != "node-set":
        return sa.select(compiler.convert(plan, scope, type_of(plan)).label("value"))
    if output == "count":
        return sa.select(compiler.count(Count(plan), scope).label("value"))
    rows = compiler.costs.rows(plan, scope.paths)
    relation = compiler.nodes.distinct(compiler.nodes.compile(plan, scope), rows)
    build = compiler.build
    if relation.keys is None and not (relation.is_whole and len(relation.sources) == 1 and len(relation.where) == 1):
        compiler.nodes.setup += rows * ROW * 5
    if isinstance(output, str):
        relation = build.with_row(relation)
    if output == "texts":
        return relation.in_order(build.string_value(relation.node).label("value"))
    if output == "rows":
        parents = (ZERO.label("parentorder"), ZERO.label("parentmax"))
        return relation.in_order(*build.columns(relation, with_parent=False), *parents)
    assert not isinstance(output, str)
    relation, row = compiler.nodes.as_contexts(relation, [column.plan for column in output], rows)
    compiler.nodes.current = row
    pairs = [_cells(compiler, column, row) for column in output]
    cells = [value for value, _ in pairs] + [has_several for _, has_several in pairs]
    return relation.in_order(*(cell.label(f"c{index}") for index, cell in enumerate(cells)))


def _cells(compiler: Expressions, column: Column, scope: Scope) -> tuple[Sql, Sql]:
    """A column's value, and whether that is the first of several."""
    if type_of(column.plan) == "sequence":
        if column.is_list:
            return compiler.sequences.as_json(column.plan, scope), FALSE
        items = compiler.sequences.compile(column.plan, scope)
        # NaN goes through the subquery in disguise, since NULL there means that it has no row.
        head = call("coalesce", first(items.select(call("coalesce", items.value, _NAN))), EMPTY)
        return call("nullif", head, _NAN), limited(items.rows.select(TRUE), 1, 1).scalar_subquery()
    if type_of(column.plan) != "node-set":
        return compiler.convert(column.plan, scope, type_of(column.plan)), FALSE
    if column.is_list:
        return compiler.aggregate(column.plan, scope, sa.func.json_group_array), FALSE
    relation: Relation = compiler.build.distinct(compiler.nodes.compile(column.plan, scope, stops_early=True))
    if not relation.node.paths:
        return NULL, FALSE
    if relation.keys is None:
        compiler.note_repeats(column.plan, scope)
    value = first(relation.in_order(compiler.build.string_value(relation.node)))
    return value, FALSE if relation.is_single else limited(relation.select(TRUE), 1, 1).scalar_subquery()
