"""Compile strings, numbers and booleans.

A string is never NULL, a boolean is 0 or 1, and a number is a REAL, or NULL for NaN.
"""

from collections.abc import Callable
from functools import partial, reduce

import sqlalchemy as sa

from xmlrel.errors import UnsupportedError
from xmlrel.plan.costs import Costs
from xmlrel.plan.links import DOCUMENTS
from xmlrel.plan.nodes import Count, Exists, OnPaths, Route
from xmlrel.plan.notes import Notes
from xmlrel.sql.dialect import FALSE, NO_TEXT, TRUE, ZERO, Sql, among, bound, call, constant, unindexed
from xmlrel.sql.helpers import SEPARATOR, helper_name
from xmlrel.sql.nodesets import NodeSets, Scope
from xmlrel.sql.relations import Node, Relation, Source, first, limited
from xmlrel.xpath.analysis import type_of
from xmlrel.xpath.functions import FUNCTIONS, NAME_FUNCTIONS
from xmlrel.xpath.syntax import (
    MIRRORED,
    Arithmetic,
    Call,
    Compare,
    Expr,
    Filter,
    Literal,
    Logical,
    Negate,
    Root,
    Type,
    Variable,
)
from xmlrel.xpath.values import CONVERSIONS, compared_as

_NATIVE: dict[str, Callable[..., Sql]] = {
    "string": lambda text: text,
    "number": lambda number: number,
    "boolean": lambda value: value,
    "not": lambda value: _negation(value),
    "concat": lambda *texts: reduce(lambda left, right: _operation(left, "||", right), texts),
    "contains": lambda text, part: call("instr", text, part) > ZERO,
    "starts-with": lambda text, part: call("substr", text, constant(1), call("length", part)) == part,
    "string-length": lambda text: _real(call("length", text)),
}
"""The functions that SQLite computes exactly as XPath does. The others call a helper."""


