"""Compile the columns of a table, which are read for each of its rows."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

from xmlrel.plan.nodes import Column
from xmlrel.stream.expressions import ExpressionCompiler
from xmlrel.stream.pipelines import Evaluator, Pipeline, Scope
from xmlrel.stream.positions import CONTEXT_NODE, Focus
from xmlrel.xpath.analysis import type_of


def cell_reader(
    engine: ExpressionCompiler, rows: Pipeline, columns: Sequence[Column], on_several: Callable[[int], None]
) -> Callable[[Focus], list[Any]]:
    """Return what gives the value of each column, for the focus of one of the rows.

    `on_several` is given the index of a column that is no list, whenever it has more values than the one it keeps.
    The engine must not be the one that finds the rows, since current() means something else there.
    """
    scope = Scope(rows.paths, rows.row_count)
    shared_values = engine.shared_values
    readers = [_column_reader(engine, column, scope, index, on_several) for index, column in enumerate(columns)]

    def read_cells(focus: Focus) -> list[Any]:
        shared_values.current = focus[CONTEXT_NODE]
        return [read(focus) for read in readers]

    return read_cells


def _column_reader(
    engine: ExpressionCompiler, column: Column, scope: Scope, index: int, on_several: Callable[[int], None]
) -> Evaluator:
    column_type = type_of(column.plan)
    if column_type not in ("node-set", "sequence"):
        return engine.convert(column.plan, scope, column_type)
    value_of: Callable[[Any], Any] = engine.navigator.string_value if column_type == "node-set" else lambda value: value
    if column.is_list:
        # Rows may share the cached tuple, so each gets a list of its own.
        values = engine.aggregates.reduce(column.plan, scope, lambda members: tuple(map(value_of, members)))
        return lambda focus: list(values(focus))

    def first_value(members: Iterator[Any]) -> Any:
        first = next(members, None)
        if next(members, None) is not None:
            on_several(index)
        return None if first is None else value_of(first)

    return engine.aggregates.reduce(column.plan, scope, first_value)
