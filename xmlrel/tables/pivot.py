"""A column for each distinct key of some items under the rows."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from xmlrel.errors import UsageError
from xmlrel.model import XML_SPACE
from xmlrel.plan.inference import states_of
from xmlrel.plan.links import Paths
from xmlrel.query.arguments import string
from xmlrel.query.columns import ColumnSpec, cell_kind
from xmlrel.query.request import Request
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.analysis import in_same_context, type_of
from xmlrel.xpath.syntax import Call, Context, Expr, Path

_COUNTABLE = ("node-set", "sequence", "item")
_OF_NAMES = ("name", "local-name", "namespace-uri")
_DOWNWARD = ("self", "child", "attribute", "descendant", "descendant-or-self")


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


def columns_to_lint(pivot: Pivot) -> list[ColumnSpec]:
    """The pivot as columns in which to look for traps and misspelt names."""
    items, key, value = pivot
    heading = f"`pivot={items!r}`"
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
        self.key_paths = keys or (own if _reads_own_text(key) else frozenset())
        self.nodes_read = _nodes_read(pivot, key, value)
        """XPaths, from a row, for the nodes whose text is a key or a value."""
        self._catalog, self._items, self._key, self._value = catalog, items, key, value
        first = _first(pivot.key, key)
        count = f"string(count({pivot.value}))" if type_of(value) in _COUNTABLE else "'1'"
        each = f"({pivot.value})" + (f"/{_text_of_value(catalog, values)}" if type_of(value) == "node-set" else "")
        self.spec = ColumnSpec("", f"({pivot.items})/(string({first}), {count}, {each})", True)
        """For each item: its key, how many values it has, and those."""
        self.kind = cell_kind(value)
        self._unnamed = pivot.items
        self.is_list: dict[str, bool] = {}
        """For each key, in the order in which they were seen, whether any row has it twice."""
        self._without_value: set[str] = set()

    @property
    def names(self) -> list[str]:
        """Items without a key, as event logs have, go under the XPath of the items."""
        return [key or self._unnamed for key in self.is_list]

    @property
    def hides_keys(self) -> bool:
        """Whether a row has a key without a value, in a column where that looks like a row without the key."""
        return any(not self.is_list[key] for key in self._without_value)

    def paths_read_whole(self, row: int) -> set[int]:
        """The paths on which, by the catalog alone, every node under a row of this path is a key or a value."""
        if not _selects_by_path(self._items):
            return set()
        catalog = self._catalog
        items = states_of(catalog, frozenset({row}), self._items)
        whole = set(states_of(catalog, items, self._value)) if _selects_by_path(self._value) else set()
        if _selects_by_path(self._key):
            for item in items:
                keys = states_of(catalog, frozenset({item}), self._key)
                if len(keys) == 1 and _occurs_once(catalog, min(keys), under=item):  # Only the first key is read.
                    whole |= keys
        return whole

    def see(self, cell: list[Any]) -> None:
        seen: set[str] = set()
        for key, values in _entries(cell):
            self.is_list[key] = self.is_list.get(key, False) or key in seen or len(values) > 1
            seen.add(key)
            if not values or values[0] is None:
                self._without_value.add(key)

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


def _first(xpath: str, tree: Expr) -> str:
    return f"({xpath})[1]" if type_of(tree) in _COUNTABLE else xpath


def _nodes_read(pivot: Pivot, key: Expr, value: Expr) -> list[str]:
    items = f"({pivot.items})"
    read = []
    if type_of(key) == "node-set":
        read.append(f"{items}/(({pivot.key})[1])")
    if type_of(value) == "node-set":
        read.append(f"{items}/({pivot.value})")
    for xpath, tree in ((pivot.key, key), (pivot.value, value)):
        if _reads_own_text(tree):
            read.append(f"{items}[string() = string({_first(xpath, tree)})]")
    return read or ["self::*[false()]"]


def _reads_own_text(expr: Expr) -> bool:
    """Whether an expression is worked out from the text of its context, as `text()` and `normalize-space()` are."""
    match expr:
        case Context():
            return False
        case Path(Context(), steps):
            return steps[-1].test.kind in ("text", None)
    parts = list(in_same_context(expr))
    paths = [part for part in parts if isinstance(part, Path) and isinstance(part.start, Context)]
    names = [part for part in parts if isinstance(part, Call) and part.name in _OF_NAMES]
    contexts = sum(isinstance(part, Context) for part in parts)
    not_for_text = len(paths) + sum(call.arguments == (Context(),) for call in names)
    return contexts > not_for_text or any(map(_reads_own_text, paths))


def _selects_by_path(expr: Expr) -> bool:
    """Whether an expression selects, under its context, either all the nodes of a label path or none."""
    match expr:
        case Path(Context(), steps):
            return all(step.axis in _DOWNWARD and not step.predicates for step in steps)
    return isinstance(expr, Context)


def _occurs_once(catalog: Catalog, pathid: int, *, under: int) -> bool:
    """Whether each node of the path `under` has at most one node of a path at or below it."""
    while pathid != under:
        if catalog[pathid].nodes > catalog[pathid].parents:
            return False
        pathid = catalog[pathid].parent or 0
    return True


def _text_of_value(catalog: Catalog, values: Paths) -> str:
    """A property list writes its booleans as `<true/>` and `<false/>`."""
    if any(catalog.table(path) == "Element" and catalog.label(path).name in ("true", "false") for path in values):
        return "(if (self::*[name() = 'true' or name() = 'false'][not(node())]) then name() else string())"
    return "string()"
