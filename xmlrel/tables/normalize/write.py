"""A whole store as linked, typed tables, in a SQLite file or a folder."""

import csv
import os
import sqlite3
import tempfile
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing
from itertools import chain, groupby
from operator import itemgetter
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from xmlrel.errors import StoreError, UsageError, XmlrelWarning
from xmlrel.model import DOCID
from xmlrel.output.atomic import atomic_file, atomic_folder
from xmlrel.output.csv_writer import begins_as_formula, is_number
from xmlrel.query.execution import Execution
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.contents import worded_paths
from xmlrel.storage.writes import linked_tables
from xmlrel.tables import arrow
from xmlrel.tables.normalize.row_spool import Gathered
from xmlrel.tables.normalize.rows import Cells, Dealer
from xmlrel.tables.normalize.schema import MOST_PARENTS, Layout, LinkedTable, Names, lay_out, may_be_indented
from xmlrel.tables.table import Table

if TYPE_CHECKING:
    from xmlrel.backends.protocol import CatalogView, QueryRun, ResultItem

FORMATS = ("sqlite", "csv", "parquet")
_Described = list[tuple[LinkedTable, Table]]


def normalize(
    run: "QueryRun", store: str, to: str | os.PathLike[str], format: str | None, raw_cells: bool
) -> list[LinkedTable]:
    """`run` is a query for the documents."""
    format = _checked_format(to, format)
    if not run.survey.catalog.children(run.survey.catalog.root):
        raise StoreError("the store has no documents")
    whole = atomic_file if format == "sqlite" else atomic_folder
    with whole(to, store) as draft, tempfile.TemporaryFile(dir=draft.parent) as spool:
        described = _gather(run, spool)
        if format == "sqlite":
            tables = _write_database(draft, described, to)
            _require_absent(to)
            return tables
        escaped = 0
        for linked, table in described:
            if format == "parquet":
                arrow.write_parquet(table, draft / f"{linked.name}.parquet")
            else:
                escaped += _write_csv(draft / f"{linked.name}.csv", table, raw_cells)
    if escaped:
        message = f"put ' before the cells that a spreadsheet would run as formulas ({escaped:,})"
        warnings.warn(f"{message}; `raw_cells=True` turns that off", XmlrelWarning, stacklevel=3)
    return [linked for linked, _ in described]


def _checked_format(to: str | os.PathLike[str], format: str | None) -> str:
    if not isinstance(to, str | os.PathLike) or not (name := os.fspath(to)) or "\0" in name:
        raise UsageError(f"normalize needs the name of a file or a folder, not {to!r}")
    if format is None and (name.endswith((os.sep, "/", ".csv", ".parquet")) or os.path.isdir(name)):
        raise UsageError(
            f"to write {name} as a folder with a file for each table, add `format='csv'` or `format='parquet'`"
        )
    if (format := format or "sqlite") not in FORMATS:
        raise UsageError(f"the format is one of {', '.join(FORMATS)}, not {format!r}")
    if format == "sqlite":
        _require_absent(to)
    elif format == "parquet":
        arrow.require()
    return format


def _require_absent(to: str | os.PathLike[str]) -> None:
    """SQLite would apply a log that an earlier database of the name left behind."""
    for suffix in ("", "-wal", "-journal"):
        if os.path.lexists(name := os.fspath(to) + suffix):
            raise UsageError(f"{name} already exists, and is not overwritten; remove it, or name a new file")


def _gather(run: "QueryRun", spool: IO[bytes]) -> _Described:
    top, layouts = lay_out(run.survey.catalog, _worded(run.survey))
    gathered = Gathered(spool, layouts.values(), _rows(run, Dealer(run.survey.catalog, top, layouts)))
    described = []
    for layout in layouts.values():
        table = gathered.table(layout)
        columns = dict(zip(table.columns, table.types or (), strict=True))
        links = {layout.columns[index]: parent.name for index, parent in layout.links.items()}
        if layout.parent and not links:
            message = f"the rows of {layout.name} have parents in over {MOST_PARENTS} tables, too many for foreign keys"
            warnings.warn(f"{message}; join on _parent, whose table is in _under", XmlrelWarning, stacklevel=4)
        described.append((LinkedTable(layout.name, gathered.counts[layout], columns, links), table))
    return described


def _worded(survey: "CatalogView") -> set[int]:
    """The element paths with text beside child elements. Each file is scanned once, for all its paths."""
    catalog = survey.catalog
    doubtful = {catalog.expression(text) for text in may_be_indented(catalog)}
    scanned: dict[object, set[int]] = {}

    def is_worded(snapshot: Snapshot, text: int) -> bool:
        own = snapshot.catalog
        if own.shape not in scanned:
            scanned[own.shape] = worded_paths(snapshot, [p for p in own.text_paths if own.expression(p) in doubtful])
        return text in scanned[own.shape]

    return {catalog.parents(text)[0] for text in may_be_indented(catalog) if any(survey.measure(text, is_worded))}


def _rows(run: "QueryRun", dealer: Dealer) -> Iterator[tuple[Layout, Cells]]:
    for origin, found in groupby(run.stream(_documents), itemgetter(0)):
        with origin.snapshot() as snapshot:
            yield from dealer.rows(snapshot, (row for _, (_, row) in found))


def _documents(execution: Execution) -> Iterator["ResultItem"]:
    return ((row[DOCID], row) for row in execution.rows())


def _write_database(draft: Path, described: _Described, to: str | os.PathLike[str]) -> list[LinkedTable]:
    """A table that is too wide goes on in others, which have the same `_id`."""
    names, written = Names([linked.name for linked, _ in described]), []
    step = linked_tables.MOST_COLUMNS - 1
    try:
        with closing(linked_tables.begin(str(draft))) as connection:
            for linked, table in described:
                typed = list(linked.columns.items())
                for start in range(1, max(len(typed), 2), step):
                    columns = dict([typed[0], *typed[start : start + step]])
                    links = {column: parent for column, parent in linked.links.items() if column in columns}
                    part = LinkedTable(linked.name, linked.rows, columns, links)
                    if start > 1:
                        part = LinkedTable(names.take(linked.name), linked.rows, columns, {"_id": linked.name} | links)
                    rows = (zip(batch[0], *batch[start : start + step], strict=True) for batch in table.batches())
                    linked_tables.write(connection, part.name, columns, part.links, chain.from_iterable(rows))
                    written.append(part)
            connection.commit()
    except sqlite3.Error as error:
        raise StoreError(f"cannot write {to}: {error}") from None
    return written


def _write_csv(path: Path, table: Table, raw_cells: bool) -> int:
    """Values are spelled as the document spells them. Return how many cells were kept from being formulas."""
    assert table.unparsed
    assert table.types
    escaped = 0

    def spelled(cells: Sequence[Any], type: str) -> Sequence[Any]:
        nonlocal escaped
        if type == "boolean":
            return ["true" if cell is True else cell for cell in cells]
        if type != "text" or raw_cells:
            return cells
        safe = ["'" + cell if cell and begins_as_formula(cell) and not is_number(cell) else cell for cell in cells]
        escaped += sum(new is not old for new, old in zip(safe, cells, strict=True))
        return safe

    with path.open("x", encoding="utf-8", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(table.columns)
        for batch in table.unparsed():
            writer.writerows(zip(*map(spelled, batch, table.types), strict=True))
    return escaped
