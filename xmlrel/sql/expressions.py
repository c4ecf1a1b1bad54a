"""Compile strings, numbers, booleans and items.

A string is never NULL, a boolean is 0 or 1, and a number is a REAL, or NULL for NaN. An item is any of
those, or EMPTY.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import sqlalchemy as sa

from xmlrel.errors import UnsupportedError
from xmlrel.plan.costs import Costs, sought_words
from xmlrel.plan.nodes import Count, Exists, Hop, Join, OnPaths, Route
from xmlrel.plan.notes import Notes
from xmlrel.sql.comparisons import Comparisons
from xmlrel.sql.dialect import (
    EMPTY,
    NO_TEXT,
    SNAPSHOT,
    TRUE,
    ZERO,
    Sql,
    among,
    bound,
    call,
    constant,
    in_turn,
    unindexed,
)
from xmlrel.sql.helpers import SEPARATOR, helper_name
from xmlrel.sql.natives import native_arithmetic, native_call
from xmlrel.sql.nodesets import NodeSets, Scope
from xmlrel.sql.operators import NATIVE, arithmetic, converted, from_item, operation, real
from xmlrel.sql.relations import Node, Relation, Source, first, limited
from xmlrel.sql.sequences import Items, Sequences, is_text
from xmlrel.sql.value_joins import KeyedJoins
from xmlrel.sql.words import has_words, orders_with_words
from xmlrel.xpath.analysis import (
    item_type,
    kind_of,
    may_fail,
    type_of,
)
from xmlrel.xpath.functions import FUNCTIONS, IDENTITY_FUNCTIONS, NAME_FUNCTIONS
from xmlrel.xpath.syntax import (
    Arithmetic,
    Call,
    Compare,
    Context,
    Current,
    Expr,
    If,
    Item,
    Literal,
    Logical,
    Negate,
    Type,
    Variable,
)
from xmlrel.xpath.values import CONVERSIONS


class Expressions:
    """Compiles the strings, numbers and booleans of one statement."""

    def __init__(self, costs: Costs, docids: tuple[int, ...] | None, notes: Notes) -> None:
        self.costs, self.catalog = costs, costs.catalog
        self.nodes = NodeSets(costs, docids, notes, self.convert, self._join)
        self.build = self.nodes.build
        self.sequences = Sequences(self.nodes, self.convert, self._read_whole)
        self._comparisons = Comparisons(self.nodes, self.convert, self.values, self._read_whole)
        self.variables = self.nodes.variables

    def boolean(self, expr: Expr, scope: Scope) -> Sql:
        return self.convert(expr, scope, "boolean")

    def string(self, expr: Expr, scope: Scope) -> Sql:
        return self.convert(expr, scope, "string")

    def convert(self, expr: Expr, scope: Scope, wanted: Type) -> Sql:
        if isinstance(expr, Literal):
            value = CONVERSIONS[wanted](expr.value)
            return constant(int(value)) if isinstance(value, bool) else bound(self.build.name("value"), value)
        given = type_of(expr)
        if given == "item":
            return from_item(self._scalar(expr, scope), expr, wanted)
        if given != "node-set":
            return converted(self._scalar(expr, scope), given, wanted)
        if wanted == "boolean":
            return self._exists(Exists(expr), scope)
        if wanted == "item":
            return self._of_first(expr, scope, self.build.string_value, EMPTY)
        return converted(self._of_first(expr, scope, self.build.string_value), "string", wanted)

    def values(self, expr: Expr, scope: Scope, wanted: Type) -> Items:
        """Every value of any expression, converted. A condition may be put on them."""
        if type_of(expr) == "node-set":
            relation = self._read_whole(expr, scope)
            items = Items(relation, self.build.string_value(relation.node))
        else:
            items = self.sequences.compile(expr, scope)
            if items.rows.sources:
                items = self.sequences.settled(items)
        if kind_of(expr) == "mixed":
            return replace(items, value=call("xp_convert", items.value, constant(wanted)))
        return replace(items, value=converted(items.value, item_type(expr), wanted))

    def _join(self, join: Join, scope: Scope) -> Relation:
        return KeyedJoins(self.nodes, self.sequences, self.values).compile(join, scope)

    def _scalar(self, expr: Expr, scope: Scope) -> Sql:
        match expr:
            case Variable(name):
                return self.nodes.variable(name)
            case OnPaths(paths):
                return among(unindexed(scope.node.pathid if scope.node else ZERO), paths)
            case Exists():
                return self._exists(expr, scope)
            case Count():
                return real(self.count(expr, scope))
            case Logical(operator, operands):
                tests = [self.boolean(operand, scope) for operand in operands]
                if may_fail(expr):
                    return in_turn(tests, operator)
                return (sa.and_(*tests) if operator == "and" else sa.or_(*tests)).self_group()
            case If(condition, then, otherwise, kind):
                chosen = (self.boolean(condition, scope), self.convert(then, scope, kind))
                return sa.case(chosen, else_=self.convert(otherwise, scope, kind))
            case Item():
                return scope.item
            case Compare():
                return self._comparisons.compile(expr, scope)
            case Negate(operand):
                return operation(self.convert(operand, scope, "number"), "*", constant(-1))  # -x would lose -0.
            case Arithmetic(operators, operands):
                result, *rest = (self.convert(operand, scope, "number") for operand in operands)
                for index, (operator, number) in enumerate(zip(operators, rest, strict=True)):
                    native = native_arithmetic(None if index else operands[0], operator, operands[index + 1], result)
                    result = arithmetic(result, operator, number) if native is None else native
                return result
            case Call():
                return self._call(expr, scope)
        raise AssertionError(f"unhandled node {expr!r}")

    def _call(self, expr: Call, scope: Scope) -> Sql:
        name, arguments = expr.name, expr.arguments
        if name in ("position", "last"):
            return real(scope.position if name == "position" else scope.size)
        if name in NAME_FUNCTIONS:
            return self._of_first(arguments[0], scope, lambda node: self.build.path_column(node, NAME_FUNCTIONS[name]))
        if name == "sum":
            return self._sum(arguments[0], scope)
        if name in IDENTITY_FUNCTIONS:
            return self._of_first(arguments[0], scope, partial(self._identify, name))
        if name == "contains-text":
            return self._contains_text(expr, scope)
        if name == "count-values":
            return real(self.count_values(arguments[0], scope))
        function = FUNCTIONS[name]
        if "sequence" in function.parameters:
            return self._of_sequence(expr, scope)
        assert function.apply, f"{name}() has no SQL"
        operands = [self.convert(argument, scope, function.parameter(i)) for i, argument in enumerate(arguments)]
        if len(operands) > 100:
            raise UnsupportedError(f"{name}() has more arguments than SQLite allows")
        if (native := native_call(name, arguments, operands)) is not None:
            return native
        return NATIVE[name](*operands) if name in NATIVE else call(helper_name(name), *operands)

    def _contains_text(self, expr: Call, scope: Scope) -> Sql:
        node, words = scope.node, sought_words(expr)
        if node and words and (estimate := self.costs.of(expr, node.paths)).prefers_set(scope.calls):
            self.nodes.setup += estimate.setup
            tables = self.catalog.by_table(node.paths).values()
            sets = (orders_with_words(self.build, node, own, self.string(words, Scope())) for own in tables)
            return sa.or_(*map(unindexed(node.order).in_, sets)).self_group()
        nodes = self._read_whole(expr.arguments[0], scope)
        typed, is_constant = self.string(expr.arguments[1], scope), isinstance(expr.arguments[1], Literal | Variable)
        return nodes.filter(has_words(self.build, nodes.node, typed, is_constant)).exists()

    def _identify(self, function: str, node: Node) -> Sql:
        row = (node.order, node.maxorder, node.pathid, node.docid, self.build.inline_value(node))
        return call("xp_identify", SNAPSHOT, constant(function.replace("-", "_")), *row)

    def _of_sequence(self, expr: Call, scope: Scope) -> Sql:
        match expr:
            case Call("string-join", (values, *rest)) if is_text(values) and all(isinstance(r, Literal) for r in rest):
                separator = self.string(rest[0], scope) if rest else NO_TEXT
                # Some versions of group_concat() drop the separator after empty strings at the start.
                joined = self.sequences.fold(
                    self.sequences.compile(values, scope),
                    lambda value: call("group_concat", operation(separator, "||", value), NO_TEXT),
                )
                return call("coalesce", call("substr", joined, call("length", separator) + constant(1)), NO_TEXT)
            case Call("zero-or-one", (Route(hops=hops) as nodes,)) if self._is_at_most_one(nodes, hops, scope):
                return self.convert(nodes, scope, "item")
        return self.sequences.apply(expr, scope)

    def _is_at_most_one(self, nodes: Route, hops: Sequence[Hop], scope: Scope) -> bool:
        start = self.nodes.current if isinstance(nodes.start, Current) else scope
        starts_at_one = start.node is not None and isinstance(nodes.start, Context | Current)
        return starts_at_one and all(hop.direction == "down" and hop.down and hop.down.has_one_lower for hop in hops)

    def count_values(self, values: Expr, scope: Scope) -> Sql:
        # SQLite works out no value that is only counted, and so would not report one that fails.
        count = (lambda value: call("count", call("typeof", value))) if may_fail(values) else lambda _: sa.func.count()
        return self.sequences.fold(self.sequences.compile(values, scope), count)

    def _sum(self, nodes: Expr, scope: Scope) -> Sql:
        if scope.calls > 1 and self.costs.rows(nodes, scope.paths) < 100:
            # One call of a helper, not one for each node. The space keeps an empty text from being left out.
            return call("xp_add", self.aggregate(nodes, scope, _joined))
        # The driver gives NULL for an aggregate of no rows, as it does for NaN, so the helper answers in text.
        return call("xp_float", call("coalesce", self.aggregate(nodes, scope, partial(call, "xp_sum")), constant("0")))

    def aggregate(self, nodes: Expr, scope: Scope, function: Callable[[Sql], Sql]) -> Sql:
        """Aggregate the string values in document order. The LIMIT keeps SQLite from dropping the sort."""
        relation = self.build.distinct(self._read_whole(nodes, scope))
        ordered = relation.in_order(self.build.string_value(relation.node).label("value"))
        table = limited(ordered, None).subquery(self.build.name("s"))
        return Relation(relation.node, (Source(table),)).select(function(table.c.value)).scalar_subquery()

    def count(self, expr: Count, scope: Scope) -> Sql:
        nodes = expr.nodes
        # Stopping early needs a subquery, which pays only where the count can be far larger than a subtree.
        is_downward = isinstance(nodes, Route) and all(hop.direction == "down" for hop in nodes.hops)
        enough = None if is_downward and not self.nodes.repeats.is_shared(nodes) else expr.enough
        if enough is None or enough > 50:
            self.note_repeats(nodes, scope)
        relation = self.build.distinct(self.nodes.compile(nodes, scope))
        if relation.is_whole:
            path = self.build.alias("Path")
            counts = Relation(relation.node, (Source(path),), (among(path.c.pathid, relation.node.paths),))
            return counts.select(call("total", path.c.nodes)).scalar_subquery()
        if enough:
            few = limited(relation.select(TRUE), enough).subquery(self.build.name("s"))
            relation = Relation(relation.node, (Source(few),))
        return relation.select(sa.func.count()).scalar_subquery()

    def _of_first(self, nodes: Expr, scope: Scope, read: Callable[[Node], Sql], missing: Sql = NO_TEXT) -> Sql:
        relation = self.nodes.compile(nodes, scope, stops_early=True)
        if not relation.node.paths:
            return missing
        if not relation.sources and not relation.where:
            return read(relation.node)
        if relation.keys is None:
            self.note_repeats(nodes, scope)
        return call("coalesce", first(relation.in_order(read(relation.node))), missing)

    def _exists(self, expr: Exists, scope: Scope) -> Sql:
        node = scope.node
        if node and expr.branch and (estimate := self.costs.of(expr, node.paths)).prefers_set(scope.calls):
            self.nodes.setup += estimate.setup
            holders = self.nodes.holders(expr, node.paths)
            return unindexed(node.order).in_(holders.select(holders.node.order))
        if node and self.nodes.is_keyed(expr.nodes, scope):
            found = self.nodes.in_every_document(expr.nodes)
            return unindexed(node.docid).in_(found.select(found.node.docid))
        if not expr.branch and isinstance(expr.nodes, Route) and any(hop.predicates for hop in expr.nodes.hops):
            self.note_repeats(expr.nodes, scope)
        return self.nodes.compile(expr.nodes, scope, stops_early=True).exists()

    def _read_whole(self, nodes: Expr, scope: Scope) -> Relation:
        self.note_repeats(nodes, scope)
        return self.nodes.compile(nodes, scope)

    def note_repeats(self, nodes: Expr, scope: Scope) -> None:
        self.nodes.repeats.note(nodes, scope.paths, scope.calls)

    @property
    def repeats(self) -> str | None:
        """Why the statement would repeat work that the stream engine does once."""
        return self.nodes.repeats.reason


def _joined(text: Sql) -> Sql:
    return call("group_concat", operation(text, "||", constant(" ")), call("char", constant(SEPARATOR)))
