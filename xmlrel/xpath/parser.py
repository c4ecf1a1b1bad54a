"""Parse XPath 1.0 by recursive descent, with `related::`, `~>`, `samepath::` and some of XPath 3.1 added."""

import re
from typing import NoReturn, cast

from xmlrel.errors import XPathError
from xmlrel.model import Kind
from xmlrel.xpath.lexer import Token, tokenize
from xmlrel.xpath.syntax import (
    ANY_DEPTH,
    AXES,
    NO_VALUES,
    Arithmetic,
    Axis,
    Call,
    Compare,
    Concatenation,
    Context,
    Expr,
    Filter,
    ForEach,
    If,
    Literal,
    Logical,
    Negate,
    NodeTest,
    Path,
    Root,
    SetOperation,
    Step,
    Union,
    Variable,
)
from xmlrel.xpath.unsupported import NEAREST, later_xpath

MAX_NESTING = 50
"""Every later stage recurses over the tree, and must stay within Python's default stack."""

PRECEDENCE = {
    "or": 1, "and": 2, "=": 3, "!=": 3, "<": 4, "<=": 4, ">": 4, ">=": 4, "+": 5, "-": 5, "*": 6, "div": 6, "mod": 6,
    "eq": 3, "ne": 3, "lt": 3, "le": 3, "gt": 3, "ge": 3,
}  # fmt: skip
_NODE_TYPES: dict[str, Kind | None] = {
    "node": None, "text": "text", "comment": "comment", "processing-instruction": "processing-instruction",
}  # fmt: skip
_PRINCIPAL_KINDS: dict[str, Kind] = {"attribute": "attribute", "namespace": "namespace"}
_LATER_OPERATORS = {"is", "to", "idiv", "union", "instance", "treat", "cast", "castable", "return", "satisfies"}
_LATER_BINDERS = {"for", "let", "some", "every"}
_LATER_CALLS = {"element", "attribute", "document-node", "schema-element", "schema-attribute", "function"}


def parse(xpath: str) -> Expr:
    parser = _Parser(xpath)
    expr = parser.sequence()
    if parser.next.kind != "end":
        parser.expected("an operator or the end of the expression")
    return expr


def _moves(steps: list[Step]) -> tuple[Step, ...]:
    return tuple(step for step in steps if step != Step("self"))


