"""Resolve prefixes and variables, and refuse what is ill typed."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NoReturn

from xmlrel.errors import XPathError
from xmlrel.xpath import calls, coercions
from xmlrel.xpath.analysis import is_positional, item_type, kind_of, type_of
from xmlrel.xpath.functions import FUNCTIONS, INTERNAL
from xmlrel.xpath.parser import parse
from xmlrel.xpath.syntax import (
    VALUE_COMPARISONS,
    Arithmetic,
    Call,
    Compare,
    Concatenation,
    Context,
    Current,
    Expr,
    Filter,
    ForEach,
    If,
    Item,
    Literal,
    Logical,
    Negate,
    NodeTest,
    Path,
    SetOperation,
    Step,
    Union,
    Variable,
)
from xmlrel.xpath.unsupported import later_function

_NODE = Context()


@dataclass(frozen=True)
class Names:
    """How names are read. `prefixes` gives the URIs of each prefix; the empty prefix is that of bare element names."""

    prefixes: Mapping[str, frozenset[str]]
    strict: bool = False


def check(xpath: str, names: Names | None, variables: Mapping[str, Expr] | None) -> Expr:
    """Parse and check an expression, replacing each variable by its entry in `variables`.

    Without `names`, prefixes stay unresolved; without `variables`, so do variables. In the result, every
    argument that defaults to the context node is written out, no node-set is compared with a boolean, and
    the conversions of XPath 3.1 are calls.
    """
    return _Checker(xpath, names, variables).check(parse(xpath))


def nearest(name: str, known: Collection[str]) -> list[str]:
    """The known names most like `name`, best first."""
    same_letters = [other for other in known if other.lower().rpartition(":")[2] == name.lower().rpartition(":")[2]]
    return list(dict.fromkeys(sorted(same_letters) + difflib.get_close_matches(name[:100], known)))[:3]


@dataclass(frozen=True)
class _Checker:
    xpath: str
    names: Names | None
    variables: Mapping[str, Expr] | None
    focus: Context | Item = _NODE
    """What `.` is."""
    is_outermost: bool = True

    def fail(self, reason: str, at: int) -> NoReturn:
        raise XPathError(reason, self.xpath, at)

    def within(self, focus: Context | Item) -> "_Checker":
        return self if focus == self.focus and not self.is_outermost else replace(self, focus=focus, is_outermost=False)

    def check(self, expr: Expr) -> Expr:
        try:
            match expr:
                case Context():
                    return self.focus
                case Filter(primary, predicates):
                    return self.filter(self.check(primary), predicates, expr.at)
                case Path(start, steps):
                    start = self.nodes(self.check(start), "a path starts from", expr.at)
                    return Path(
                        start, tuple([Step(s.axis, self.test(s.test), self.predicates(s.predicates)) for s in steps])
                    )
                case ForEach(nodes, body):
                    nodes, body = self.check(nodes), self.within(Context()).check(body)
                    return coercions.for_each(nodes, body) or ForEach(
                        self.nodes(nodes, "a path starts from", expr.at), body
                    )
            return self.operation(expr.map(self.check))
        except XPathError as error:
            if error.position is None and hasattr(expr, "at"):
                raise XPathError(error.reason, self.xpath, expr.at) from None
            raise

    def operation(self, expr: Expr) -> Expr:
        """Check a node whose parts are checked."""
        match expr:
            case Variable(name) if self.variables is not None:
                if name not in self.variables:
                    self.fail(f"variable ${name} has no value; give one with `variables={{{name!r}: VALUE}}`", expr.at)
                return self.variables[name]
            case Call():
                return self.call(expr)
            case Compare(operator, left, right) if operator in VALUE_COMPARISONS:
                return coercions.value_comparison(operator, left, right)
            case Compare(operator, left, right):
                return coercions.general_comparison(operator, left, right)
            case Union(operands):
                return Union(tuple(self.nodes(operand, "'|' joins", expr.at) for operand in operands), expr.at)
            case SetOperation(operator):
                return expr.map(lambda operand: self.nodes(operand, f"'{operator}' takes", expr.at))
            case Logical():
                return expr.map(coercions.truth)
            case Arithmetic() | Negate():
                return coercions.arithmetic(expr)
            case If(condition, then, otherwise):
                return coercions.conditional(condition, then, otherwise)
            case Concatenation(operands):
                return coercions.concatenation(list(operands))
        return expr

    def predicates(self, predicates: tuple[Expr, ...], focus: Context | Item | None = None) -> tuple[Expr, ...]:
        checked = []
        for written in predicates:
            test = coercions.predicate(self.within(focus or Context()).check(written))
            checked.append(
                Call("boolean", (test,)) if isinstance(test, Variable) and self.variables is not None else test
            )
        return tuple(checked)

    def filter(self, primary: Expr, predicates: tuple[Expr, ...], at: int) -> Expr:
        for index, written in enumerate(predicates):
            if type_of(primary) == "node-set" or isinstance(primary, Literal | Variable):
                return Filter(self.nodes(primary, "a predicate filters", at), self.predicates(predicates[index:]))
            primary = coercions.pick(primary, written) or self.select(primary, written)
        return primary

    def select(self, values: Expr, written: Expr) -> Expr:
        if isinstance(values, Concatenation) and all(type_of(each) == "node-set" for each in values.operands):
            tests = self.predicates((written,))
            if not is_positional(tests[0]):
                return Concatenation(tuple(Filter(each, tests) for each in values.operands))
        kind = kind_of(values)
        item = Item("item" if kind in ("mixed", *coercions.DATES) else item_type(values), kind)
        return coercions.select(values, *self.predicates((written,), item))

    def nodes(self, expr: Expr, what: str, at: int) -> Expr:
        if self.variables is None and isinstance(expr, Variable):
            return expr
        if (nodes := coercions.as_nodes(expr)) is None:
            advice = "; in a predicate on values, `.` is a value, and no step leads from it" * isinstance(expr, Item)
            self.fail(f"{what} node-sets, not {calls.described(expr)}{advice}", at)
        return nodes

    def test(self, test: NodeTest) -> NodeTest:
        if self.names is None or test.prefix is None:
            return test
        if test.prefix:
            if test.prefix not in self.names.prefixes:
                known = ", ".join(sorted(filter(None, self.names.prefixes))[:10])
                advice = f"bind it with `namespaces={{{test.prefix!r}: URI}}` (known prefixes: {known})"
                self.fail(f"unknown namespace prefix {test.prefix!r}; {advice}", test.at)
            return replace(test, uris=self.names.prefixes[test.prefix])
        if test.kind == "element" and "" in self.names.prefixes:
            return replace(test, uris=self.names.prefixes[""])
        return replace(test, uris=frozenset({""})) if self.names.strict else test

    def call(self, call: Call) -> Expr:
        name, arguments = call.name.removeprefix("fn:"), call.arguments
        if name not in FUNCTIONS or name in INTERNAL:
            guesses = nearest(name, FUNCTIONS.keys() - INTERNAL.keys())
            unknown = f"unknown function {name}()" + (f"; did you mean {guesses[0]}()?" if guesses else "")
            self.fail(later_function(name) or unknown, call.at)
        calls.check_count(name, len(arguments))
        if not arguments and FUNCTIONS[name].last == "context":
            arguments = (self.focus,)
        resolved = calls.resolve(name, arguments, call.at, self.variables is not None)
        return Context() if isinstance(resolved, Current) and self.is_outermost else resolved
