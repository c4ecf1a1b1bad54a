"""floor(), ceiling() and round(), which give doubles (XPath 1.0, section 4.4)."""

import math
from collections.abc import Callable

_HALF = 0.5
_MAX_DIGITS = 400
"""Rounding to more places than this, on either side of the point, gives the same double as rounding to this many."""
_OVERFLOW = 2**1024 - 2**970
"""The least magnitude that rounds to infinity as a double."""


def _on_doubles(to_integer: Callable[[float], int]) -> Callable[[float], float]:
    """Extend a rounding function to all doubles: infinities and NaN pass through, and a zero keeps its sign."""
    return lambda number: math.copysign(to_integer(number), number) if math.isfinite(number) else number


def _nearest_integer(number: float) -> int:
    # floor(number + 0.5) is wrong for 0.49999999999999994 and for odd integers above 2**52.
    below = math.floor(number)
    return below + 1 if number - below >= _HALF else below


floor = _on_doubles(math.floor)
ceiling = _on_doubles(math.ceil)
round_half_up = _on_doubles(_nearest_integer)


def round_to_digits(number: float, digits: float = 0.0, *, is_decimal: bool = False) -> float:
    """Round to a number of decimal places, with halves going up (Functions and Operators 3.1, section 4.4.4).

    A double is taken at its exact value, so 35.425 gives 35.42. With `is_decimal`, it is taken as it is written.
    """
    if digits == 0 or not math.isfinite(number):
        return round_half_up(number)
    if math.isnan(digits):
        return math.nan
    from fractions import Fraction

    scale = Fraction(10) ** int(max(-_MAX_DIGITS, min(digits, _MAX_DIGITS)))
    exact = Fraction(repr(number) if is_decimal else number)
    rounded = math.floor(exact * scale + Fraction(1, 2)) / scale
    return math.copysign(rounded if abs(rounded) < _OVERFLOW else math.inf, number)