class _Parser:
    def __init__(self, xpath: str) -> None:
        self.xpath = xpath
        self.tokens = tokenize(xpath)
        self.index = 0
        self.nesting = 0

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    @property
    def after_next(self) -> Token:
        return self.tokens[min(self.index + 1, len(self.tokens) - 1)]

    def take(self) -> Token:
        self.index += 1
        return self.tokens[self.index - 1]

    def accept(self, symbol: str) -> bool:
        found = self.next.text == symbol
        self.index += found
        return found

    def require(self, symbol: str) -> None:
        if not self.accept(symbol):
            self.expected(repr(symbol))

    def fail(self, reason: str) -> NoReturn:
        raise XPathError(reason, self.xpath, self.next.at)

    def expected(self, what: str) -> NoReturn:
        token, before = self.next, self.tokens[self.index - 1]
        if token.text in _LATER_OPERATORS:
            self.fail(later_xpath(repr(token.text), NEAREST[token.text]))
        if re.match(r"contains\s+text\b", self.xpath[token.at :]):
            self.fail("'contains text' is XQuery Full Text; write contains-text(nodes, 'words')")
        if before.kind == "number" and re.match(r"[eE][-+0-9]", self.xpath[token.at :]):
            self.fail(later_xpath("a number with an exponent", NEAREST["exponent"]))
        found = "the end of the expression" if token.kind == "end" else repr(token.text[:40])
        self.fail(f"expected {what}, found {found}")

    def deepen(self) -> None:
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.fail(f"the expression is nested more than {MAX_NESTING} deep, which is the limit")

    def sequence(self) -> Expr:
        operands = [self.expression()]
        while self.accept(","):
            operands.append(self.expression())
        return operands[0] if len(operands) == 1 else Concatenation(tuple(operands))

    def expression(self) -> Expr:
        self.deepen()
        expr = self.binary(1)
        self.nesting -= 1
        return expr

    def binary(self, loosest: int) -> Expr:
        left, nesting = self.unary(), self.nesting
        while (level := PRECEDENCE.get(self.next.text, 0)) >= loosest:
            operators, places, operands = [], [], [left]
            while PRECEDENCE.get(self.next.text) == level:
                places.append(self.next.at)
                operators.append(self.take().text)
                operands.append(self.binary(level + 1))
            if level <= PRECEDENCE["and"]:
                left = Logical(operators[0], tuple(operands))
            elif level >= PRECEDENCE["+"]:
                left = Arithmetic(tuple(operators), tuple(operands))
            else:
                for operator, at, right in zip(operators, places, operands[1:], strict=True):
                    if isinstance(left, Compare):
                        self.deepen()
                    left = Compare(operator, left, right, at)
        self.nesting = nesting
        return left

    def unary(self) -> Expr:
        signs = 0
        while self.accept("-"):
            signs += 1
        at, operands = self.next.at, [self.intersection()]
        while self.accept("|"):
            operands.append(self.intersection())
        expr = operands[0] if len(operands) == 1 else Union(tuple(operands), at)
        if signs:
            return Negate(expr) if signs % 2 else Call("number", (expr,))
        return expr

    def intersection(self) -> Expr:
        nesting, left = self.nesting, self.path()
        while self.next.text in ("intersect", "except"):
            self.deepen()
            _, operator, at = self.take()
            left = SetOperation(operator, left, self.path(), at)
        self.nesting = nesting
        return left

    def path(self) -> Expr:
        token = self.next
        start: Expr
        steps: list[Step] = []
        if token.text in _LATER_BINDERS and self.after_next.kind == "variable":
            self.fail(later_xpath(f"a {token.text!r} expression", NEAREST[token.text]))
        if token.text in ("/", "//"):
            start = Root()
            if (
                token.text == "/"
                and self.after_next.kind != "name"
                and self.after_next.text not in (".", "..", "@", "(")
            ):
                self.take()
        elif self.at_primary():
            start = self.filtered()
        else:
            start = Context()
            if token.text != "~>":
                steps.append(self.step("an expression"))
        while self.next.text in ("/", "//", "~>"):
            separator = self.take().text
            if separator == "//":
                steps.append(ANY_DEPTH)
            if separator == "~>" or self.accept("~>"):
                steps.append(Step("related", self.node_test("related", "a name after '~>'"), self.predicates()))
            elif self.at_primary():
                self.deepen()  # The caller restores the depth.
                nodes = Path(start, moves, token.at) if (moves := _moves(steps)) else start
                start, steps = ForEach(nodes, self.filtered(), token.at), []
            else:
                steps.append(self.step(f"a step after {separator!r}"))
        steps = list(_moves(steps))
        if not steps and token.at != self.tokens[self.index - 1].at and self.tokens[self.index - 1].text == ".":
            steps = [Step("self")]  # `1/.` has to reach the checker as a path, to be refused.
        return Path(start, tuple(steps), token.at) if steps else start

    def at_primary(self) -> bool:
        token = self.next
        if token.kind == "name":
            return self.after_next.text == "(" and token.text not in _NODE_TYPES
        return token.kind in ("number", "string", "variable") or token.text == "("

    def filtered(self) -> Expr:
        at, primary = self.next.at, self.primary()
        return Filter(primary, predicates, at) if (predicates := self.predicates()) else primary

    def conditional(self) -> Expr:
        self.index += 2
        condition = self.sequence()
        self.require(")")
        self.require("then")
        then = self.expression()
        if not self.accept("else"):
            self.expected("'else' (write `else ()` for nothing)")
        return If(condition, then, self.expression())

    def primary(self) -> Expr:
        if self.next.text == "if":
            return self.conditional()
        if self.next.text in _LATER_CALLS:
            self.fail(later_xpath(f"'{self.next.text}(...)'", NEAREST[self.next.text]))
        if self.next.text == "(" and self.after_next.text == ")":
            self.index += 2
            return NO_VALUES
        kind, text, at = self.take()
        if kind == "number":
            return Literal(float(text))
        if kind == "string":
            return Literal(text[1:-1])
        if kind == "variable":
            return Variable(text[1:], at)
        if text == "(":
            expr = self.sequence()
            self.require(")")
            return expr
        self.require("(")
        arguments = []
        if self.next.text != ")":
            arguments.append(self.expression())
            while self.accept(","):
                arguments.append(self.expression())
        self.require(")")
        return Call(text, tuple(arguments), at)

    def step(self, what: str) -> Step:
        if self.next.text in (".", ".."):
            step = Step("self" if self.take().text == "." else "parent")
            if self.next.text == "[":
                self.fail(later_xpath("a predicate on '.' or '..'", f"write {step.axis}::node()[...]"))
            return step
        axis: Axis = "child"
        if self.accept("@"):
            axis, what = "attribute", "a name after '@'"
        elif self.next.kind == "name" and self.after_next.text == "::":
            if self.next.text not in AXES:
                self.fail(f"unknown axis {self.next.text!r}; the axes are {', '.join(AXES)}")
            axis, what = cast(Axis, self.take().text), "a node test after '::'"
            self.take()
        return Step(axis, self.node_test(axis, what), self.predicates())

    def node_test(self, axis: Axis, what: str) -> NodeTest:
        token = self.next
        if token.text == "(":
            self.fail(f"expected {what}, found '('; give each name its own axis, as in (@a | @b)")
        if token.kind != "name" or token.text == "*:*":
            self.expected(what)
        if self.after_next.text == "(":
            if token.text not in _NODE_TYPES:
                self.fail(f"expected {what}, found {token.text}(); a function takes no axis, as in a/{token.text}(.)")
            self.index += 2
            has_target = token.text == "processing-instruction" and self.next.kind == "string"
            target = self.take().text[1:-1] if has_target else None
            self.require(")")
            return NodeTest(_NODE_TYPES[token.text], target, at=token.at)
        prefix, _, local = self.take().text.rpartition(":")
        return NodeTest(
            _PRINCIPAL_KINDS.get(axis, "element"),
            None if local == "*" else local,
            None if "*" in (prefix, token.text) else prefix,
            at=token.at,
        )

    def predicates(self) -> tuple[Expr, ...]:
        predicates = []
        while self.accept("["):
            predicates.append(self.sequence())
            self.require("]")
        return tuple(predicates)
