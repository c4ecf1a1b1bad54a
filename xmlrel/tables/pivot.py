"""A column for each distinct key of some items under the rows."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from xmlrel.errors import UsageError
from xmlrel.model import XML_SPACE
from xmlrel.plan.inference import states_of
from xmlrel.plan.links import Paths
from xmlrel.query.arguments import string
from xmlrel.query.request import Request
from xmlrel.query.tables import ColumnSpec, cell_kind
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.analysis import type_of

_COUNTABLE = ("node-set", "sequence", "item")


class Pivot(NamedTuple):
    """Three XPaths: the items, from a row; and the key and the value, from an item."""

    items: str
    key: str
    value: str


Pivots = Iterable[Sequence[str]]


def pivots_of(given: Pivots | None) -> list[Pivot]:
    triples: list[Any] = list(given) if isinstance(given, Iterable) else [] if given is None else [given]
    if len(triples) == 3 and all(isinstance(each, str) for each in triples) and not isinstance(given, str):
        triples = [triples]
    if not all(isinstance(each, tuple | list) and len(each) == 3 for each in triples):
        raise UsageError("a pivot is three XPaths, for the items, their key and their value: [('tag', '@k', '@v')]")
    return [Pivot(*(string("an XPath", xpath) for xpath in each)) for each in triples]


def advised(pivot: Pivot) -> list[ColumnSpec]:
    """The pivot as columns in which to look for traps and misspelt names."""
    items, key, value = pivot
    heading = f"--pivot {items}"
    return [ColumnSpec(heading, f"({items})/({key})", True), ColumnSpec(heading, f"({items})/({value})", True)]


class Pivoted:
    """One pivot of one table. It must `see` the cell of its `spec` in every row before it can `spread` any."""

    def __init__(self, pivot: Pivot, request: Request, catalog: Catalog, rows: Paths) -> None:
        items, key, value = (request.checked(catalog, xpath) for xpath in pivot)
        if type_of(items) != "node-set":
            raise UsageError(f"the items of a pivot are nodes, and {pivot.items} gives none")
        own = states_of(catalog, rows, items)
        keys, values = (states_of(catalog, own, e) if type_of(e) == "node-set" else frozenset() for e in (key, value))
        self.paths = own | keys | values
        """Those whose text may all be in the pivot's names and cells."""
        first = f"({pivot.key})[1]" if type_of(key) in _COUNTABLE else pivot.key
        count = f"string(count({pivot.value}))" if type_of(value) in _COUNTABLE else "'1'"
        each = f"({pivot.value})" + (f"/{_text_of_value(catalog, values)}" if type_of(value) == "node-set" else "")
        self.spec = ColumnSpec("", f"({pivot.items})/(string({first}), {count}, {each})", True)
        """For each item: its key, how many values it has, and those."""
        self.kind = cell_kind(value)
        self._unnamed = pivot.items
        self.is_list: dict[str, bool] = {}
        """For each key, in the order in which they were seen, whether any row has it twice."""

    @property
    def names(self) -> list[str]:
        """Items without a key, as event logs have, go under the XPath of the items."""
        return [key or self._unnamed for key in self.is_list]

    def see(self, cell: list[Any]) -> None:
        seen: set[str] = set()
        for key, values in _entries(cell):
            self.is_list[key] = self.is_list.get(key, False) or key in seen or len(values) > 1
            seen.add(key)

    def spread(self, cells: Sequence[list[Any]]) -> list[list[Any]]:
        columns: dict[str, list[Any]] = {
            key: [[] for _ in cells] if is_list else [None] * len(cells) for key, is_list in self.is_list.items()
        }
        for row, cell in enumerate(cells):
            for key, values in _entries(cell):
                if self.is_list[key]:
                    columns[key][row] += values or [None]
                elif values:
                    columns[key][row] = values[0]
        return list(columns.values())


def texts_in(cell: list[Any]) -> Iterator[Any]:
    """The keys and values of one row."""
    for key, values in _entries(cell):
        yield key
        yield from values


def _entries(cell: list[Any]) -> Iterator[tuple[str, list[Any]]]:
    at = 0
    while at < len(cell):
        end = at + 2 + int(cell[at + 1])
        yield cell[at] if cell[at].strip(XML_SPACE) else "", cell[at + 2 : end]
        at = end


def _text_of_value(catalog: Catalog, values: Paths) -> str:
    """A property list writes its booleans as `<true/>` and `<false/>`."""
    if any(catalog.table(path) == "Element" and catalog.label(path).name in ("true", "false") for path in values):
        return "(if (self::*[name() = 'true' or name() = 'false'][not(node())]) then name() else string())"
    return "string()"
