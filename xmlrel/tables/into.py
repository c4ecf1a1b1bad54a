"""Write a table into the store, as an ordinary SQL table."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from xmlrel.messages import listed
from xmlrel.query.arguments import checked_string
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.writes import user_tables
from xmlrel.tables.column_types import Converter, TypeInferrer, convert_batch, with_types, xpath_types_of
from xmlrel.tables.literals import as_text
from xmlrel.tables.table import Batch, ColumnarTable

_UNMIXED_XPATH_TYPES = ("string", "number", "boolean")
"""The XPath types whose values are all of one kind. The values of any other are stored as text."""
_MAX_COLUMNS_IN_NOTE = 10


class RowCount(int):
    """How many rows were written. Like `Rows.notes`, its `notes` are advice, which a script is not made to handle."""

    notes: list[str]


def write_into(
    connection: Connection, name: str, table: ColumnarTable, *, types: bool | Mapping[str, str], replace: bool
) -> RowCount:
    """Create an SQL table called `name`, and fill it. `table` has no types yet, and no query of it may be running."""
    user_tables.reserve_name(connection, checked_string("the name of a table", name), table.columns, replace=replace)
    if types is not False:
        table = with_types(table, types=types)
    column_types = table.types or [xpath_type or "string" for xpath_type in xpath_types_of(table)]

    definitions = []
    spellers: list[Converter | None] = []
    text_inferrers: dict[int, TypeInferrer] = {}  # Only for the note on columns that could have been numbers.
    for index, column_type in enumerate(column_types):
        is_list = table.list_depths[index] > 0
        definitions.append((table.columns[index], "text" if is_list else column_type))
        may_be_mixed = not table.types and column_type not in _UNMIXED_XPATH_TYPES
        spellers.append(as_text if may_be_mixed and not is_list else None)
        if column_type == "string" and not is_list:
            text_inferrers[index] = TypeInferrer(list_depth=0, xpath_type="string")
    user_tables.create(connection, name, definitions)

    def rows() -> Iterator[Sequence[Any]]:
        for batch in table.batches():
            for index, inferrer in text_inferrers.items():
                inferrer.observe(batch[index])
            yield from _sql_rows(convert_batch(batch, table.list_depths, spellers), table.list_depths)

    count = RowCount(user_tables.fill(connection, name, len(definitions), rows()))
    count.notes = _notes_on_numbers_as_text(table.columns, text_inferrers)
    return count


def _notes_on_numbers_as_text(columns: Sequence[str], inferrers: Mapping[int, TypeInferrer]) -> list[str]:
    numeric = [columns[index] for index, inferrer in inferrers.items() if inferrer.type in ("integer", "real")]
    if not numeric:
        return []
    names = listed(numeric, most=_MAX_COLUMNS_IN_NOTE)
    return [f"stored as text, in which '9' is more than '41': {names}; `types=True` would make them numbers"]


def _sql_rows(batch: Batch, list_depths: Sequence[int]) -> Iterator[Sequence[Any]]:
    """Return the rows of a batch, with lists as JSON text."""
    columns = (map(_json_array, cells) if depth else cells for cells, depth in zip(batch, list_depths, strict=True))
    return zip(*columns, strict=True)


def _json_array(values: list[Any] | None) -> str | None:
    if values is None:
        return None
    return json.dumps(_infinities_as_text(values), ensure_ascii=False, allow_nan=False)


def _infinities_as_text(value: Any) -> Any:
    """Return a value or a list with its infinities spelled as the commands print them, since JSON has none."""
    if isinstance(value, list):
        return list(map(_infinities_as_text, value))
    return as_text(value) if isinstance(value, float) and math.isinf(value) else value
