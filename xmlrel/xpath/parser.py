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
from xmlrel.xpath.unsupported import unsupported_message, unsupported_syntax

MAX_NESTING = 50
"""How deep expressions may nest. Every later stage recurses over the tree, and must fit Python's default stack."""

PRECEDENCE = {
    "or": 1, "and": 2, "=": 3, "!=": 3, "<": 4, "<=": 4, ">": 4, ">=": 4, "+": 5, "-": 5, "*": 6, "div": 6, "mod": 6,
    "eq": 3, "ne": 3, "lt": 3, "le": 3, "gt": 3, "ge": 3,
}  # fmt: skip
"""How tightly each binary operator binds: a higher number binds more tightly."""

_NODE_TYPES: dict[str, Kind | None] = {
    "node": None, "text": "text", "comment": "comment", "processing-instruction": "processing-instruction",
}  # fmt: skip
_PRINCIPAL_KINDS: dict[str, Kind] = {"attribute": "attribute", "namespace": "namespace"}
"""The kind of node that a name test matches on each axis where that is not an element (XPath 1.0, section 2.3)."""

# Keywords of later XPath versions, which are recognised only to give a helpful error.
_UNSUPPORTED_OPERATORS = {"is", "to", "idiv", "union", "instance", "treat", "cast", "castable", "return", "satisfies"}
_UNSUPPORTED_BINDINGS = {"for", "let", "some", "every"}
_UNSUPPORTED_CALLS = {"element", "attribute", "document-node", "schema-element", "schema-attribute", "function"}

_MAX_QUOTED_CHARACTERS = 40


def parse(xpath: str) -> Expr:
    """Return the unchecked syntax tree of an expression, or raise XPathError at its first syntax error."""
    parser = _Parser(xpath)
    expr = parser.sequence()
    if parser.next.kind != "end":
        parser.fail_expecting("an operator or the end of the expression")
    return expr


def _without_dots(steps: list[Step]) -> tuple[Step, ...]:
    """Return the steps other than `.`, which changes nothing."""
    return tuple(step for step in steps if step != Step("self"))


