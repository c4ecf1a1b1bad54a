"""Compile sequences of values, as rows.

A subquery with a LIMIT is neither merged into the query around it nor has conditions pushed into it. So it keeps its
order, its value is worked out once, and nothing that can fail is tried on a row that it drops.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import sqlalchemy as sa

from xmlrel.plan.nodes import Slice
from xmlrel.plan.slices import as_slice
from xmlrel.sql.dialect import EMPTY, TRUE, Sql, among, bound, call, constant, unindexed
from xmlrel.sql.helpers import gives_text, helper_name, pack
from xmlrel.sql.nodesets import NodeSets, Scope
from xmlrel.sql.relations import NOTHING, Relation, Source, limited
from xmlrel.xpath.analysis import kind_of, may_fail, type_of, uses_position
from xmlrel.xpath.functions import FUNCTIONS
from xmlrel.xpath.syntax import LAST, Call, Concatenation, Expr, ForEach, If, Literal, Select, Type

_ONE_ROW = replace(NOTHING, where=())


@dataclass(frozen=True)
class Items:
    """A sequence: a value for each row, never the empty one. The node of the rows means nothing."""

    rows: Relation
    value: Sql
    order: tuple[Sql, ...] = ()
    """What to sort by. Nothing, if the loops give the rows in order."""

    def select(self, *columns: Sql) -> sa.Select[Any]:
        return self.rows.select(*(columns or [unindexed(self.value).label("value")])).order_by(*self.order)


def is_text(expr: Expr) -> bool:
    return kind_of(expr) not in ("number", "boolean", "mixed")


class Sequences:
    """Compiles the sequences of one statement. `convert` compiles the scalars inside them."""

    def __init__(
        self, nodes: NodeSets, convert: Callable[[Expr, Scope, Type], Sql], read: Callable[[Expr, Scope], Relation]
    ) -> None:
        self.nodes, self.build, self.convert, self.read = nodes, nodes.build, convert, read

    def compile(self, expr: Expr, scope: Scope) -> Items:
        """Any expression, converted to a sequence."""
        match expr:
            case _ if type_of(expr) == "node-set":
                relation = self.build.distinct(self.read(expr, scope))
                return Items(relation, self.build.string_value(relation.node), relation.sort_keys)
            case _ if type_of(expr) != "sequence":
                return self._optional(Items(_ONE_ROW, self.convert(expr, scope, "item")), expr)
            case ForEach():
                return self._for_each(expr, scope)
            case Concatenation(operands):
                if all(isinstance(operand, Literal) for operand in operands):
                    values = [operand.value for operand in operands if isinstance(operand, Literal)]
                    array = json.dumps(values if is_text(expr) else list(map(pack, values)), ensure_ascii=False)
                    return self._unpacked(bound(self.build.name("value"), array), is_text(expr))
                return self._chain([self.compile(operand, scope) for operand in operands])
            case If(condition, then, otherwise):
                test = self.convert(condition, scope, "boolean")
                if may_fail(then) or may_fail(otherwise):
                    arrays = [self.packed(self.compile(branch, scope), is_text(expr)) for branch in (then, otherwise)]
                    return self._unpacked(sa.case((test, arrays[0]), else_=arrays[1]), is_text(expr))
                branches = zip((then, otherwise), (test, sa.not_(sa.Grouping(test))), strict=True)
                return self._chain([_where(self.compile(branch, scope), gate) for branch, gate in branches])
            case Select():
                return self._select(expr, scope)
            case Call("distinct-values", (values,)):
                return self._distinct(values, scope)
            case Call():
                return self._unpacked(self.apply(expr, scope), gives_text(FUNCTIONS[expr.name]))
        raise AssertionError(f"unhandled node {expr!r}")

    def apply(self, expr: Call, scope: Scope) -> Sql:
        """Call a function's helper. If it gives a sequence, that is a JSON array."""
        parameter, name = FUNCTIONS[expr.name].parameter, helper_name(expr.name)
        sequences = [index for index in range(len(expr.arguments)) if parameter(index) == "sequence"]
        # The first sequence is streamed to the helper. Any other goes as JSON.
        given = {
            index: self.as_json(each, scope) if index in sequences else self.convert(each, scope, parameter(index))
            for index, each in enumerate(expr.arguments)
            if index not in sequences[:1]
        }
        if not sequences:
            return call(name, *given.values())

        def on_values(value: Sql) -> Sql:
            arguments = given | {sequences[0]: call("xp_gather", value)}
            return call(name, *(arguments[index] for index in sorted(arguments)))

        return self.fold(self.compile(expr.arguments[sequences[0]], scope), on_values)

    def fold(self, items: Items, function: Callable[[Sql], Sql]) -> Sql:
        """Aggregate the values in order."""
        items = self.settled(items)
        return items.select(function(items.value)).scalar_subquery()

    def as_json(self, expr: Expr, scope: Scope) -> Sql:
        """An array that Python reads exactly. SQLite's own would round numbers, and has no NaN."""

        def array(value: Sql) -> Sql:
            listed = call("group_concat", call("xp_pack", value))
            return call("printf", constant("[%s]"), listed)

        return self.fold(self.compile(expr, scope), sa.func.json_group_array if is_text(expr) else array)

    def settled(self, items: Items) -> Items:
        """The same values, as the column of a subquery. SQLite's parser takes only so many of those, nested."""
        tables = [source.table for source in items.rows.sources]
        is_column = len(tables) == 1 and isinstance(tables[0], sa.Subquery) and items.value is tables[0].c.get("value")
        if is_column and items.rows.node is NOTHING.node and not (items.order or items.rows.where):
            return items
        return self._table(items.select())

    def _table(self, statement: Any, take: int | None = None, skip: int = 0) -> Items:
        table = limited(statement, take, skip).subquery(self.build.name("s"))
        return Items(Relation(NOTHING.node, (Source(table),)), table.c.value)

    def _distinct(self, values: Expr, scope: Scope) -> Items:
        items = self.compile(values, scope)
        paths, catalog = items.rows.node.paths, self.build.catalog
        if (
            items.rows.is_whole
            and len(paths) == 1
            and catalog.table(*paths) == "Attribute"
            and catalog.is_inline(paths)
        ):
            rows = self.build.table("Attribute", paths, "attribute_value")  # Equal values are neighbours there.
            value = self.build.inline_value(rows.node)
            grouped = rows.filter(among(rows.node.pathid, paths)).select(value.label("value")).group_by(value)
            return self._table(grouped.order_by(call("min", rows.node.order)))
        items = self.settled(items)
        kinds = [call("typeof", items.value).label("kind")] * (kind_of(values) == "mixed")  # To SQLite, true is 1.
        return self._table(items.select(items.value.label("value"), *kinds).distinct())

    def _optional(self, items: Items, expr: Expr) -> Items:
        if type_of(expr) != "item":
            return items
        items = self.settled(items)
        return _where(items, items.value.is_not(EMPTY))

    def _chain(self, parts: list[Items]) -> Items:
        return self._table(sa.union_all(*((self.settled(part) if part.order else part).select() for part in parts)))

    def _for_each(self, expr: ForEach, scope: Scope) -> Items:
        source, inner = self.nodes.each(self.read(expr.nodes, scope), expr, scope)
        if not source.node.paths:
            return Items(NOTHING, TRUE)
        body = expr.body
        if type_of(body) != "sequence":
            return self._optional(Items(source, self.convert(body, inner, "item"), source.sort_keys), body)
        # SQLite has no lateral join, except to a function.
        if isinstance(body, Call) and body.name != "distinct-values":
            array, is_plain = self.apply(body, inner), gives_text(FUNCTIONS[body.name])
        else:
            array, is_plain = self.packed(self.compile(body, inner), is_text(body)), is_text(body)
        arrays = self.settled(Items(source, array, source.sort_keys))
        found = self._unpacked(arrays.value, is_plain)
        return replace(found, rows=replace(found.rows, sources=arrays.rows.sources + found.rows.sources))

    def _select(self, expr: Select, scope: Scope) -> Items:
        items = self.settled(self.compile(expr.values, scope))
        inner = replace(scope, item=items.value)
        part = expr.predicate if isinstance(expr.predicate, Slice) else as_slice(expr.predicate)
        if part and not part.from_end:
            return self._table(items.select(), part.take, part.skip)
        if part or uses_position(expr.predicate):
            size = sa.func.count().over() if part or LAST in expr.predicate.walk() else TRUE
            counts = sa.func.row_number().over().label("position"), size.label("size")
            items = self._table(items.select(items.value.label("value"), *counts))
            c = items.rows.sources[0].table.c
            inner = replace(scope, item=items.value, position=c.position, size=c.size)
        if part:
            after = inner.size - inner.position
            kept = [after >= constant(part.skip)] + (
                [after < constant(part.skip + part.take)] if part.take is not None else []
            )
            return _where(items, *kept)
        return _where(items, self.convert(expr.predicate, inner, "boolean"))

    def packed(self, items: Items, is_plain: bool) -> Sql:
        return self.fold(items, lambda v: call("json_group_array", v if is_plain else call("xp_pack", v)))

    def _unpacked(self, array: Sql, is_plain: bool) -> Items:
        """The values of a JSON array of strings. Unless they are plain text, each string is from `pack`."""
        each = self.build.json_each(array)
        value = each.c.value if is_plain else call("xp_unpack", each.c.value)
        return Items(Relation(NOTHING.node, (Source(each),)), value)


def _where(items: Items, *conditions: Sql) -> Items:
    return replace(items, rows=items.rows.filter(*conditions))
