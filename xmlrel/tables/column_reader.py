"""Read the columns of a name tree for a batch of rows at once.

Each label path under the rows is read with one statement, which gives the texts of all its nodes in the batch. Those
are then carried up the tree, and grouped into lists at each branch that repeats, until there is one cell for each row.
The work on each node is left to `map` and to slices, because a Python loop over the nodes would take most of the time.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import accumulate, chain, islice, pairwise, repeat
from typing import Any, NamedTuple, TypeVar

from xmlrel.model import GAP, MAXORDER, ORDER, PATHID, Row
from xmlrel.plan.nodes import Hop, Route
from xmlrel.query.execution import Execution
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.columns import ColumnReader, TooMuchTextError
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.tables.name_tree import ROW_BRANCH, BranchPath, NameTree
from xmlrel.tables.table import BATCH_GROWTH
from xmlrel.xpath.syntax import Root

T = TypeVar("T")
_ColumnCells = list[Any]
_Regrouper = Callable[[_ColumnCells], _ColumnCells]
"""Turns a cell for each node of a branch into a cell for each node of the parent branch."""

_FIRST_BATCH_ROWS = 16
"""The first batch is small, so that the first row comes soon."""
_MAX_BATCH_ROWS = 2048
_TARGET_BATCH_CELLS = 500_000
_TARGET_BATCH_CHARACTERS = 2_000_000
"""With `_TARGET_BATCH_CELLS`, what a batch should hold at most. More spares statements, and takes memory."""
_MAX_BATCH_CHARACTERS = 8 * _TARGET_BATCH_CHARACTERS
"""A batch's size is guessed from the one before. One that turns out to hold more than this is read in parts."""


class _BranchNodes(NamedTuple):
    """One branch's nodes under a batch of rows, in document order. A list that nothing needs is left empty."""

    size: int
    orders: list[int]
    texts: _ColumnCells
    owners: list[int] | None
    """For each node, the index of its ancestor among the nodes of the parent branch. None if they are one to one."""


class _PathNodes(NamedTuple):
    """One path's nodes under a batch of rows, in document order. A list that nothing needs is left empty."""

    parent_orders: list[int]
    orders: list[int]
    texts: _ColumnCells


