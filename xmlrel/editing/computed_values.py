"""Evaluate the expression of `set(expr=True)` at each match, on the store as it was before the edit."""

import warnings
from collections.abc import Iterator

from xmlrel.editing.fragments import checked_text
from xmlrel.errors import SeveralMatchesWarning, XmlrelWarning
from xmlrel.query.columns import ColumnSpec, plan_columns
from xmlrel.query.execution import Execution
from xmlrel.xpath.values import to_string

_CALLER_OF_STORE = 6
"""The stack level, from `computed_values`, of the code that called `Store.set`."""


def computed_values(execution: Execution, expression: str) -> Iterator[str]:
    """Yield what string() makes of the expression at each match. At the end, warn of values that may not be meant."""
    columns = plan_columns(execution, [ColumnSpec("value", expression, is_list=False)])
    columns_with_several: set[int] = set()
    rows = execution.cells(columns, columns_with_several.add) if execution.paths else ()
    match_count = 0
    empty_count = 0
    nan_count = 0
    for (value,) in rows:
        match_count += 1
        if value is None:
            empty_count += 1
            yield ""
            continue
        if value != value:  # Only NaN differs from itself.
            nan_count += 1
        yield checked_text(to_string(value))

    if columns_with_several:
        message = (
            "the expression gives several values for some matches, which get the first; "
            f"string-join({expression}, ' ') would give them all"
        )
        warnings.warn(message, SeveralMatchesWarning, stacklevel=_CALLER_OF_STORE)
    if empty_count:
        message = (
            f"the expression gives nothing for {empty_count:,} of {match_count:,} matches, whose value becomes empty; "
            f"the predicate [exists({expression})] would leave them out"
        )
        warnings.warn(message, XmlrelWarning, stacklevel=_CALLER_OF_STORE)
    if nan_count:
        message = (
            f"the expression gives no number for {nan_count:,} of {match_count:,} matches, whose value becomes NaN; "
            f"the predicate [string({expression}) != 'NaN'] would leave them out"
        )
        warnings.warn(message, XmlrelWarning, stacklevel=_CALLER_OF_STORE)
