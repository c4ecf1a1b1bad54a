"""Resolve prefixes and variables, and refuse what is ill typed."""

import difflib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import NoReturn

from xmlrel.errors import XPathError
from xmlrel.xpath.analysis import type_of
from xmlrel.xpath.functions import FUNCTIONS, LATER_FUNCTIONS
from xmlrel.xpath.lexer import later_xpath
from xmlrel.xpath.parser import parse
from xmlrel.xpath.regex import compile_pattern
from xmlrel.xpath.syntax import Call, Compare, Context, Expr, Filter, Literal, NodeTest, Path, Step, Union, Variable


@dataclass(frozen=True)
class Names:
    """How names are read. `prefixes` gives the URIs of each prefix; the empty prefix is that of bare element names."""

    prefixes: Mapping[str, frozenset[str]]
    strict: bool = False


def check(xpath: str, names: Names | None, variables: Mapping[str, Expr] | None) -> Expr:
    """Parse and check an expression, replacing each variable by its entry in `variables`.

    Without `names`, prefixes stay unresolved; without `variables`, so do variables. In the result, every
    argument that defaults to the context node is written out, and no node-set is compared with a boolean.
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

    def fail(self, reason: str, at: int) -> NoReturn:
        raise XPathError(reason, self.xpath, at)

    def check(self, expr: Expr) -> Expr:
        expr = expr.map(self.check)
        match expr:
            case Variable(name) if self.variables is not None:
                if name not in self.variables:
                    self.fail(f"variable ${name} has no value; give one with --var {name}=VALUE", expr.at)
                return self.variables[name]
            case Call():
                return self.call(expr)
            case Compare(operator, left, right) if {type_of(left), type_of(right)} == {"node-set", "boolean"}:
                sides = (Call("boolean", (side,)) if type_of(side) == "node-set" else side for side in (left, right))
                return Compare(operator, *sides)
            case Union(operands):
                for operand in operands:
                    self.need_nodes(operand, "'|' joins", expr.at)
            case Filter(primary, predicates):
                self.need_nodes(primary, "a predicate filters", expr.at)
                return Filter(primary, self.predicates(predicates))
            case Path(start, steps):
                self.need_nodes(start, "a path starts from", expr.at)
                return Path(start, tuple(Step(s.axis, self.test(s.test), self.predicates(s.predicates)) for s in steps))
        return expr

    def predicates(self, predicates: tuple[Expr, ...]) -> tuple[Expr, ...]:
        if self.variables is None:
            return predicates
        return tuple(Call("boolean", (p,)) if isinstance(p, Variable) else p for p in predicates)

    def need_nodes(self, expr: Expr, what: str, at: int) -> None:
        if type_of(expr) != "node-set" and not (self.variables is None and isinstance(expr, Variable)):
            self.fail(f"{what} node-sets, not a {type_of(expr)}", at)

    def test(self, test: NodeTest) -> NodeTest:
        if self.names is None or test.prefix is None:
            return test
        if test.prefix:
            if test.prefix not in self.names.prefixes:
                known = ", ".join(sorted(filter(None, self.names.prefixes))[:10])
                advice = f"bind it with --ns {test.prefix}=URI (known prefixes: {known})"
                self.fail(f"unknown namespace prefix {test.prefix!r}; {advice}", test.at)
            return replace(test, uris=self.names.prefixes[test.prefix])
        if test.kind == "element" and "" in self.names.prefixes:
            return replace(test, uris=self.names.prefixes[""])
        return replace(test, uris=frozenset({""})) if self.names.strict else test

    def call(self, call: Call) -> Expr:
        name, arguments = call.name, call.arguments
        function = FUNCTIONS.get(name)
        if function is None:
            if name in LATER_FUNCTIONS or name.startswith(("fn:", "xs:")):
                self.fail(later_xpath(f"{name}()"), call.at)
            guesses = nearest(name, FUNCTIONS)
            self.fail(f"unknown function {name}()" + (f"; did you mean {guesses[0]}()?" if guesses else ""), call.at)
        most = len(function.parameters)
        least = most - (function.last in ("optional", "context"))
        if len(arguments) < least or (len(arguments) > most and function.last != "repeated"):
            count = (
                f"{least} or more" if function.last == "repeated" else f"{least} or {most}" if least < most else most
            )
            self.fail(f"{name}() takes {count} argument{'s' * (count != 1)}, not {len(arguments)}", call.at)
        if not arguments and function.last == "context":
            arguments = (Context(),)
        for index, argument in enumerate(arguments):
            if function.parameter(index) == "node-set":
                self.need_nodes(argument, f"{name}() takes", call.at)
        if name == "matches" and all(isinstance(a, Literal) and type_of(a) == "string" for a in arguments[1:]):
            try:
                compile_pattern(*(a.value for a in arguments[1:] if isinstance(a, Literal)))
            except XPathError as error:
                self.fail(error.reason, call.at)
        return Call(name, arguments, call.at)
