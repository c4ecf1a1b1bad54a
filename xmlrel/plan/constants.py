"""Constant folding: evaluate, while planning, the operations that need no document."""

from xmlrel.errors import XPathError
from xmlrel.xpath.analysis import type_of
from xmlrel.xpath.functions import FUNCTIONS
from xmlrel.xpath.syntax import Arithmetic, Call, Compare, Expr, Literal, Logical, Negate, Scalar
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
            truths = map(to_boolean, values)
            return Literal(all(truths) if operator == "and" else any(truths))
        case Compare(operator, left, right):
            convert = CONVERSIONS[compared_as(operator, type_of(left), type_of(right))]
            return Literal(COMPARISONS[operator](*map(convert, values)))
        case Call():
            return _fold_call(expr, values)
    return expr


def _fold_call(call: Call, values: list[Scalar]) -> Expr:
    """Return the result of a call as a literal. The call stays if it reads nodes, fails, or gives no single value."""
    function = FUNCTIONS[call.name]
    if function.apply is None or function.result == "sequence":
        return call
    arguments = [CONVERSIONS[function.parameter(index)](value) for index, value in enumerate(values)]
    try:
        result = function.apply(*arguments)
    except XPathError:
        return call  # A guard may keep it from ever being evaluated.
    return call if result is None else Literal(result)
