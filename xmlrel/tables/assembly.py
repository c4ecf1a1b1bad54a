"""Put a table together: the named columns, then the default or flattened ones, then the pivoted."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import Any, NamedTuple

from xmlrel.backends.protocol import QueryRun
from xmlrel.query.columns import ColumnSpec, cell_kind
from xmlrel.tables import column_reader, default_columns
from xmlrel.tables.flatten import flattened, unique_names
from xmlrel.tables.name_tree import Field, Shape
from xmlrel.tables.pivot import Pivot, Pivoted, texts_in
from xmlrel.tables.pivot_coverage import passed_over
from xmlrel.tables.table import BATCH_CELLS, Batch, Table, batched
from xmlrel.xpath.printer import show
from xmlrel.xpath.syntax import Literal


class ColumnRequest(NamedTuple):
    """Which columns were asked for."""

    named: Sequence[ColumnSpec]
    flatten: bool
    pivots: Sequence[Pivot]


class Assembly:
    """One table on one run. Making it reads all the rows if there is a pivot, since any row may have a new key."""

    def __init__(self, run: QueryRun, layout: ColumnRequest) -> None:
        self._run, self._named = run, layout.named
        survey, rows = run.survey, run.node_paths()
        self._kinds = [cell_kind(run.request.checked(survey.catalog, spec.xpath)) for spec in layout.named]
        self._pivots = [Pivoted(pivot, run.request, survey.catalog, rows) for pivot in layout.pivots]
        self._shape, self._fields = Shape(), list[Field]()
        is_default = not layout.named and not layout.flatten
        if layout.flatten or is_default:
            self._shape, self._fields = (default_columns.default_columns if is_default else flattened)(survey, rows)
        pivoted = {pathid for pivot in self._pivots for pathid in pivot.paths}
        in_columns = {pathid for field in self._fields for pathid in field.paths}
        unread = passed_over(run, rows, self._pivots, in_columns) if self._pivots and self._fields else set()
        self.notes = default_columns.left_out(survey, rows, self._fields, pivoted, unread) if is_default else []
        """What the user should know of the columns."""
        if self._pivots:
            self._find_keys(pivoted, self._shape.branches_at(survey.catalog, unread))
            self.notes += [
                f"`pivot={given.items!r}` matches nothing under the rows, and so adds no columns"
                for given, pivot in zip(layout.pivots, self._pivots, strict=True)
                if not pivot.names
            ]
            if is_default and any(pivot.names for pivot in self._pivots):  # All the rows' text was only a last resort.
                self._fields = [
                    field for field in self._fields if field.branch or default_columns.has_own_text(survey, rows)
                ]
        self._is_default = is_default

    def table(self, limit: int | None, *, begun: bool) -> Table:
        """If it is `begun`, its query is running, and has raised whatever error it has."""
        named, fields, pivots = self._named, self._fields, self._pivots
        names = [spec.name for spec in named]
        own = [field.name for field in fields]
        names += own if self._is_default else unique_names(own, names)
        names += unique_names((name for pivot in pivots for name in pivot.names), names)
        depths = [int(spec.is_list) for spec in named] + [self._shape.depth(field.branch) for field in fields]
        depths += [int(is_list) for pivot in pivots for is_list in pivot.is_list.values()]
        kinds = self._kinds + ["string"] * len(fields) + [pivot.kind for pivot in pivots for _ in pivot.names]
        specs = [*named, *(pivot.spec for pivot in pivots)]
        started = [self._read(specs, fields, limit)] if begun else []

        def batches() -> Iterator[Batch]:
            for asked, read in started.pop() if started else self._read(specs, fields, limit):
                if not pivots:
                    yield [*asked, *read]
                    continue
                step = max(BATCH_CELLS * 10 // len(names), 1)  # There may be thousands of keys.
                for start in range(0, len(asked[0]), step):
                    part = [cells[start : start + step] for cells in (*asked, *read)]
                    items = zip(pivots, part[len(named) : len(specs)], strict=True)
                    spread = [column for pivot, cells in items for column in pivot.spread(cells)]
                    yield [*part[: len(named)], *part[len(specs) :], *spread]

        return Table(names, depths, batches, kinds)

    def _find_keys(self, pivoted: set[int], partly_read: set[int]) -> None:
        """Also drop each field whose nodes the pivots all read, and whose texts they all show unchanged.

        `partly_read` are the branches with a node that no pivot reads.
        """
        repeated = [field for field in self._fields if field.paths <= pivoted and field.branch not in partly_read]
        needed: set[Field] = set()
        for asked, read in self._read([pivot.spec for pivot in self._pivots], repeated, None):
            for pivot, cells in zip(self._pivots, asked, strict=True):
                for cell in filter(None, cells):
                    pivot.see(cell)
            if repeated:
                held = [{"", None}.union(*map(texts_in, filter(None, row))) for row in zip(*asked, strict=True)]
                needed.update(f for f, cells in zip(repeated, read, strict=True) if not all(map(_holds, held, cells)))
        for pivot in self._pivots:
            if pivot.hides_keys:
                needed.update(field for field in repeated if field.paths & pivot.key_paths)
        if self._named or any(pivot.names for pivot in self._pivots):
            dropped = set(repeated) - needed
            self._fields = [field for field in self._fields if field not in dropped]

    def _read(
        self, specs: Sequence[ColumnSpec], fields: Sequence[Field], limit: int | None
    ) -> Iterator[tuple[Batch, Batch]]:
        """Yield the same rows twice over: the columns of the XPaths, and those of the fields."""
        by_xpath = {index: spec for index, field in enumerate(fields) if (spec := self._as_spec(field))}
        wanted = [field.branch for index, field in enumerate(fields) if index not in by_xpath]
        every = [*specs, *by_xpath.values()]
        unique = [spec if spec.name else spec._replace(name=f"\0{index}") for index, spec in enumerate(every)]
        records = islice(map(dict.values, self._run.records(unique)), limit) if every else None
        columns = self._run.columns(column_reader.batches, limit, self._shape, wanted) if wanted else None

        def pairs() -> Iterator[tuple[Batch, Batch]]:
            for asked, read in _side_by_side(records, len(every), columns):
                for index, cells in zip(by_xpath, asked[len(specs) :], strict=True):
                    read.insert(index, cells)
                yield asked[: len(specs)], read

        return pairs()

    def _as_spec(self, field: Field) -> ColumnSpec | None:
        """A default column that has only the first of several nodes is left to XPath, which warns of that."""
        branch = self._shape.branches[field.branch]
        if not self._shape.as_written or not field.branch or branch.repeats:
            return None
        if not default_columns.may_be_several(self._run.survey.catalog, field):
            return None
        sign = "@" if branch.label.kind == "attribute" else ""
        return ColumnSpec(field.name, f"{sign}*[name() = {show(Literal(branch.label.name))}]", False)


def _side_by_side(
    records: Iterator[Iterable[Any]] | None, width: int, columns: Iterator[Batch] | None
) -> Iterator[tuple[Batch, list[Sequence[Any]]]]:
    """Pair up the same rows from two sources, of which either may be absent, and either may have the long texts."""
    if columns is None:
        yield from ((asked, []) for asked in batched(records or (), width))
        return
    for read in columns:
        if records is None:
            yield [], list(read)
            continue
        start, count = 0, len(read[0])
        for asked in batched(islice(records, count), width, first_rows=count):
            end = start + len(asked[0])
            yield asked, [cells[start:end] for cells in read]
            start = end


def _holds(texts: set[Any], cell: Any) -> bool:
    return all(_holds(texts, item) for item in cell) if isinstance(cell, list) else cell in texts
