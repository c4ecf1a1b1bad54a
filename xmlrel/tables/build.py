"""A request for a table, from end to end: assembled, typed, and given as rows or written into the store."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from xmlrel.backends.protocol import Backend
from xmlrel.query.request import Request
from xmlrel.tables.assembly import Assembly, ColumnRequest
from xmlrel.tables.rows import Rows
from xmlrel.tables.table import Batch, Table


def make_table(
    backend: Backend,
    request: Request,
    layout: ColumnRequest,
    types: bool | Mapping[str, str],
    limit: int | None,
    into: str | None,
    replace: bool,
) -> Rows[dict[str, Any]] | int:
    notes: list[str] = []

    @contextmanager
    def opened() -> Iterator[Table]:
        with backend.run(request) as run:
            assembly = Assembly(run, layout)
            notes.extend(assembly.notes)
            table = assembly.table(limit, begun=into is None)  # SQLite drops no table while a query is running.
            table = table._replace(batches=partial(_even, table.batches))
            if types is not False and into is None:
                from xmlrel.tables.column_types import typed

                table = typed(table, types)
            yield table

    if into is None:
        found: Rows[dict[str, Any]] = Rows.from_table(opened())
        found.notes = notes
        return found
    from xmlrel.tables.into import write_into

    with backend.single_file("into").database.transaction() as connection, opened() as table:
        count = write_into(connection, into, table, types, replace)
    count.notes[:0] = notes
    return count


def _even(batches: Callable[[], Iterable[Batch]]) -> Iterator[Batch]:
    """A damaged store can give columns of different lengths. They must fail within the run, which can say why."""
    for batch in batches():
        assert len(set(map(len, batch))) <= 1, "the columns of a batch differ in length"
        yield batch
