"""set `expr`: a value for each match, from the store as it was before the edit."""

import warnings
from collections.abc import Iterator

from xmlrel.editing.fragments import checked_text
from xmlrel.errors import SeveralMatchesWarning, XmlrelWarning
from xmlrel.query.columns import ColumnSpec, plan_columns
from xmlrel.query.execution import Execution
from xmlrel.xpath.values import to_string


def computed_values(execution: Execution, expression: str) -> Iterator[str]:
    """Yield what string() makes of the expression at each match. At the end, warn of values that may not be meant."""
    columns = plan_columns(execution, [ColumnSpec("value", expression, False)])
    several: set[int] = set()
    matches = empty = not_numbers = 0
    for (cell,) in execution.cells(columns, several.add) if execution.paths else ():
        matches += 1
        empty += cell is None
        not_numbers += cell != cell
        yield "" if cell is None else checked_text(to_string(cell))
    if several:
        message = f"the expression gives several values for some matches, which get the first; string-join({expression}"
        warnings.warn(f"{message}, ' ') would give them all", SeveralMatchesWarning, stacklevel=6)
    for count, given, outcome, test in (
        (empty, "nothing", "empty", f"exists({expression})"),
        (not_numbers, "no number", "NaN", f"string({expression}) != 'NaN'"),
    ):
        if count:
            message = (
                f"the expression gives {given} for {count:,} of {matches:,} matches, whose value becomes {outcome}"
            )
            warnings.warn(f"{message}; the predicate [{test}] would leave them out", XmlrelWarning, stacklevel=6)