def read_branch_columns(
    execution: Execution, limit: int | None, tree: NameTree, branches: Sequence[int]
) -> Iterator[tuple[list[Row], list[_ColumnCells]]]:
    """Yield the rows of a query a batch at a time, each batch with a column of cells for each of `branches`."""
    reader = _BatchReader(execution.snapshot, tree, branches)
    rows = _on_cursors_if_simple(execution).rows(limit) if execution.paths else iter(())
    max_rows = max(min(_MAX_BATCH_ROWS, _TARGET_BATCH_CELLS // max(len(branches), 1)), 1)
    batch_rows = _FIRST_BATCH_ROWS
    while batch := list(islice(rows, batch_rows)):
        batch_characters = 0
        for part in _split_by_node_count(batch):
            for part_rows, columns, characters in reader.read(part):
                batch_characters += characters
                yield part_rows, columns
        rows_that_fit = batch_rows * _TARGET_BATCH_CHARACTERS // (batch_characters + 1)
        batch_rows = max(min(batch_rows * BATCH_GROWTH, max_rows, rows_that_fit), 1)


def _on_cursors_if_simple(execution: Execution) -> Execution:
    """Return an execution that uses the stream engine if the rows are whole paths and no engine was asked for.

    A cursor reads whole paths as fast as a statement does, and spares importing the SQL compiler.
    """
    match execution.plan, execution.request.engine:
        case Route(Root(), (Hop(direction="down", predicates=()),)), "auto":
            return Execution(execution.snapshot, replace(execution.request, engine="stream"), execution.prepared)
    return execution


def _split_by_node_count(rows: list[Row]) -> Iterator[list[Row]]:
    """Yield a batch in parts that have a bounded number of nodes under them.

    Rows with many nodes may follow rows with few, for which the batch has grown.
    """
    if len(rows) > 1 and sum([row[MAXORDER] - row[ORDER] for row in rows]) > _TARGET_BATCH_CELLS * GAP:
        half = len(rows) // 2
        yield from _split_by_node_count(rows[:half])
        yield from _split_by_node_count(rows[half:])
    else:
        yield rows


class _BatchReader:
    """Reads the columns of some branches from one snapshot, for one batch of rows after another."""

    def __init__(self, snapshot: Snapshot, tree: NameTree, column_branches: Sequence[int]) -> None:
        self._snapshot = snapshot
        self._catalog = snapshot.catalog
        self._navigator = Navigator(snapshot)
        self._tree = tree
        self._column_branches = column_branches
        self._branches_with_text = set(column_branches)
        self._branches_to_read = {above for index in column_branches for above in tree.lineage(index)}
        self._parent_branches = {tree.branches[index].parent for index in self._branches_to_read}
        self._paths_by_row_path: dict[int, dict[int, list[BranchPath]]] = {}

    def read(self, rows: list[Row]) -> Iterator[tuple[list[Row], list[_ColumnCells], int]]:
        """Yield the rows, their columns and the characters read: at once, or in parts if the texts are long."""
        max_characters = None if len(rows) == 1 else _MAX_BATCH_CHARACTERS
        try:
            columns, characters = self._read_columns(rows, max_characters)
        except TooMuchTextError as error:
            rows_that_fit = len(rows) * _TARGET_BATCH_CHARACTERS // error.characters
            part_rows = max(min(rows_that_fit, len(rows) // 2), 1)
        else:
            yield rows, columns, characters
            return
        for start in range(0, len(rows), part_rows):
            yield from self.read(rows[start : start + part_rows])

    def _read_columns(self, rows: list[Row], max_characters: int | None) -> tuple[list[_ColumnCells], int]:
        """Return the columns of some rows, and how many characters were read for them.

        Rows may nest, but those of one path never do. So each path's rows are read apart, and then put back in order.
        """
        pathids = [row[PATHID] for row in rows]
        if len(set(pathids)) == 1:
            return self._read_rows_of_one_path(rows, max_characters)
        by_path = _sorting_indexes(pathids)
        groups: dict[int, list[Row]] = {}
        for index in by_path:
            groups.setdefault(pathids[index], []).append(rows[index])
        columns_of_groups = []
        characters = 0
        for group in groups.values():
            columns, group_characters = self._read_rows_of_one_path(group, max_characters)
            columns_of_groups.append(columns)
            characters += group_characters
            if max_characters is not None and characters > max_characters:
                raise TooMuchTextError(characters)
        in_row_order = _sorting_indexes(by_path)
        joined_columns = (list(chain.from_iterable(parts)) for parts in zip(*columns_of_groups, strict=True))
        return [_pick(column, in_row_order) for column in joined_columns], characters

    def _read_rows_of_one_path(self, rows: list[Row], max_characters: int | None) -> tuple[list[_ColumnCells], int]:
        row_path = rows[0][PATHID]
        paths_by_branch = self._paths_under(row_path)
        is_element = self._catalog.table(row_path) == "Element"
        reader = ColumnReader(self._snapshot, rows, max_characters) if is_element or paths_by_branch else None
        row_texts: _ColumnCells = []
        if ROW_BRANCH in self._branches_with_text:
            row_texts = self._row_texts(rows, reader if is_element else None, max_characters)
        row_orders: list[Any] = [row[ORDER] for row in rows]
        nodes = {ROW_BRANCH: _BranchNodes(len(rows), row_orders, row_texts, owners=None)}
        if reader is None:
            return self._cells_by_row(nodes), sum(len(text or "") for text in row_texts)

        orders_by_path = {row_path: row_orders}
        for index, paths in paths_by_branch.items():
            parent_nodes = nodes.get(self._tree.branches[index].parent)
            if parent_nodes is None:
                continue
            branch_nodes = self._read_branch(reader, index, paths, parent_nodes, orders_by_path)
            if branch_nodes is not None:
                nodes[index] = branch_nodes
        return self._cells_by_row(nodes), reader.characters

    def _paths_under(self, row_path: int) -> dict[int, list[BranchPath]]:
        """Return the paths to read under one path of rows, by their branches, with parents before their children."""
        if row_path not in self._paths_by_row_path:
            paths = self._tree.paths_by_branch(self._catalog, row_path)
            to_read = sorted(self._branches_to_read.intersection(paths))
            self._paths_by_row_path[row_path] = {index: paths[index] for index in to_read}
        return self._paths_by_row_path[row_path]

    def _row_texts(self, rows: list[Row], reader: ColumnReader | None, max_characters: int | None) -> _ColumnCells:
        """Return the text of each row. `reader` is given if the rows are elements, and other nodes are read singly."""
        row_path = rows[0][PATHID]
        text_kind = self._tree.branches[ROW_BRANCH].text_kind
        if reader is not None:
            [texts] = reader.read(row_path, [text_kind or "text"])
            return texts
        if text_kind != "text" and self._catalog.children(row_path):  # A document has no text of its own.
            return [None] * len(rows)
        texts = []
        characters = 0
        for text in map(self._navigator.string_value, rows):
            texts.append(text)
            characters += len(text)
            if max_characters is not None and characters > max_characters:
                expected_in_all = characters * len(rows) // len(texts)
                raise TooMuchTextError(expected_in_all)
        return texts

    def _read_branch(
        self,
        reader: ColumnReader,
        index: int,
        paths: list[BranchPath],
        parent_nodes: _BranchNodes,
        orders_by_path: dict[int, list[int]],
    ) -> _BranchNodes | None:
        """Return the nodes of a branch under the batch, or None if there are none.

        `orders_by_path` has the orders of the nodes on each path that was read before, and this branch's are added.
        """
        needs_orders = index in self._parent_branches or len(paths) > 1
        if len(paths) == 1 and not self._tree.branches[index].repeats:
            [(pathid, owner)] = paths
            is_in_every_owner = self._catalog.requires(owner, pathid)
            if is_in_every_owner and len(orders_by_path.get(owner, ())) == parent_nodes.size:
                nodes = self._read_path(reader, index, pathid, with_parents=False, with_orders=needs_orders)
                orders_by_path[pathid] = nodes.orders
                return _BranchNodes(parent_nodes.size, nodes.orders, nodes.texts, owners=None)

        orders: list[int] = []
        owner_orders: list[int] = []
        texts: _ColumnCells = []
        for pathid, owner in sorted(paths):
            is_child_of_owner = self._catalog[pathid].parent == owner
            if is_child_of_owner and not orders_by_path.get(owner):
                continue
            nodes = self._read_path(reader, index, pathid, with_parents=True, with_orders=needs_orders)
            orders_by_path[pathid] = nodes.orders
            orders += nodes.orders
            texts += nodes.texts
            if is_child_of_owner:
                owner_orders += nodes.parent_orders
            elif nodes.parent_orders:  # The markup is recursive. The owner is the last that begins before the node.
                candidates = orders_by_path[owner]
                owner_orders += [candidates[bisect_right(candidates, order) - 1] for order in nodes.parent_orders]
        if not owner_orders:
            return None
        if len(paths) > 1:
            in_document_order = _sorting_indexes(orders)
            orders = _pick(orders, in_document_order)
            owner_orders = _pick(owner_orders, in_document_order)
            texts = _pick(texts, in_document_order) if texts else []
        owner_indexes = dict(zip(parent_nodes.orders, range(parent_nodes.size), strict=True))
        owners = list(map(owner_indexes.__getitem__, owner_orders))
        return _BranchNodes(len(owners), orders, texts, owners)

    def _read_path(
        self, reader: ColumnReader, index: int, pathid: int, *, with_parents: bool, with_orders: bool
    ) -> _PathNodes:
        """Read the nodes of one path of a branch. Their texts are read only if the branch has a column."""
        text_kind = self._tree.branches[index].text_kind or "text"
        fields: list[str] = []
        if with_parents:
            fields.append("parent")
        if with_orders:
            fields.append("order")
        if index in self._branches_with_text:
            fields.append(text_kind)
        values = dict(zip(fields, reader.read(pathid, fields), strict=True))
        return _PathNodes(values.get("parent", []), values.get("order", []), values.get(text_kind, []))

    def _cells_by_row(self, nodes: dict[int, _BranchNodes]) -> list[_ColumnCells]:
        """Carry each column's texts up the tree to the rows, making a list at each branch that repeats."""
        regroupers = self._regroupers(nodes)
        columns = []
        for column_branch in self._column_branches:
            cells = nodes[column_branch].texts if column_branch in nodes else []
            cells_are_lists = False
            for index in self._tree.lineage(column_branch):
                branch = self._tree.branches[index]
                cells_are_lists = cells_are_lists or branch.repeats
                if branch.parent not in nodes:
                    continue
                if index not in nodes:
                    parent_count = nodes[branch.parent].size
                    cells = [[] for _ in range(parent_count)] if cells_are_lists else [None] * parent_count
                elif index in regroupers:
                    cells = regroupers[index](cells)
                    if cells_are_lists and not branch.repeats:
                        cells = [[] if cell is None else cell for cell in cells]
            columns.append(cells)
        return columns

    def _regroupers(self, nodes: dict[int, _BranchNodes]) -> dict[int, _Regrouper]:
        """Return a regrouper for each branch whose nodes are not one to one with those of its parent."""
        regroupers = {}
        for index, branch_nodes in nodes.items():
            if branch_nodes.owners is not None:
                branch = self._tree.branches[index]
                make_regrouper = _list_per_owner if branch.repeats else _cell_per_owner
                regroupers[index] = make_regrouper(branch_nodes.owners, nodes[branch.parent].size)
        return regroupers


def _cell_per_owner(owners: list[int], owner_count: int) -> _Regrouper:
    """Return a regrouper that gives each owner the cell of its one node, or None if it has none."""
    node_of_owner = dict(zip(owners, range(len(owners)), strict=True))
    last = -1  # The None that is put after the cells.
    sources = list(map(node_of_owner.get, range(owner_count), repeat(last)))
    return lambda cells: _pick([*cells, None], sources)


def _list_per_owner(owners: list[int], owner_count: int) -> _Regrouper:
    """Return a regrouper that gives each owner a list of the cells of its nodes."""
    list_lengths = map(Counter(owners).get, range(owner_count), repeat(0))
    boundaries = list(accumulate(list_lengths, initial=0))

    def sliced(cells: _ColumnCells) -> _ColumnCells:
        return [cells[start:end] for start, end in pairwise(boundaries)]

    if owners == sorted(owners):
        return sliced
    by_owner = _sorting_indexes(owners)  # Owners come out of order only where they nest.
    return lambda cells: sliced(_pick(cells, by_owner))


def _sorting_indexes(keys: Sequence[int]) -> list[int]:
    """Return the indexes of some keys, in the order of the keys. Equal keys keep their order."""
    return sorted(range(len(keys)), key=keys.__getitem__)


def _pick(items: Sequence[T], indexes: Sequence[int]) -> list[T]:
    return list(map(items.__getitem__, indexes))
