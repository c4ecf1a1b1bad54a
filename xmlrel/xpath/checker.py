"""Check a parsed expression: resolve its prefixes and variables, and refuse what is ill typed."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NoReturn

from xmlrel.errors import XPathError
from xmlrel.xpath import calls, coercions, comparisons
from xmlrel.xpath.analysis import is_positional, item_type, kind_of, type_of
from xmlrel.xpath.functions import FUNCTIONS, INTERNAL_FUNCTIONS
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
from xmlrel.xpath.unsupported import unsupported_function

_CONTEXT_NODE = Context()
_MAX_SUGGESTIONS = 3
_MAX_COMPARED_CHARACTERS = 100
"""How much of a name is compared with the known ones, which bounds the time that a suggestion takes."""
_MAX_LISTED_PREFIXES = 10


@dataclass(frozen=True)
class NamespaceContext:
    """The namespace bindings by which the names in an XPath are resolved."""

    prefixes: Mapping[str, frozenset[str]]
    """The URIs that each prefix stands for. The empty prefix is that of element names written without one."""
    strict: bool = False
    """Whether a name with no prefix and no binding matches only nodes in no namespace, as the standard says."""


def check(xpath: str, names: NamespaceContext | None, variables: Mapping[str, Expr] | None) -> Expr:
    """Parse and check an expression, replacing each variable by its entry in `variables`.

    Without `names`, prefixes stay unresolved; without `variables`, so do variables. In the result, every
    argument that defaults to the context node is written out, no node-set is compared with a boolean, and
    the conversions of XPath 3.1 are calls.
    """
    return _Checker(xpath, names, variables).check(parse(xpath))


def similar_names(name: str, known: Collection[str]) -> list[str]:
    """Return the few known names that are most like `name`, best first.

    Names that differ only in case or prefix come before those that are spelled differently.
    """
    folded = _lower_local_part(name)
    same_spelling = sorted(other for other in known if _lower_local_part(other) == folded)
    close_spelling = difflib.get_close_matches(name[:_MAX_COMPARED_CHARACTERS], known)
    return list(dict.fromkeys(same_spelling + close_spelling))[:_MAX_SUGGESTIONS]


def _lower_local_part(name: str) -> str:
    _, _, local = name.lower().rpartition(":")
    return local


@dataclass(frozen=True)
class _Checker:
    """Checks the parts of one expression that share a focus. A predicate gets a checker of its own."""

    xpath: str
    names: NamespaceContext | None
    variables: Mapping[str, Expr] | None
    focus: Context | Item = _CONTEXT_NODE
    """What `.` stands for: the context node, or a value in a predicate on a sequence."""
    is_outermost: bool = True
    """Whether the focus is still that of the whole expression, where current() is the same as `.`."""

    def fail(self, reason: str, at: int) -> NoReturn:
        raise XPathError(reason, self.xpath, at)

    def with_focus(self, focus: Context | Item) -> "_Checker":
        """Return the checker for a predicate, or for an expression that is used as a step."""
        if focus == self.focus and not self.is_outermost:
            return self
        return replace(self, focus=focus, is_outermost=False)

    def check(self, expr: Expr) -> Expr:
        """Return the checked form of a parsed expression. An error without a position is given that of `expr`."""
        try:
            match expr:
                case Context():
                    return self.focus
                case Filter(primary, predicates):
                    return self.check_filter(self.check(primary), predicates, expr.at)
                case Path(start, steps):
                    start = self.require_nodes(self.check(start), "a path starts from", expr.at)
                    checked_steps = [
                        Step(step.axis, self.resolve_test(step.test), self.check_predicates(step.predicates))
                        for step in steps
                    ]
                    return Path(start, tuple(checked_steps))
                case ForEach(nodes, body):
                    nodes = self.check(nodes)
                    body = self.with_focus(_CONTEXT_NODE).check(body)
                    if coerced := coercions.for_each(nodes, body):
                        return coerced
                    return ForEach(self.require_nodes(nodes, "a path starts from", expr.at), body)
            return self.check_operation(expr.map(self.check))
        except XPathError as error:
            if error.position is None and hasattr(expr, "at"):
                raise XPathError(error.reason, self.xpath, expr.at) from None
            raise

    def check_operation(self, expr: Expr) -> Expr:
        """Check a node whose children are already checked."""
        match expr:
            case Variable():
                return self.resolve_variable(expr)
            case Call():
                return self.check_call(expr)
            case Compare(operator, left, right) if operator in VALUE_COMPARISONS:
                return comparisons.value_comparison(operator, left, right)
            case Compare(operator, left, right):
                return comparisons.general_comparison(operator, left, right)
            case Union():
                return expr.map(lambda operand: self.require_nodes(operand, "'|' joins", expr.at))
            case SetOperation(operator):
                return expr.map(lambda operand: self.require_nodes(operand, f"'{operator}' takes", expr.at))
            case Logical():
                return expr.map(coercions.as_boolean)
            case Arithmetic() | Negate():
                return coercions.arithmetic(expr)
            case If(condition, then, otherwise):
                return coercions.conditional(condition, then, otherwise)
            case Concatenation(operands):
                return coercions.concatenation(operands)
        return expr

    def resolve_variable(self, variable: Variable) -> Expr:
        if self.variables is None:
            return variable
        name = variable.name
        if name not in self.variables:
            self.fail(f"variable ${name} has no value; give one with `variables={{{name!r}: VALUE}}`", variable.at)
        return self.variables[name]

    def check_predicates(self, predicates: tuple[Expr, ...], focus: Context | Item = _CONTEXT_NODE) -> tuple[Expr, ...]:
        checked = []
        for parsed in predicates:
            predicate = coercions.as_predicate(self.with_focus(focus).check(parsed))
            if isinstance(predicate, Variable) and self.variables is not None:
                predicate = Call("boolean", (predicate,))  # It is now known to be a string, and so no position.
            checked.append(predicate)
        return tuple(checked)

    def check_filter(self, primary: Expr, predicates: tuple[Expr, ...], at: int) -> Expr:
        """Apply parsed predicates to a checked expression, which may give nodes or values."""
        for index, predicate in enumerate(predicates):
            if type_of(primary) == "node-set" or isinstance(primary, Literal | Variable):
                nodes = self.require_nodes(primary, "a predicate filters", at)
                return Filter(nodes, self.check_predicates(predicates[index:]))
            primary = coercions.first_or_last(primary, predicate) or self.check_value_filter(primary, predicate)
        return primary

    def check_value_filter(self, values: Expr, predicate: Expr) -> Expr:
        """Apply one parsed predicate to a sequence. `(a, b)[c]` is `(a[c], b[c])` where a and b are node-sets."""
        if isinstance(values, Concatenation) and all(type_of(operand) == "node-set" for operand in values.operands):
            [node_predicate] = self.check_predicates((predicate,))
            if not is_positional(node_predicate):
                return Concatenation(tuple(Filter(operand, (node_predicate,)) for operand in values.operands))
        kind = kind_of(values)
        focus_type = "item" if kind == "mixed" or kind in coercions.DATE_KINDS else item_type(values)
        [value_predicate] = self.check_predicates((predicate,), Item(focus_type, kind))
        return coercions.filter_values(values, value_predicate)

    def require_nodes(self, expr: Expr, operation: str, at: int) -> Expr:
        """Return an expression as a node-set, or fail with a message that begins with `operation`."""
        if self.variables is None and isinstance(expr, Variable):
            return expr
        nodes = coercions.as_nodes(expr)
        if nodes is None:
            reason = f"{operation} node-sets, not {calls.describe_type(expr)}"
            if isinstance(expr, Item):
                reason += "; in a predicate on values, `.` is a value, and no step leads from it"
            self.fail(reason, at)
        return nodes

    def resolve_test(self, test: NodeTest) -> NodeTest:
        """Fill in the namespace URIs that a node test matches."""
        if self.names is None or test.prefix is None:
            return test
        prefixes = self.names.prefixes
        if test.prefix:
            if test.prefix not in prefixes:
                known = ", ".join(sorted(filter(None, prefixes))[:_MAX_LISTED_PREFIXES])
                advice = f"bind it with `namespaces={{{test.prefix!r}: URI}}` (known prefixes: {known})"
                self.fail(f"unknown namespace prefix {test.prefix!r}; {advice}", test.at)
            return replace(test, uris=prefixes[test.prefix])
        if test.kind == "element" and "" in prefixes:
            return replace(test, uris=prefixes[""])
        if self.names.strict:
            return replace(test, uris=frozenset({""}))
        return test

    def check_call(self, call: Call) -> Expr:
        name = call.name.removeprefix("fn:")
        if name not in FUNCTIONS or name in INTERNAL_FUNCTIONS:
            self.fail(unsupported_function(name) or _unknown_function(name), call.at)
        arguments = call.arguments
        calls.check_argument_count(name, len(arguments))
        if not arguments and FUNCTIONS[name].last == "context":
            arguments = (self.focus,)
        resolved = calls.resolve_call(name, arguments, call.at, has_variables=self.variables is not None)
        return Context() if isinstance(resolved, Current) and self.is_outermost else resolved


def _unknown_function(name: str) -> str:
    """Return the error message for a function that no version of XPath is known to have."""
    message = f"unknown function {name}()"
    if suggestions := similar_names(name, FUNCTIONS.keys() - INTERNAL_FUNCTIONS.keys()):
        message += f"; did you mean {suggestions[0]}()?"
    return message
