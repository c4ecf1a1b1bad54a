"""Compile strings, numbers, booleans and items.

A string is never NULL, a boolean is 0 or 1, and a number is a REAL, or NULL for NaN. An item is any of
those, or EMPTY.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial, reduce

import sqlalchemy as sa

from xmlrel.errors import UnsupportedError
from xmlrel.plan.costs import Costs, sought_words
from xmlrel.plan.links import DOCUMENTS
from xmlrel.plan.nodes import Count, Exists, Hop, Join, OnPaths, Route
from xmlrel.plan.notes import Notes
from xmlrel.sql.dialect import (
    EMPTY,
    FALSE,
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
from xmlrel.sql.keyed import KeyedJoins
from xmlrel.sql.natives import native_arithmetic, native_call
from xmlrel.sql.nodesets import NodeSets, Scope
from xmlrel.sql.relations import Node, Relation, Source, first, limited
from xmlrel.sql.sequences import Items, Sequences, is_text
from xmlrel.sql.words import has_words, orders_with_words
from xmlrel.xpath.analysis import (
    comparison_type,
    is_fixed,
    item_type,
    kind_of,
    leaves_document,
    may_fail,
    type_of,
    uses_current,
)
from xmlrel.xpath.functions import FUNCTIONS, NAME_FUNCTIONS
from xmlrel.xpath.syntax import (
    MIRRORED,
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
    Root,
    Type,
    Union,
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
    **{
        f"text-{name}": partial(lambda sign, left, right: _comparison(left, sign, right, "string"), sign)
        for name, sign in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items()
    },
}
"""The functions that SQLite computes exactly as XPath does. The others call a helper."""
_IDENTITIES = ("base-uri", "path", "generate-id", "serialize")
_SCALARS = ("string", "number", "boolean")


class Expressions:
    """Compiles the strings, numbers and booleans of one statement."""

    def __init__(self, costs: Costs, docids: tuple[int, ...] | None, notes: Notes) -> None:
        self.costs, self.catalog = costs, costs.catalog
        self.nodes = NodeSets(costs, docids, notes, self.convert, self._join)
        self.build = self.nodes.build
        self.sequences = Sequences(self.nodes, self.convert, self._read_whole)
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
            return _from_item(self._scalar(expr, scope), expr, wanted)
        if given != "node-set":
            return _converted(self._scalar(expr, scope), given, wanted)
        if wanted == "boolean":
            return self._exists(Exists(expr), scope)
        if wanted == "item":
            return self._of_first(expr, scope, self.build.string_value, EMPTY)
        return _converted(self._of_first(expr, scope, self.build.string_value), "string", wanted)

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
        return replace(items, value=_converted(items.value, item_type(expr), wanted))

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
                return _real(self.count(expr, scope))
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
                return self._compare(expr, scope)
            case Negate(operand):
                return _operation(self.convert(operand, scope, "number"), "*", constant(-1))  # -x would lose -0.
            case Arithmetic(operators, operands):
                result, *rest = (self.convert(operand, scope, "number") for operand in operands)
                for index, (operator, number) in enumerate(zip(operators, rest, strict=True)):
                    native = native_arithmetic(None if index else operands[0], operator, operands[index + 1], result)
                    result = _arithmetic(result, operator, number) if native is None else native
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
        if name in _IDENTITIES:
            return self._of_first(arguments[0], scope, partial(self._identify, name))
        if name == "contains-text":
            return self._contains_text(expr, scope)
        if name == "count-values":
            return _real(self.count_values(arguments[0], scope))
        function = FUNCTIONS[name]
        if "sequence" in function.parameters:
            return self._of_sequence(expr, scope)
        assert function.apply, f"{name}() has no SQL"
        converted = [self.convert(argument, scope, function.parameter(i)) for i, argument in enumerate(arguments)]
        if len(converted) > 100:
            raise UnsupportedError(f"{name}() has more arguments than SQLite allows")
        if (native := native_call(name, arguments, converted)) is not None:
            return native
        return _NATIVE[name](*converted) if name in _NATIVE else call(helper_name(name), *converted)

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
                    lambda value: call("group_concat", _operation(separator, "||", value), NO_TEXT),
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
        if node and self._is_keyed(expr.nodes, scope):
            found = self.nodes.in_every_document(expr.nodes)
            return unindexed(node.docid).in_(found.select(found.node.docid))
        if not expr.branch and isinstance(expr.nodes, Route) and any(hop.predicates for hop in expr.nodes.hops):
            self.note_repeats(expr.nodes, scope)
        return self.nodes.compile(expr.nodes, scope, stops_early=True).exists()

    def _compare(self, expr: Compare, scope: Scope) -> Sql:
        """A comparison with a node-set holds if it holds of any node (XPath 1.0, section 3.4)."""
        operator, left, right = expr.operator, expr.left, expr.right
        if {type_of(left), type_of(right)} & {"item", "sequence"} or self._is_semi_join(expr):
            return self._compare_values(expr, scope)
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
            others = self._read_whole(right, scope)
            test = self._with_any(value, operator, others, self.build.string_value(others.node))
        return relation.filter(test).exists()

    def _is_semi_join(self, expr: Compare) -> bool:
        """Whether one side is nodes that are the same everywhere, so that a set of their values serves each context."""
        fixed = [side for side in (expr.left, expr.right) if is_fixed(side, self.nodes.has_one_document)]
        return len(fixed) == 1 and type_of(fixed[0]) == "node-set" and leaves_document(expr)

    def _compare_values(self, expr: Compare, scope: Scope) -> Sql:
        operator, left, right, kind = expr.operator, expr.left, expr.right, comparison_type(expr)

        def is_one(side: Expr) -> bool:
            """Beside any operator but !=, an empty number may stand as NaN."""
            return type_of(side) in _SCALARS or (type_of(side) == "item" and kind == "number" and operator != "!=")

        if is_one(left) and is_one(right):
            return _comparison(self.convert(left, scope, kind), operator, self.convert(right, scope, kind), kind)
        if is_one(right) if is_fixed(left, True) == is_fixed(right, True) else is_fixed(left, True):
            operator, left, right = MIRRORED[operator], right, left
        items = self.values(left, scope, kind)
        if is_one(right):
            test = _comparison(items.value, operator, self.convert(right, scope, kind), kind)
        else:
            others = self.values(right, scope, kind)
            test = self._with_any(items.value, operator, others.rows, others.value, kind)
        return items.rows.filter(test).exists()

    def _with_any(self, value: Sql, operator: str, others: Relation, other: Sql, kind: Type = "string") -> Sql:
        if operator == "=":
            is_in = unindexed(value.self_group()).in_(others.select(other))
            return call("coalesce", is_in, FALSE) if kind == "number" else is_in
        if operator == "!=":
            return others.filter(_comparison(other, operator, value, kind)).exists()
        numbers = others.select(_converted(other, kind, "number").label("value")).subquery(self.build.name("s"))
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
        routes = nodes.operands if isinstance(nodes, Union) else (nodes,)
        is_absolute = all(isinstance(route, Route) and isinstance(route.start, Root) for route in routes)
        is_absolute = is_absolute and not uses_current(nodes) and not may_fail(nodes)
        return is_absolute and scope.node is not None and 1 < self.catalog.count(DOCUMENTS) <= scope.calls * 4

    def _read_whole(self, nodes: Expr, scope: Scope) -> Relation:
        self.note_repeats(nodes, scope)
        return self.nodes.compile(nodes, scope)

    def note_repeats(self, nodes: Expr, scope: Scope) -> None:
        self.nodes.repeats.note(nodes, scope.paths, scope.calls)

    @property
    def repeats(self) -> str | None:
        """Why the statement would repeat work that the stream engine does once."""
        return self.nodes.repeats.reason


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


def _from_item(item: Sql, expr: Expr, wanted: Type) -> Sql:
    if wanted == "item":
        return item
    if is_text(expr):
        return _converted(sa.cast(item, sa.TEXT), "string", wanted)
    if wanted == "string" or kind_of(expr) != "number":
        return call("xp_convert", item, constant(wanted))
    return _converted(call("nullif", item, EMPTY), "number", wanted)


def _converted(value: Sql, given: Type, wanted: Type) -> Sql:
    if wanted in (given, "item"):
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