class Expressions:
    """Compiles the strings, numbers and booleans of one statement."""

    def __init__(self, costs: Costs, docids: tuple[int, ...] | None, notes: Notes) -> None:
        self.costs, self.catalog = costs, costs.catalog
        self.nodes = NodeSets(costs, docids, notes, self.boolean, self.string)
        self.build = self.nodes.build
        self.variables: dict[str, str] = {}
        """The parameter of each string variable."""
        self.repeats: str | None = None
        """Why the statement would repeat work that the stream engine does once."""

    def boolean(self, expr: Expr, scope: Scope) -> Sql:
        return self.convert(expr, scope, "boolean")

    def string(self, expr: Expr, scope: Scope) -> Sql:
        return self.convert(expr, scope, "string")

    def convert(self, expr: Expr, scope: Scope, wanted: Type) -> Sql:
        if isinstance(expr, Literal):
            value = CONVERSIONS[wanted](expr.value)
            return constant(int(value)) if wanted == "boolean" else bound(self.build.name("value"), value)
        given = type_of(expr)
        if given != "node-set":
            return _converted(self._scalar(expr, scope), given, wanted)
        if wanted == "boolean":
            return self._exists(Exists(expr), scope)
        return _converted(self._of_first(expr, scope, self.build.string_value), "string", wanted)

    def _scalar(self, expr: Expr, scope: Scope) -> Sql:
        match expr:
            case Variable(name):
                return bound(self.variables.setdefault(name, f"variable{len(self.variables) + 1}"))
            case OnPaths(paths):
                return among(unindexed(scope.node.pathid if scope.node else ZERO), paths)
            case Exists():
                return self._exists(expr, scope)
            case Count():
                return _real(self.count(expr, scope))
            case Logical(operator, operands):
                tests = [self.boolean(operand, scope) for operand in operands]
                return (sa.and_(*tests) if operator == "and" else sa.or_(*tests)).self_group()
            case Compare():
                return self._compare(expr, scope)
            case Negate(operand):
                return _operation(self.convert(operand, scope, "number"), "*", constant(-1))  # -x would lose -0.
            case Arithmetic(operators, operands):
                result, *rest = (self.convert(operand, scope, "number") for operand in operands)
                for operator, number in zip(operators, rest, strict=True):
                    result = _arithmetic(result, operator, number)
                return result
            case Call():
                return self._call(expr, scope)
        raise AssertionError(f"unhandled node {expr!r}")

    def _call(self, expr: Call, scope: Scope) -> Sql:
        name, arguments = expr.name, expr.arguments
        if name in ("position", "last"):
            return _real(scope.position if name == "position" else scope.size)
        if name in NAME_FUNCTIONS:
            return self._of_first(arguments[0], scope, lambda node: self.build.path_column(node, NAME_FUNCTIONS[name]))
        if name == "sum":
            return self._sum(arguments[0], scope)
        function = FUNCTIONS[name]
        assert function.apply, f"{name}() has no SQL"
        converted = [self.convert(argument, scope, function.parameter(i)) for i, argument in enumerate(arguments)]
        if len(converted) > 100:
            raise UnsupportedError(f"{name}() has more arguments than SQLite allows")
        return _NATIVE[name](*converted) if name in _NATIVE else call(helper_name(name), *converted)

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
        enough = None if is_downward and not self._shares_anchor(nodes) else expr.enough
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

    def _of_first(self, nodes: Expr, scope: Scope, read: Callable[[Node], Sql]) -> Sql:
        relation = self.nodes.compile(nodes, scope, stops_early=True)
        if not relation.node.paths:
            return NO_TEXT
        if not relation.sources and not relation.where:
            return read(relation.node)
        if relation.keys is None:
            self.note_repeats(nodes, scope)
        return call("coalesce", first(relation.in_order(read(relation.node))), NO_TEXT)

    def _exists(self, expr: Exists, scope: Scope) -> Sql:
        node = scope.node
        if node and expr.branch and (estimate := self.costs.of(expr, node.paths)).prefers_set(scope.calls):
            self.nodes.setup += estimate.setup
            holders = self.nodes.holders(expr, node.paths)
            return unindexed(node.order).in_(holders.select(holders.node.order))
        if node and self._is_keyed(expr.nodes, scope):
            found = self.nodes.in_every_document(expr.nodes)
            return unindexed(node.docid).in_(found.select(found.node.docid))
        if not expr.branch and isinstance(expr.nodes, Route) and any(hop.predicates for hop in expr.nodes.hops):
            self.note_repeats(expr.nodes, scope)
        return self.nodes.compile(expr.nodes, scope, stops_early=True).exists()

    def _compare(self, expr: Compare, scope: Scope) -> Sql:
        """A comparison with a node-set holds if it holds of any node (XPath 1.0, section 3.4)."""
        operator, left, right = expr.operator, expr.left, expr.right
        if type_of(left) != "node-set" and type_of(right) == "node-set":
            operator, left, right = MIRRORED[operator], right, left
        kind = compared_as(operator, type_of(left), type_of(right))
        if type_of(left) != "node-set":
            return _comparison(self.convert(left, scope, kind), operator, self.convert(right, scope, kind), kind)
        relation = self._read_whole(left, scope)
        text = self.build.string_value(relation.node)
        value = _converted(text, "string", kind)
        if type_of(right) != "node-set":
            test = _comparison(value, operator, self.convert(right, scope, kind), kind)
            if kind == "number" and isinstance(right, Literal) and self.catalog.is_inline(relation.node.paths):
                test = self._by_cast(text, operator, float(CONVERSIONS[kind](right.value)), test)
        elif operator == "=" and self._is_keyed(right, scope) and scope.node:
            others = self.nodes.in_every_document(right)
            test = sa.tuple_(unindexed(scope.node.docid), value).in_(
                others.select(others.node.docid, self.build.string_value(others.node))
            )
        else:
            test = self._with_any(value, operator, self._read_whole(right, scope))
        return relation.filter(test).exists()

    def _with_any(self, value: Sql, operator: str, others: Relation) -> Sql:
        other = self.build.string_value(others.node)
        if operator == "=":
            return unindexed(value).in_(others.select(other))
        if operator == "!=":
            return others.filter(other != value).exists()
        numbers = others.select(call("xp_number", other).label("value")).subquery(self.build.name("s"))
        extreme = Relation(others.node, (Source(numbers),)).select(
            call("max" if "<" in operator else "min", numbers.c.value)
        )
        return _comparison(value, operator, extreme.scalar_subquery(), "number")

    def _by_cast(self, text: Sql, operator: str, number: float, exact: Sql) -> Sql:
        """Spare most rows the helper. CAST reads any XPath number, if not always to the last digit."""
        if operator == "!=" or not (1e-100 < abs(number) < 1e100 or number == 0):
            return exact
        rough, slack = sa.cast(text, sa.REAL), abs(number) * 1e-9 + 1e-100
        low, high = (self.convert(Literal(edge), Scope(), "number") for edge in (number - slack, number + slack))
        if operator == "=":
            return sa.and_(rough >= low, rough <= high, exact).self_group()
        possibly, clearly = (rough >= low, rough > high) if ">" in operator else (rough <= high, rough < low)
        # Text equals its own CAST only if all of it is a number. SQLite's numbers may have an exponent or a plus.
        is_number = sa.and_(rough == text, text.bool_op("NOT GLOB")(constant("*[eE+]*")))
        return sa.and_(possibly, sa.or_(sa.and_(clearly, is_number), exact)).self_group()

    def _is_keyed(self, nodes: Expr, scope: Scope) -> bool:
        """Whether an absolute path in a predicate is better evaluated once for all documents, keyed by docid."""
        is_absolute = isinstance(nodes, Route) and isinstance(nodes.start, Root)
        return is_absolute and scope.node is not None and 1 < self.catalog.count(DOCUMENTS) <= scope.calls * 4

    def _read_whole(self, nodes: Expr, scope: Scope) -> Relation:
        self.note_repeats(nodes, scope)
        return self.nodes.compile(nodes, scope)

    def _shares_anchor(self, nodes: Expr) -> bool:
        """Whether many context nodes have the same value for a node-set, which SQLite would work out for each."""
        match nodes:
            case Filter(primary):
                return self._shares_anchor(primary)
            case Route(Root()):
                return not self.nodes.has_one_document
            case Route(start, hops):
                return hops[0].direction == "up" or self._shares_anchor(start)
        return False

    def note_repeats(self, nodes: Expr, scope: Scope) -> None:
        if scope.calls > 1 and self._shares_anchor(nodes):
            touched = self.costs.touched(nodes, scope.paths)
            if touched > 50 and scope.calls * touched > 1_000_000:
                self.repeats = "SQL would evaluate one path again for each of many nodes that share its value"