class _Parser:
    """A cursor over the tokens, with a method for each production of the grammar, from the loosest to the tightest."""

    def __init__(self, xpath: str) -> None:
        self.xpath = xpath
        self.tokens = tokenize(xpath)
        self.index = 0
        self.nesting = 0

    @property
    def previous(self) -> Token:
        return self.tokens[self.index - 1]

    @property
    def next(self) -> Token:
        return self.tokens[self.index]

    @property
    def after_next(self) -> Token:
        return self.tokens[min(self.index + 1, len(self.tokens) - 1)]

    def take(self) -> Token:
        """Consume the next token, and return it."""
        self.index += 1
        return self.tokens[self.index - 1]

    def accept(self, text: str) -> bool:
        """Consume the next token if it has this text, and return whether it had."""
        if self.next.text != text:
            return False
        self.index += 1
        return True

    def require(self, text: str) -> None:
        """Consume the next token, which must have this text."""
        if not self.accept(text):
            self.fail_expecting(repr(text))

    def fail(self, reason: str) -> NoReturn:
        raise XPathError(reason, self.xpath, self.next.at)

    def fail_expecting(self, expected: str) -> NoReturn:
        """Fail at the next token, with a better message where it begins syntax from another language or version."""
        token = self.next
        remaining = self.xpath[token.at :]
        if token.text in _UNSUPPORTED_OPERATORS:
            self.fail(unsupported_syntax(token.text))
        if re.match(r"contains\s+text\b", remaining):
            self.fail("'contains text' is XQuery Full Text; write contains-text(nodes, 'words')")
        if self.previous.kind == "number" and re.match(r"[eE][-+0-9]", remaining):
            self.fail(unsupported_syntax("exponent", "a number with an exponent"))
        found = "the end of the expression" if token.kind == "end" else repr(token.text[:_MAX_QUOTED_CHARACTERS])
        self.fail(f"expected {expected}, found {found}")

    def deepen(self) -> None:
        """Count one more level of nesting in the tree, and fail past the limit."""
        self.nesting += 1
        if self.nesting > MAX_NESTING:
            self.fail(f"the expression is nested more than {MAX_NESTING} deep, which is the limit")

    def sequence(self) -> Expr:
        """Parse expressions separated by commas."""
        operands = [self.expression()]
        while self.accept(","):
            operands.append(self.expression())
        return operands[0] if len(operands) == 1 else Concatenation(tuple(operands))

    def expression(self) -> Expr:
        self.deepen()
        expr = self.binary(PRECEDENCE["or"])
        self.nesting -= 1
        return expr

    def binary(self, min_precedence: int) -> Expr:
        """Parse binary operators that bind at least this tightly, by precedence climbing."""
        left = self.unary()
        outer_nesting = self.nesting
        while (precedence := PRECEDENCE.get(self.next.text, 0)) >= min_precedence:
            operators = []
            operands = [left]
            while PRECEDENCE.get(self.next.text) == precedence:
                operators.append(self.take())
                operands.append(self.binary(precedence + 1))
            left = self.combine(precedence, operators, operands)
        self.nesting = outer_nesting
        return left

    def combine(self, precedence: int, operators: list[Token], operands: list[Expr]) -> Expr:
        """Build the node for a run of operators of one precedence. Only comparisons nest: `(a = b) = c`."""
        if precedence <= PRECEDENCE["and"]:
            return Logical(operators[0].text, tuple(operands))
        if precedence >= PRECEDENCE["+"]:
            return Arithmetic(tuple(operator.text for operator in operators), tuple(operands))
        left, *rights = operands
        for operator, right in zip(operators, rights, strict=True):
            if isinstance(left, Compare):
                self.deepen()  # `binary` restores the depth.
            left = Compare(operator.text, left, right, operator.at)
        return left

    def unary(self) -> Expr:
        """Parse a union, with any minus signs before it."""
        minus_signs = 0
        while self.accept("-"):
            minus_signs += 1
        at = self.next.at
        operands = [self.intersection()]
        while self.accept("|"):
            operands.append(self.intersection())
        expr = operands[0] if len(operands) == 1 else Union(tuple(operands), at)
        if not minus_signs:
            return expr
        return Negate(expr) if minus_signs % 2 else Call("number", (expr,))

    def intersection(self) -> Expr:
        """Parse paths joined by `intersect` or `except`."""
        outer_nesting = self.nesting
        left = self.path()
        while self.next.text in ("intersect", "except"):
            self.deepen()
            operator = self.take()
            left = SetOperation(operator.text, left, self.path(), operator.at)
        self.nesting = outer_nesting
        return left

    def path(self) -> Expr:
        """Parse a location path, or a primary expression with any steps after it."""
        first = self.next
        self.refuse_variable_binding()
        start: Expr
        steps: list[Step] = []
        if first.text in ("/", "//"):
            start = self.root()
        elif self.is_at_primary():
            start = self.filtered_primary()
        else:
            start = Context()
            if first.text != "~>":
                steps.append(self.step("an expression"))

        while self.next.text in ("/", "//", "~>"):
            separator = self.take().text
            if separator == "//":
                steps.append(ANY_DEPTH)
            if separator == "~>" or self.accept("~>"):
                steps.append(Step("related", self.node_test("related", "a name after '~>'"), self.predicates()))
            elif self.is_at_primary():
                self.deepen()  # `intersection` restores the depth.
                moves = _without_dots(steps)
                nodes = Path(start, moves, first.at) if moves else start
                start = ForEach(nodes, self.filtered_primary(), first.at)
                steps = []
            else:
                steps.append(self.step(f"a step after {separator!r}"))
        return self.finish_path(start, steps, first.at)

    def refuse_variable_binding(self) -> None:
        """Fail at `for $x` and the like. Without a variable after it, the keyword is an element's name."""
        keyword = self.next.text
        if keyword in _UNSUPPORTED_BINDINGS and self.after_next.kind == "variable":
            self.fail(unsupported_syntax(keyword, f"a {keyword!r} expression"))

    def root(self) -> Root:
        """Parse the start of an absolute path. Its `/` is left to be read as a separator, unless no step follows."""
        is_step_next = self.after_next.kind == "name" or self.after_next.text in (".", "..", "@", "(")
        if self.next.text == "/" and not is_step_next:
            self.take()
        return Root()

    def finish_path(self, start: Expr, steps: list[Step], at: int) -> Expr:
        """Build the path that has just been read, which began at `at`. Without steps, it is only its start."""
        if moves := _without_dots(steps):
            return Path(start, moves, at)
        if self.previous.text == "." and self.previous.at != at:
            return Path(start, (Step("self"),), at)  # `1/.` has to reach the checker as a path, to be refused.
        return start

    def is_at_primary(self) -> bool:
        """Whether a literal, a variable, a parenthesis, a call or an `if` comes next."""
        token = self.next
        if token.kind == "name":
            return self.after_next.text == "(" and token.text not in _NODE_TYPES
        return token.kind in ("number", "string", "variable") or token.text == "("

    def filtered_primary(self) -> Expr:
        at = self.next.at
        primary = self.primary()
        if predicates := self.predicates():
            return Filter(primary, predicates, at)
        return primary

    def primary(self) -> Expr:
        if self.next.text == "if":
            return self.conditional()
        if self.next.text in _UNSUPPORTED_CALLS:
            self.fail(unsupported_syntax(self.next.text, f"'{self.next.text}(...)'"))
        token = self.take()
        if token.kind == "number":
            return Literal(float(token.text))
        if token.kind == "string":
            return Literal(token.text[1:-1])
        if token.kind == "variable":
            return Variable(token.text[1:], token.at)
        if token.text != "(":
            return Call(token.text, self.arguments(), token.at)
        if self.accept(")"):
            return NO_VALUES
        expr = self.sequence()
        self.require(")")
        return expr

    def arguments(self) -> tuple[Expr, ...]:
        """Parse the arguments of a call, with their parentheses."""
        self.require("(")
        arguments = []
        if self.next.text != ")":
            arguments.append(self.expression())
            while self.accept(","):
                arguments.append(self.expression())
        self.require(")")
        return tuple(arguments)

    def conditional(self) -> Expr:
        self.require("if")
        self.require("(")
        condition = self.sequence()
        self.require(")")
        self.require("then")
        then = self.expression()
        if not self.accept("else"):
            self.fail_expecting("'else' (write `else ()` for nothing)")
        return If(condition, then, self.expression())

    def step(self, expected: str) -> Step:
        """Parse a step. `expected` is what the error message says should have come, if there is none."""
        if self.next.text in (".", ".."):
            step = Step("self" if self.take().text == "." else "parent")
            if self.next.text == "[":
                self.fail(unsupported_message("a predicate on '.' or '..'", f"write {step.axis}::node()[...]"))
            return step
        axis: Axis = "child"
        if self.accept("@"):
            axis = "attribute"
            expected = "a name after '@'"
        elif self.next.kind == "name" and self.after_next.text == "::":
            if self.next.text not in AXES:
                self.fail(f"unknown axis {self.next.text!r}; the axes are {', '.join(AXES)}")
            axis = cast(Axis, self.take().text)
            self.require("::")
            expected = "a node test after '::'"
        return Step(axis, self.node_test(axis, expected), self.predicates())

    def node_test(self, axis: Axis, expected: str) -> NodeTest:
        token = self.next
        if token.text == "(":
            self.fail(f"expected {expected}, found '('; give each name its own axis, as in (@a | @b)")
        if token.kind != "name" or token.text == "*:*":
            self.fail_expecting(expected)
        if self.after_next.text == "(":
            return self.node_type_test(expected)
        prefix, _, local = self.take().text.rpartition(":")
        is_any_namespace = token.text == "*" or prefix == "*"
        return NodeTest(
            kind=_PRINCIPAL_KINDS.get(axis, "element"),
            local=None if local == "*" else local,
            prefix=None if is_any_namespace else prefix,
            at=token.at,
        )

    def node_type_test(self, expected: str) -> NodeTest:
        """Parse a node test such as `text()` or `processing-instruction('target')`."""
        name = self.next.text
        if name not in _NODE_TYPES:
            self.fail(f"expected {expected}, found {name}(); a function takes no axis, as in a/{name}(.)")
        at = self.take().at
        self.require("(")
        has_target = name == "processing-instruction" and self.next.kind == "string"
        target = self.take().text[1:-1] if has_target else None
        self.require(")")
        return NodeTest(_NODE_TYPES[name], target, at=at)

    def predicates(self) -> tuple[Expr, ...]:
        predicates = []
        while self.accept("["):
            predicates.append(self.sequence())
            self.require("]")
        return tuple(predicates)
