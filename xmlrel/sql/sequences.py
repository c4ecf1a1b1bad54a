"""Compile sequences of values, as rows.

A subquery with a LIMIT is neither merged into the query around it nor has conditions pushed into it. So it keeps its
order, its value is worked out once, and nothing that can fail is tried on a row that it drops.

Where a sequence has to be one SQL value, it is a JSON array. SQLite's JSON rounds numbers and has no NaN, so unless
the values are all text, each is first made a string by `helpers.encode_value`.
"""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import sqlalchemy as sa

from xmlrel.plan.links import Paths
from xmlrel.plan.nodes import Slice
from xmlrel.plan.slices import as_slice
from xmlrel.sql.compilation import Compilation, CompileScalar, SqlScope
from xmlrel.sql.helpers import encode_value, gives_text, helper_name
from xmlrel.sql.nodesets import RelationCompiler
from xmlrel.sql.operators import convert_scalar, is_text
from xmlrel.sql.primitives import EMPTY_SEQUENCE, TRUE, Sql, among, call, constant, parameter, unindexed
from xmlrel.sql.relations import NO_NODE, NO_NODES, Relation, limited, rows_of, single
from xmlrel.xpath.analysis import item_type, kind_of, may_fail, type_of, uses_position
from xmlrel.xpath.functions import FUNCTIONS
from xmlrel.xpath.syntax import LAST, Call, Concatenation, Expr, ForEach, If, Literal, Select, Type

_ONE_ROW = single(NO_NODE)


@dataclass(frozen=True)
class SequenceRows:
    """A sequence in SQL: some rows, and a value for each, which is never the empty sequence."""

    rows: Relation
    value: Sql
    sort_keys: tuple[Sql, ...] = ()
    """What to sort by. There is nothing if the loops give the rows in order."""

    def select(self, *columns: Sql) -> sa.Select[Any]:
        """Return the statement that gives some columns, or else `value`, in the sequence's order."""
        columns = columns or (unindexed(self.value).label("value"),)
        return self.rows.select(*columns).order_by(*self.sort_keys)

    def filter(self, *conditions: Sql) -> "SequenceRows":
        """Return the values whose rows meet some conditions."""
        return replace(self, rows=self.rows.filter(*conditions))


