"""Rows and columns out of XPath."""

import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from xmlrel.errors import SeveralMatchesWarning, UsageError
from xmlrel.model import NOT_XML_CHARACTER
from xmlrel.plan.nodes import Column
from xmlrel.query.arguments import one_or_many, string
from xmlrel.query.execution import Execution, RowPositions
from xmlrel.query.planner import plan_expression
from xmlrel.xpath.analysis import item_type, kind_of, type_of
from xmlrel.xpath.syntax import Expr

Columns = Mapping[str, str] | Iterable[str]


class ColumnSpec(NamedTuple):
    """A column as it was asked for, before its XPath is planned."""

    name: str
    xpath: str
    is_list: bool


def column_specs(columns: Columns) -> list[ColumnSpec]:
    """Read `{"NAME": "XPATH"}` or `["NAME=XPATH"]`. `NAME[]` is a list column, and a bare XPath names itself."""
    if isinstance(columns, Mapping):
        pairs = [(string("the name of a column", name), string("an XPath", xpath)) for name, xpath in columns.items()]
    else:
        written = [string("a column", text) for text in one_or_many(columns)]
        named = [(re.fullmatch(r"""([^=\[\]()'"<>!]*(?:\[\])?)=(.*)""", text, re.DOTALL), text) for text in written]
        pairs = [(match[1].strip(), match[2]) if match else (text, text) for match, text in named]
    specs = [ColumnSpec(name.removesuffix("[]"), xpath, name.endswith("[]")) for name, xpath in pairs]
    names = Counter(spec.name for spec in specs)
    if bad := [name for name, uses in names.items() if not name or uses > 1 or NOT_XML_CHARACTER.search(name)]:
        raise UsageError(f"each column needs a name of its own, as NAME=XPATH; {bad[0]!r} is not one")
    return specs


def require_nodes(rows: Expr) -> None:
    if (kind := type_of(rows)) != "node-set":
        given = "values" if kind in ("item", "sequence") else f"a {kind}"
        raise UsageError(f"the rows of a table are nodes, and this XPath gives {given}")


def cell_kind(column: Expr) -> str:
    """`string`, `number` or `boolean` if all of a column's values are that, and else `mixed`."""
    return "mixed" if kind_of(column) == "mixed" else item_type(column)


def plan_columns(execution: Execution, specs: Sequence[ColumnSpec]) -> list[Column]:
    snapshot, request = execution.snapshot, execution.request
    trees = [request.checked(snapshot.catalog, spec.xpath) for spec in specs]
    return [
        Column(plan_expression(snapshot, tree, execution.paths)[0], s.is_list)
        for tree, s in zip(trees, specs, strict=True)
    ]


def records(
    execution: Execution,
    specs: Sequence[ColumnSpec],
    columns: Sequence[Column],
    on_several: Callable[[int], None],
    places: RowPositions | None = None,
) -> Iterator[dict[str, Any]]:
    """NaN is a missing value, so it becomes None."""
    names = [spec.name for spec in specs]
    numbers = [index for index, column in enumerate(columns) if kind_of(column.plan) in ("number", "mixed")]
    wrapped = [
        index
        for index, column in enumerate(columns)
        if column.is_list and type_of(column.plan) not in ("node-set", "sequence")
    ]

    def record(cells: list[Any]) -> dict[str, Any]:
        for index in numbers:
            if cells[index] != cells[index]:
                cells[index] = None
            elif isinstance(cells[index], list):
                cells[index] = [value if value == value else None for value in cells[index]]
        for index in wrapped:
            cells[index] = [] if cells[index] is None else [cells[index]]
        return dict(zip(names, cells, strict=True))

    return map(record, execution.cells(columns, on_several, places) if execution.paths else ())


def warn_once(specs: Sequence[ColumnSpec]) -> Callable[[int], None]:
    warned = set()

    def warn(index: int) -> None:
        if index not in warned:
            warned.add(index)
            name = specs[index].name
            message = f"column {name} matches several nodes in some rows, and has the first; {name}[]= would list them"
            warnings.warn(message, SeveralMatchesWarning, stacklevel=2)

    return warn
