"""Evaluate what needs no document."""

from xmlrel.errors import XPathError
from xmlrel.xpath.analysis import type_of
from xmlrel.xpath.functions import FUNCTIONS
from xmlrel.xpath.syntax import Arithmetic, Call, Compare, Expr, Literal, Logical, Negate
from xmlrel.xpath.values import ARITHMETIC, COMPARISONS, CONVERSIONS, compared_as, to_boolean, to_number


def fold_constants(expr: Expr) -> Expr:
    """Return a literal for an operation whose operands are all literals, and otherwise the operation."""
    operands = list(expr.children())
    values = [operand.value for operand in operands if isinstance(operand, Literal)]
    if len(values) < len(operands):
        return expr
    match expr:
        case Negate():
            return Literal(-to_number(values[0]))
        case Arithmetic(operators):
            number = to_number(values[0])
            for operator, value in zip(operators, values[1:], strict=True):
                number = ARITHMETIC[operator](number, to_number(value))
            return Literal(number)
        case Logical(operator):
            return Literal((all if operator == "and" else any)(map(to_boolean, values)))
        case Compare(operator, left, right):
            convert = CONVERSIONS[compared_as(operator, type_of(left), type_of(right))]
            return Literal(COMPARISONS[operator](*map(convert, values)))
        case Call(name) if (apply := FUNCTIONS[name].apply) and type_of(expr) != "sequence":
            try:
                result = apply(*(CONVERSIONS[FUNCTIONS[name].parameter(i)](v) for i, v in enumerate(values)))
            except XPathError:
                return expr  # A guard may keep it from ever being evaluated.
            return expr if result is None else Literal(result)
    return expr