class SequenceCompiler:
    """Compiles the sequences of one statement. `convert` compiles the scalars inside them."""

    def __init__(self, compilation: Compilation, nodes: RelationCompiler, convert: CompileScalar) -> None:
        self._build = compilation.build
        self._catalog = compilation.catalog
        self._nodes = nodes
        self._convert = convert

    def compile(self, expr: Expr, scope: SqlScope) -> SequenceRows:
        """Return the value of any expression as a sequence. That of a node-set is its string values."""
        if type_of(expr) == "node-set":
            relation = self._build.distinct(self._nodes.compile_in_full(expr, scope))
            return SequenceRows(relation, self._build.string_value(relation.node), relation.sort_keys)
        if type_of(expr) != "sequence":
            return self._without_empty(SequenceRows(_ONE_ROW, self._convert(expr, scope, "item")), expr)
        match expr:
            case ForEach():
                return self._for_each(expr, scope)
            case Concatenation():
                return self._concatenation(expr, scope)
            case If():
                return self._conditional(expr, scope)
            case Select():
                return self._select(expr, scope)
            case Call("distinct-values", (values,)):
                return self._distinct_values(values, scope)
            case Call():
                return self._from_array(self.call_helper(expr, scope), as_text=gives_text(FUNCTIONS[expr.name]))
        raise AssertionError(f"unhandled node {expr!r}")

    def comparable_values(self, expr: Expr, scope: SqlScope, wanted: Type) -> SequenceRows:
        """Return each value of any expression, converted to a type, in rows that a condition may be put on.

        The values of a node-set may repeat, and come in any order.
        """
        if type_of(expr) == "node-set":
            relation = self._nodes.compile_in_full(expr, scope)
            values = SequenceRows(relation, self._build.string_value(relation.node))
        else:
            values = self.compile(expr, scope)
            if values.rows.sources:
                values = self._behind_fence(values)
        if kind_of(expr) == "mixed":
            return replace(values, value=call("xp_convert", values.value, constant(wanted)))
        return replace(values, value=convert_scalar(values.value, item_type(expr), wanted))

    def call_helper(self, expr: Call, scope: SqlScope) -> Sql:
        """Call the helper of a function that takes or gives sequences. A sequence that it gives is a JSON array.

        The first sequence among the arguments is streamed to the helper, and any other goes as JSON.
        """
        function = FUNCTIONS[expr.name]
        streamed_index = None
        arguments = []
        for index, argument in enumerate(expr.arguments):
            if function.parameter(index) != "sequence":
                arguments.append(self._convert(argument, scope, function.parameter(index)))
            elif streamed_index is None:
                streamed_index = index
            else:
                arguments.append(self.as_json(argument, scope))
        if streamed_index is None:
            return call(helper_name(expr.name), *arguments)
        before = arguments[:streamed_index]
        after = arguments[streamed_index:]
        streamed = self.compile(expr.arguments[streamed_index], scope)
        return self.aggregate(
            streamed, lambda value: call(helper_name(expr.name), *before, call("xp_gather", value), *after)
        )

    def aggregate(self, values: SequenceRows, function: Callable[[Sql], Sql]) -> Sql:
        """Return an aggregate function of a sequence's values, which it is given in order."""
        values = self._behind_fence(values)
        return values.select(function(values.value)).scalar_subquery()

    def as_json(self, expr: Expr, scope: SqlScope) -> Sql:
        """Return a sequence as a JSON array from which Python's `json.loads` gives the very same values."""

        def exact_array(value: Sql) -> Sql:
            members = call("group_concat", call("xp_pack", value))
            return call("printf", constant("[%s]"), members)

        return self.aggregate(self.compile(expr, scope), sa.func.json_group_array if is_text(expr) else exact_array)

    def to_array(self, values: SequenceRows, *, as_text: bool) -> Sql:
        """Return a sequence as a JSON array of strings: its values if `as_text`, or else their encodings."""
        return self.aggregate(
            values, lambda value: call("json_group_array", value if as_text else call("xp_pack", value))
        )

    def _from_array(self, array: Sql, *, as_text: bool) -> SequenceRows:
        """Return the sequence in an array such as `to_array` makes."""
        members = self._build.json_each(array)
        value = members.c.value if as_text else call("xp_unpack", members.c.value)
        return SequenceRows(rows_of(members), value)

    def _from_statement(self, statement: Any, take: int | None = None, skip: int = 0) -> SequenceRows:
        """Return the sequence in the `value` column of a statement, which becomes a subquery with a LIMIT."""
        table = self._build.subquery(limited(statement, take, skip))
        return SequenceRows(rows_of(table), table.c.value)

    def _behind_fence(self, values: SequenceRows) -> SequenceRows:
        """Return the same values as the column of a subquery with a LIMIT.

        SQLite's parser takes only so many nested subqueries, so values that are such a column already are left so.
        """
        return values if _is_subquery_column(values) else self._from_statement(values.select())

    def _without_empty(self, values: SequenceRows, expr: Expr) -> SequenceRows:
        """Drop the rows in which `expr`, a scalar or an item that gave the values, is the empty sequence."""
        if type_of(expr) != "item":
            return values
        values = self._behind_fence(values)
        return values.filter(values.value.is_not(EMPTY_SEQUENCE))

    def _chain(self, parts: Sequence[SequenceRows]) -> SequenceRows:
        """Return some sequences one after another."""
        # A part of a compound statement cannot have an ORDER BY of its own.
        parts = [self._behind_fence(part) if part.sort_keys else part for part in parts]
        return self._from_statement(sa.union_all(*(part.select() for part in parts)))

    def _concatenation(self, expr: Concatenation, scope: SqlScope) -> SequenceRows:
        literals = [operand.value for operand in expr.operands if isinstance(operand, Literal)]
        if len(literals) < len(expr.operands):
            return self._chain([self.compile(operand, scope) for operand in expr.operands])
        as_text = is_text(expr)
        array = json.dumps(literals if as_text else list(map(encode_value, literals)), ensure_ascii=False)
        return self._from_array(parameter(self._build.unique_name("value"), array), as_text=as_text)

    def _conditional(self, expr: If, scope: SqlScope) -> SequenceRows:
        test = self._convert(expr.condition, scope, "boolean")
        if may_fail(expr.then) or may_fail(expr.otherwise):  # A CASE evaluates only the branch that it chooses.
            as_text = is_text(expr)
            then_array = self.to_array(self.compile(expr.then, scope), as_text=as_text)
            else_array = self.to_array(self.compile(expr.otherwise, scope), as_text=as_text)
            return self._from_array(sa.case((test, then_array), else_=else_array), as_text=as_text)
        then = self.compile(expr.then, scope).filter(test)
        otherwise = self.compile(expr.otherwise, scope).filter(sa.not_(sa.Grouping(test)))
        return self._chain([then, otherwise])

    def _for_each(self, expr: ForEach, scope: SqlScope) -> SequenceRows:
        nodes = self._nodes.compile_in_full(expr.nodes, scope)
        contexts, body_scope = self._nodes.contexts_of_body(nodes, expr, scope)
        if not contexts.node.paths:
            return SequenceRows(NO_NODES, TRUE)
        body = expr.body
        if type_of(body) != "sequence":
            value = self._convert(body, body_scope, "item")
            return self._without_empty(SequenceRows(contexts, value, contexts.sort_keys), body)
        # SQLite has no lateral join, except to a function. So each context gives an array, for json_each() to read.
        if isinstance(body, Call) and body.name != "distinct-values":
            as_text = gives_text(FUNCTIONS[body.name])
            array = self.call_helper(body, body_scope)
        else:
            as_text = is_text(body)
            array = self.to_array(self.compile(body, body_scope), as_text=as_text)
        arrays = self._behind_fence(SequenceRows(contexts, array, contexts.sort_keys))
        members = self._from_array(arrays.value, as_text=as_text)
        return replace(members, rows=replace(members.rows, sources=arrays.rows.sources + members.rows.sources))

    def _select(self, expr: Select, scope: SqlScope) -> SequenceRows:
        """Compile a predicate on a sequence."""
        values = self._behind_fence(self.compile(expr.values, scope))
        predicate = expr.predicate
        kept = predicate if isinstance(predicate, Slice) else as_slice(predicate)
        if kept and not kept.from_end:
            return self._from_statement(values.select(), kept.take, kept.skip)
        if kept:
            values, position, size = self._numbered(values, needs_size=True)
            later_count = size - position
            values = values.filter(later_count >= constant(kept.skip))
            return values if kept.take is None else values.filter(later_count < constant(kept.skip + kept.take))
        if uses_position(predicate):
            values, position, size = self._numbered(values, needs_size=LAST in predicate.walk())
            scope = replace(scope, position=position, size=size)
        return values.filter(self._convert(predicate, replace(scope, item=values.value), "boolean"))

    def _numbered(self, values: SequenceRows, *, needs_size: bool) -> tuple[SequenceRows, Sql, Sql]:
        """Return the same values, and the columns of their position and, if it is needed, their number."""
        position = sa.func.row_number().over()
        size = sa.func.count().over() if needs_size else TRUE
        statement = values.select(values.value.label("value"), position.label("position"), size.label("size"))
        numbered = self._from_statement(statement)
        [source] = numbered.rows.sources
        return numbered, source.table.c.position, source.table.c.size

    def _distinct_values(self, expr: Expr, scope: SqlScope) -> SequenceRows:
        values = self.compile(expr, scope)
        paths = values.rows.node.paths
        is_whole_path = values.rows.covers_paths and len(paths) == 1
        if is_whole_path and self._catalog.table(*paths) == "Attribute" and self._catalog.is_inline(paths):
            return self._distinct_attribute_values(paths)
        values = self._behind_fence(values)
        columns = [values.value.label("value")]
        if kind_of(expr) == "mixed":  # To SQLite, true is 1.
            columns.append(call("typeof", values.value).label("kind"))
        return self._from_statement(values.select(*columns).distinct())

    def _distinct_attribute_values(self, paths: Paths) -> SequenceRows:
        """Return the distinct values of all the attributes on a path, from the index, where equal ones lie together."""
        rows = self._build.table("Attribute", paths, "attribute_value")
        rows = rows.filter(among(rows.node.pathid, paths))
        value = self._build.inline_value(rows.node)
        grouped = rows.select(value.label("value")).group_by(value)
        return self._from_statement(grouped.order_by(call("min", rows.node.order)))


def _is_subquery_column(values: SequenceRows) -> bool:
    """Whether some values are just what `SequenceCompiler._from_statement` returns, with nothing added."""
    rows = values.rows
    if rows.node is not NO_NODE or len(rows.sources) != 1 or rows.where or values.sort_keys:
        return False
    table = rows.sources[0].table
    return isinstance(table, sa.Subquery) and values.value is table.c.get("value")
