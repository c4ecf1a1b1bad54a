"""Rows and columns out of XPath."""

import json
import math
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, Generic, NamedTuple, Self, TypeVar

from xmlrel.errors import SeveralMatchesWarning, UsageError
from xmlrel.model import NOT_XML_CHARACTER
from xmlrel.plan.links import Paths
from xmlrel.plan.nodes import Column
from xmlrel.query.arguments import one_or_many, string
from xmlrel.query.execution import Execution, Places
from xmlrel.query.planner import plan_expression
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.summaries import count_branches
from xmlrel.storage.writes import user_tables
from xmlrel.xpath.analysis import item_type, kind_of, type_of
from xmlrel.xpath.printer import show
from xmlrel.xpath.syntax import Expr, Literal
from xmlrel.xpath.values import to_string

T = TypeVar("T")
Columns = Mapping[str, str] | Iterable[str]


class Rows(Iterator[T], Generic[T]):
    """An iterator of rows that also knows the names of their `columns`, even when there are no rows."""

    def __init__(self, columns: Sequence[str], rows: Iterator[T]) -> None:
        self.columns, self._rows = list(columns), rows

    @classmethod
    def from_headed(cls, headed: Iterator[Any]) -> Self:
        """From a generator that yields the names first, so that any error in the request is raised now."""
        return cls(next(headed), headed)

    def __iter__(self) -> Iterator[T]:
        return self._rows

    def __next__(self) -> T:
        return next(self._rows)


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
    names = [spec.name for spec in specs]
    if bad := [name for name in names if not name or names.count(name) > 1 or NOT_XML_CHARACTER.search(name)]:
        raise UsageError(f"each column needs a name of its own, as NAME=XPATH; {bad[0]!r} is not one")
    return specs


def default_columns(catalog: Catalog, rows: Paths, branches: Callable[[int], int]) -> list[ColumnSpec]:
    """The rows' attributes and leaf children, as lists where they repeat, and their own text if they are leaves.

    `branches` is `count_branches` over the whole store. It is asked only when the catalog's counts cannot decide.
    """

    def is_leaf(pathid: int) -> bool:
        """A title is still a leaf if fewer than half of the titles have markup in them, however long they are."""
        holders = [catalog[child].parents for child in catalog.children(pathid) if catalog.table(child) == "Element"]
        half = catalog[pathid].nodes / 2
        if not holders:
            return True
        if not has_text(pathid) or max(holders) >= half:
            return False
        return min(sum(holders), catalog[pathid].spilled) < half or branches(pathid) < half

    def has_text(pathid: int) -> bool:
        return not catalog.text_paths.isdisjoint(catalog.children(pathid))

    repeats: dict[tuple[str, str], bool] = {}
    for child in sorted(child for row in rows for child in catalog.children(row)):
        if catalog.table(child) != "Value" and is_leaf(child):
            key = (catalog.table(child), catalog.label(child).name)
            repeats[key] = repeats.get(key, False) or catalog[child].nodes > catalog[child].parents
    elements = {name.lower() for table, name in repeats if table == "Element"}
    specs = [
        ColumnSpec(
            ("@" if sign and name.lower() in elements else "") + name,
            f"{sign}*[name() = {show(Literal(name))}]",
            is_list,
        )
        for (table, name), is_list in sorted(repeats.items(), key=lambda item: item[0][0])
        for sign in ["@" if table == "Attribute" else ""]
    ]
    if not specs or any(has_text(row) and is_leaf(row) for row in rows):
        specs.append(ColumnSpec("text()" if any(spec.name.lower() == "text" for spec in specs) else "text", ".", False))
    return specs


def specs_for(execution: Execution, columns: Columns | None) -> list[ColumnSpec]:
    require_nodes(execution.plan)
    snapshot = execution.snapshot
    return column_specs(columns or ()) or default_columns(
        snapshot.catalog, execution.paths, partial(count_branches, snapshot)
    )


def require_nodes(rows: Expr) -> None:
    if (kind := type_of(rows)) != "node-set":
        given = "values" if kind in ("item", "sequence") else f"a {kind}"
        raise UsageError(f"the rows of a table are nodes, and this XPath gives {given}")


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
    places: Places | None = None,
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


def write_table(connection: Connection, name: str, execution: Execution, columns: Columns | None, replace: bool) -> int:
    """Make an ordinary SQL table, lists as JSON text. Return how many rows it has."""
    specs = specs_for(execution, columns)
    planned = plan_columns(execution, specs)
    kinds = ["string" if column.is_list else item_type(column.plan) for column in planned]
    typed = [(spec.name, kind) for spec, kind in zip(specs, kinds, strict=True)]
    user_tables.create(connection, string("the name of a table", name), typed, replace)
    rows = records(execution, specs, planned, warn_once(specs))  # SQLite drops no table while a query is running.
    mixed = [spec.name for spec, c in zip(specs, planned, strict=True) if kind_of(c.plan) == "mixed" and not c.is_list]
    if mixed:
        rows = (row | {key: to_string(row[key]) for key in mixed if row[key] is not None} for row in rows)
    values = ([_json_array(v) if isinstance(v, list) else v for v in row.values()] for row in rows)
    return user_tables.fill(connection, name, len(specs), values)


def _json_array(values: list[Any]) -> str:
    """JSON has no infinities, so they are text, as the commands print them."""
    spelled = [to_string(value) if isinstance(value, float) and math.isinf(value) else value for value in values]
    return json.dumps(spelled, ensure_ascii=False, allow_nan=False)
