"""The columns of a table, read for each of its rows."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from xmlrel.model import Row
from xmlrel.plan.nodes import Column
from xmlrel.stream.expressions import Expressions
from xmlrel.stream.nodesets import Pipeline, Scope
from xmlrel.xpath.analysis import type_of


def cell_reader(
    engine: Expressions, rows: Pipeline, columns: Sequence[Column], on_several: Callable[[int], None]
) -> Callable[[Row], list[Any]]:
    scope, string_value = Scope(rows.paths, rows.rows), engine.navigator.string_value

    def first(index: int, nodes: Iterator[Row]) -> str | None:
        node = next(nodes, None)
        if next(nodes, None):
            on_several(index)
        return None if node is None else string_value(node)

    def reader(index: int, column: Column) -> Callable[..., Any]:
        if (kind := type_of(column.plan)) != "node-set":
            return engine.convert(column.plan, scope, kind)
        if not column.is_list:
            return engine.reduce(column.plan, scope, partial(first, index))
        texts = engine.reduce(column.plan, scope, lambda nodes: tuple(map(string_value, nodes)))
        return lambda focus: list(texts(focus))

    readers = [reader(index, column) for index, column in enumerate(columns)]
    return lambda row: [read((row, 1, 1)) for read in readers]
