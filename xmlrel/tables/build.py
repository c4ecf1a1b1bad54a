"""Make a table from end to end: assemble it, type it, and return its rows or write them into the store."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from typing import Any

from xmlrel.backends.protocol import Backend
from xmlrel.query.request import Request
from xmlrel.tables.assembly import ColumnRequest, TableAssembler
from xmlrel.tables.rows import Rows
from xmlrel.tables.table import Batch, ColumnarTable


def make_table(
    backend: Backend,
    request: Request,
    requested: ColumnRequest,
    *,
    types: bool | Mapping[str, str],
    limit: int | None,
    into: str | None,
    replace: bool,
) -> Rows[dict[str, Any]] | int:
    """Return a row for each node that `request` selects, with the columns that are `requested`.

    With `into`, write the rows to a table of that name in the store instead, and return how many there were. Either
    result has `notes`. The other arguments are those of `Store.table`.
    """
    notes: list[str] = []

    @contextmanager
    def open_table() -> Iterator[ColumnarTable]:
        with backend.run(request) as run:
            assembler = TableAssembler(run, requested)
            notes.extend(assembler.notes)
            # `into` may have to drop a table first, which SQLite does not do while a query is running.
            table = assembler.table(limit, start_query=into is None)
            table = table._replace(batches=partial(_with_lengths_checked, table.batches))
            if types is not False and into is None:
                from xmlrel.tables.column_types import with_types

                table = with_types(table, types=types)
            yield table

    if into is None:
        rows: Rows[dict[str, Any]] = Rows.from_table(open_table())
        rows.notes = notes
        return rows

    from xmlrel.tables.into import write_into

    with backend.single_file("into").database.transaction() as connection, open_table() as table:
        count = write_into(connection, into, table, types=types, replace=replace)
    count.notes = notes + count.notes
    return count


def _with_lengths_checked(batches: Callable[[], Iterable[Batch]]) -> Iterator[Batch]:
    """Yield the batches, and fail if the columns of one differ in length.

    A damaged store can give such columns. The failure must come within the query's run, which can say why.
    """
    for batch in batches():
        assert len(set(map(len, batch))) <= 1, "the columns of a batch differ in length"
        yield batch
