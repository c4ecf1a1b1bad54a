"""Read the columns of a shape for a batch of rows, a path at a time."""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, chain, islice, repeat
from typing import Any, NamedTuple

from xmlrel.model import GAP, MAXORDER, ORDER, PATHID, Row
from xmlrel.plan.nodes import Hop, Route
from xmlrel.query.execution import Execution
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.columns import ColumnReader, TooMuchTextError
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.tables.name_tree import Place, Shape
from xmlrel.xpath.syntax import Root

Cells = list[Any]
_FIRST, _MOST = 16, 2048
"""Rows in a batch. The first is small so that the first row comes soon."""
_CHARACTERS = 2_000_000
_CELLS = 500_000
"""With `_CHARACTERS`, what a batch should hold at most. More spares statements, and takes memory."""
_MOST_CHARACTERS = 8 * _CHARACTERS
"""A batch's size is guessed from the one before. One that turns out to hold more than this is read in parts."""


class _Nodes(NamedTuple):
    """One branch's nodes under the batch, in document order."""

    size: int
    orders: list[int]
    texts: Cells
    owners: list[int] | None
    """For each, the index of its owner among the nodes of the parent branch. None if they are one to one."""


def batches(
    execution: Execution, limit: int | None, shape: Shape, wanted: Sequence[int]
) -> Iterator[tuple[list[Row], list[Cells]]]:
    """Yield some rows, and a column of cells for each branch that is wanted."""
    gatherer = _Gatherer(execution.snapshot, shape, wanted)
    rows = _sparing_sql(execution).rows(limit) if execution.paths else iter(())
    size, most = _FIRST, max(min(_MOST, _CELLS // max(len(wanted), 1)), 1)
    while taken := list(islice(rows, size)):
        characters = 0
        for batch, columns, read in chain.from_iterable(map(gatherer.in_parts, _cut(taken))):
            characters += read
            yield batch, columns
        size = max(min(size * 4, most, size * _CHARACTERS // (characters + 1)), 1)


def _sparing_sql(execution: Execution) -> Execution:
    """A cursor reads whole paths as fast as a statement does, and spares importing the SQL compiler."""
    match execution.plan, execution.request.engine:
        case Route(Root(), (Hop(direction="down", predicates=()),)), "auto":
            return Execution(execution.snapshot, replace(execution.request, engine="stream"), execution.prepared)
    return execution


def _cut(rows: list[Row]) -> Iterator[list[Row]]:
    """Rows with many nodes may follow rows with few, for which the batch has grown."""
    if len(rows) > 1 and sum([row[MAXORDER] - row[ORDER] for row in rows]) > _CELLS * GAP:
        yield from _cut(rows[: len(rows) // 2])
        yield from _cut(rows[len(rows) // 2 :])
    else:
        yield rows


class _Gatherer:
    def __init__(self, snapshot: Snapshot, shape: Shape, wanted: Sequence[int]) -> None:
        self._snapshot, self._catalog, self._shape, self._wanted = snapshot, snapshot.catalog, shape, wanted
        self._with_text = set(wanted)
        self._needed = {above for index in wanted for above in shape.lineage(index)}
        self._owning = {shape.branches[index].parent for index in self._needed}
        self._places: dict[int, list[tuple[int, list[Place]]]] = {}
        self._navigator = Navigator(snapshot)

    def in_parts(self, rows: list[Row]) -> Iterator[tuple[list[Row], list[Cells], int]]:
        """Yield the rows with their columns and characters: all at once, or a few at a time if their texts are long."""
        try:
            columns, characters = self._columns(rows, None if len(rows) == 1 else _MOST_CHARACTERS)
        except TooMuchTextError as error:
            step = max(min(len(rows) * _CHARACTERS // error.characters, len(rows) // 2), 1)
        else:
            yield rows, columns, characters
            return
        for start in range(0, len(rows), step):
            yield from self.in_parts(rows[start : start + step])

    def _columns(self, rows: list[Row], most_characters: int | None) -> tuple[list[Cells], int]:
        """The columns, and how many characters were read for them. Rows may nest, but not those of one path."""
        paths = [row[PATHID] for row in rows]
        if len(set(paths)) == 1:
            return self._on_one_path(rows, most_characters)
        by_path = sorted(range(len(rows)), key=paths.__getitem__)
        groups: dict[int, list[Row]] = {}
        for index in by_path:
            groups.setdefault(paths[index], []).append(rows[index])
        parts, characters = [], 0
        for group in groups.values():
            columns, read = self._on_one_path(group, most_characters)
            parts.append(columns)
            characters += read
            if most_characters is not None and characters > most_characters:
                raise TooMuchTextError(characters)
        back = sorted(range(len(rows)), key=by_path.__getitem__)
        joined = (list(chain.from_iterable(pieces)) for pieces in zip(*parts, strict=True))
        return [list(map(column.__getitem__, back)) for column in joined], characters

    def _on_one_path(self, rows: list[Row], most_characters: int | None) -> tuple[list[Cells], int]:
        catalog, branches, pathid = self._catalog, self._shape.branches, rows[0][PATHID]
        if pathid not in self._places:
            found = self._shape.places(catalog, pathid)
            self._places[pathid] = [(index, found[index]) for index in sorted(found) if index in self._needed]
        is_element = catalog.table(pathid) == "Element"
        stretch = ColumnReader(self._snapshot, rows, most_characters) if is_element or self._places[pathid] else None
        texts: Cells = []
        if 0 in self._with_text and stretch and is_element:
            [texts] = stretch.read(pathid, [branches[0].reading or "text"])
        elif 0 in self._with_text:
            is_whole = branches[0].reading == "text" or not catalog.children(pathid)
            texts = self._string_values(rows, most_characters) if is_whole else [None] * len(rows)
        orders: list[Any] = [row[ORDER] for row in rows]
        nodes, on_path = {0: _Nodes(len(rows), orders, texts, None)}, {pathid: orders}
        for index, places in self._places[pathid]:
            if stretch and (parent := nodes.get(branches[index].parent)):
                read = self._read(stretch, index, places, parent, on_path)
                nodes.update({index: read} if read.size else {})
        characters = stretch.characters if stretch else sum(len(text or "") for text in texts)
        return self._lifted(nodes), characters

    def _string_values(self, rows: list[Row], most_characters: int | None) -> Cells:
        texts, characters = [], 0
        for text in map(self._navigator.string_value, rows):
            texts.append(text)
            characters += len(text)
            if most_characters is not None and characters > most_characters:
                raise TooMuchTextError(characters * len(rows) // len(texts))
        return texts

    def _read(
        self, stretch: ColumnReader, index: int, places: list[Place], parent: _Nodes, on_path: dict[int, list[int]]
    ) -> _Nodes:
        """`on_path` has the orders of the nodes on each path that may own others, and is added to."""
        catalog, branch = self._catalog, self._shape.branches[index]
        text = [branch.reading or "text"] if index in self._with_text else []
        order = ["order"] if index in self._owning or len(places) > 1 else []
        if len(places) == 1 and not branch.repeats:
            pathid, owner = places[0]
            if catalog.requires(owner, pathid) and len(on_path.get(owner, ())) == parent.size:
                lists = stretch.read(pathid, order + text)
                on_path[pathid] = lists[0] if order else []
                return _Nodes(parent.size, on_path[pathid], lists[-1] if text else [], None)
        orders: list[int] = []
        owners: list[int] = []
        texts: Cells = []
        for pathid, owner in sorted(places):
            is_child = catalog[pathid].parent == owner
            if is_child and not on_path.get(owner):
                continue
            parents, *lists = stretch.read(pathid, ["parent", *order, *text])
            on_path[pathid] = lists[0] if order else []
            orders += on_path[pathid]
            texts += lists[-1] if text else ()
            owners += parents if is_child else [on_path[owner][bisect_right(on_path[owner], p) - 1] for p in parents]
        if len(places) > 1:
            ranks = sorted(range(len(orders)), key=orders.__getitem__)
            orders, owners, texts = (each and list(map(each.__getitem__, ranks)) for each in (orders, owners, texts))
        if not owners:
            return _Nodes(0, [], [], [])
        position = dict(zip(parent.orders, range(parent.size), strict=True))
        return _Nodes(len(owners), orders, texts, list(map(position.__getitem__, owners)))

    def _lifted(self, nodes: dict[int, _Nodes]) -> list[Cells]:
        """Carry each wanted branch's texts up to the rows, making a list at each branch that repeats."""
        branches, columns = self._shape.branches, []
        lifts: dict[int, Callable[[Cells], Cells]] = {}
        for wanted in self._wanted:
            cells, is_list = nodes[wanted].texts if wanted in nodes else [], False
            for index in self._shape.lineage(wanted):
                branch = branches[index]
                is_list = is_list or branch.repeats
                if not (parent := nodes.get(branch.parent)):
                    continue
                if index not in nodes:
                    cells = [[] for _ in range(parent.size)] if is_list else [None] * parent.size
                elif (owners := nodes[index].owners) is not None:
                    if index not in lifts:
                        lifts[index] = (_grouper if branch.repeats else _spreader)(owners, parent.size)
                    cells = lifts[index](cells)
                    if is_list and not branch.repeats:
                        cells = [[] if cell is None else cell for cell in cells]
            columns.append(cells)
        return columns


def _spreader(owners: list[int], size: int) -> Callable[[Cells], Cells]:
    sources = list(map(dict(zip(owners, range(len(owners)), strict=True)).get, range(size), repeat(-1)))
    return lambda cells: list(map([*cells, None].__getitem__, sources))


def _grouper(owners: list[int], size: int) -> Callable[[Cells], Cells]:
    """The owners come out of order only where they nest."""
    ends = list(accumulate(map(Counter(owners).get, range(size), repeat(0))))

    def grouped(cells: Cells) -> Cells:
        return [cells[start:end] for start, end in zip([0, *ends], ends, strict=False)]

    if owners == sorted(owners):
        return grouped
    ranks = sorted(range(len(owners)), key=owners.__getitem__)
    return lambda cells: grouped(list(map(cells.__getitem__, ranks)))
