"""Write a table into the store, as an ordinary SQL table."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from xmlrel.query.arguments import string
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.writes import user_tables
from xmlrel.tables.column_types import Finder, kinds_of, parsed, typed
from xmlrel.tables.literals import as_text
from xmlrel.tables.table import Batch, Table


class Written(int):
    """How many rows were written. Like `Rows.notes`, its `notes` are advice, which a script is not made to handle."""

    notes: list[str]


def write_into(
    connection: Connection, name: str, table: Table, types: bool | Mapping[str, str], replace: bool
) -> Written:
    """`table` has no types yet, and no query of it may be running."""
    user_tables.make_way(connection, string("the name of a table", name), table.columns, replace)
    if types is not False:
        table = typed(table, types)
    declared = table.types or [kind or "string" for kind in kinds_of(table)]
    columns = list(zip(table.columns, table.is_list, declared, strict=True))
    user_tables.create(connection, name, [(column, "text" if is_list else kind) for column, is_list, kind in columns])
    finders = {
        i: Finder(False, kind) for i, (_, is_list, kind) in enumerate(columns) if kind == "string" and not is_list
    }
    spellers = [
        None if is_list or kind in ("string", "number", "boolean") or table.types else as_text
        for _, is_list, kind in columns
    ]

    def rows() -> Iterator[Sequence[Any]]:
        for batch in table.batches():
            for index, finder in finders.items():
                finder.see(batch[index])
            yield from sql_rows(parsed(batch, table.is_list, spellers), table.is_list)

    count = Written(user_tables.fill(connection, name, len(columns), rows()))
    count.notes = []
    if numbers := [table.columns[i] for i, finder in finders.items() if finder.type in ("integer", "real")]:
        named = ", ".join(numbers[:10]) + (f" and {len(numbers) - 10} more" if len(numbers) > 10 else "")
        count.notes.append(
            f"stored as text, in which '9' is more than '41': {named}; `types=True` would make them numbers"
        )
    return count


def sql_rows(batch: Batch, is_list: Sequence[int]) -> Iterator[Sequence[Any]]:
    """A batch's rows, with lists as JSON text."""
    columns = (map(_json_array, cells) if is_many else cells for cells, is_many in zip(batch, is_list, strict=True))
    return zip(*columns, strict=True)


def _json_array(values: list[Any] | None) -> str | None:
    """JSON has no infinities, so they are text, as the commands print them."""
    if values is None:
        return None
    return json.dumps(_spelled(values), ensure_ascii=False, allow_nan=False)


def _spelled(value: Any) -> Any:
    if isinstance(value, list):
        return list(map(_spelled, value))
    return as_text(value) if isinstance(value, float) and math.isinf(value) else value