def _operation(left: Sql, operator: str, right: Sql) -> Sql:
    return left.self_group().op(operator, precedence=9)(right.self_group()).self_group()


def _arithmetic(left: Sql, operator: str, right: Sql) -> Sql:
    """SQLite's division by zero is NULL, and its remainder truncates."""
    return call(helper_name(operator), left, right) if operator in ("div", "mod") else _operation(left, operator, right)


def _joined(text: Sql) -> Sql:
    return call("group_concat", _operation(text, "||", constant(" ")), call("char", constant(SEPARATOR)))


def _real(integer: Sql) -> Sql:
    return _operation(integer, "*", sa.literal_column("1.0"))


def _negation(value: Sql) -> Sql:
    return sa.Grouping(value) == FALSE


def _converted(value: Sql, given: Type, wanted: Type) -> Sql:
    if given == wanted:
        return value
    match given, wanted:
        case "string", "boolean":
            return value != NO_TEXT
        case "number", "boolean":
            return call("coalesce", value != ZERO, FALSE)
        case "boolean", "number":
            return _real(sa.Grouping(value))
        case "boolean", "string":
            return call("iif", value, constant("true"), constant("false"))
    return call(helper_name(wanted), value)


def _comparison(left: Sql, operator: str, right: Sql, kind: Type) -> Sql:
    if kind == "string":
        return left.bool_op(operator, precedence=5)(right)
    test = sa.Grouping(left).bool_op(operator, precedence=5)(sa.Grouping(right))
    return call("coalesce", test, TRUE if operator == "!=" else FALSE) if kind == "number" else test
