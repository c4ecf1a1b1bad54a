"""The columns of a table, read for each of its rows."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from xmlrel.plan.nodes import Column
from xmlrel.stream.expressions import ExpressionCompiler
from xmlrel.stream.pipelines import Pipeline, Scope
from xmlrel.stream.positions import Focus
from xmlrel.xpath.analysis import type_of


def cell_reader(
    engine: ExpressionCompiler, rows: Pipeline, columns: Sequence[Column], on_several: Callable[[int], None]
) -> Callable[[Focus], list[Any]]:
    """The engine must not be the one that finds the rows, since current() means something else there."""
    scope, sharing = Scope(rows.paths, rows.rows), engine.sharing

    def first(index: int, read: Callable[[Any], Any], found: Iterator[Any]) -> Any:
        one = next(found, None)
        if next(found, None) is not None:
            on_several(index)
        return None if one is None else read(one)

    def reader(index: int, column: Column) -> Callable[..., Any]:
        if (kind := type_of(column.plan)) not in ("node-set", "sequence"):
            return engine.convert(column.plan, scope, kind)
        read: Callable[[Any], Any] = engine.navigator.string_value if kind == "node-set" else lambda value: value
        if not column.is_list:
            return engine.reduce(column.plan, scope, partial(first, index, read))
        values = engine.reduce(column.plan, scope, lambda found: tuple(map(read, found)))
        return lambda focus: list(values(focus))

    readers = [reader(index, column) for index, column in enumerate(columns)]

    def cells(focus: Focus) -> list[Any]:
        sharing.current = focus[0]
        return [read(focus) for read in readers]

    return cells
