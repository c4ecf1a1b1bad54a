"""Guess a document's records from the counts of its paths, and write the commands that show them."""

import math
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import xmlrel
from xmlrel.storage.file.catalog import Catalog
from xmlrel.tables.path_facts import repeats_in_parent

_MAX_LEVELS = 8
"""Levels searched for records. Recursive documents have a great many paths below this."""
_MAX_COUNTED_OCCURRENCES = 50
"""More occurrences than this make an element no more like a record, or its parts would outdo it."""
_MIN_NODES_PER_RECORD = 2.5
"""An element has several fields if it is this many elements and attributes on average, itself included."""
_WRAPPER_SHARE = 0.95
"""An element only groups records if they are this much of it."""
_PLAIN_RECORD_FACTOR = 4
"""An element without several fields is a candidate if it outweighs every other candidate this many times."""
_USUAL_RECORD_NAMES = ("item", "entry", "record", "row")
_MAX_USUAL_RECORD_DEPTH = 2
_COLLECTION_SUFFIXES = ("s", "es", "set", "list")
_MIN_NAMES_SHARING_AN_ATTRIBUTE = 10
_KEY_ATTRIBUTES = ("k", "key", "name")
_VALUE_ATTRIBUTES = ("v", "value")


class _Records(NamedTuple):
    """A guess at the records of a document."""

    xpath: str
    table_arguments: list[str]
    """The arguments of `xmlrel table` that give their columns."""


def suggested_commands(store: xmlrel.Store, store_name: str, document: str) -> list[str]:
    """Return a `query` and a `table` command that show the records of a document, ready for a shell."""
    catalog = store._catalog()
    root_expression = store.query("/*", documents=document, engine="stream").first().path
    roots = (pathid for pathid, info in catalog.items() if info.depth == 0)
    root = next(pathid for pathid in roots if catalog.expression(pathid) == root_expression)
    records = _RecordGuesser(catalog, root).guess()
    store_and_rows = f"{shlex.quote(store_name)} '{records.xpath}'"  # No name in XML has a quote.
    return [
        f"xmlrel query {store_and_rows} --limit 3",
        f"xmlrel table {store_and_rows} {shlex.join(records.table_arguments)} --types --limit 3",
    ]


class _RecordGuesser:
    """Judges the element paths under one root. A path's weight is the elements and attributes on it and below it."""

    def __init__(self, catalog: Catalog, root: int) -> None:
        self._catalog = catalog
        self._root = root
        self._paths = [root]
        for path in self._paths:  # The list grows as it is read, breadth first.
            if catalog[path].depth + 1 < _MAX_LEVELS:
                self._paths += self._children(path, "Element").values()
        self._weights: Counter[int] = Counter()
        for path in reversed(self._paths):
            self._weights[path] += catalog.count([path, *self._children(path, "Attribute").values()])
            self._weights[self._parent(path)] += self._weights[path]

    def guess(self) -> _Records:
        """Return the likeliest records, which are the root element itself if nothing repeats."""
        if records := self._property_list_records():
            return records
        best = self._named_by_root() or self._heaviest_candidate()
        weight_to_beat = self._weights[self._root] / 2
        if best != self._root:
            weight_to_beat = max(weight_to_beat, self._weights[best])
        attribute, weight = self._shared_attribute()
        if weight > weight_to_beat:
            xpath = f"{self._catalog.expression(self._root)}/*[@{attribute}]"
            return _Records(xpath, ["element=name()", "--flatten"])
        return _Records(self._xpath(best), ["--flatten", *self._pivot_arguments(best)])

    def _property_list_records(self) -> _Records | None:
        """Return the dictionaries that have the most keys, if the document is a property list."""
        key_paths = [path for path in self._paths if self._name(path) == "key"]
        if self._name(self._root) != "plist" or not key_paths:
            return None
        commonest_keys = max(key_paths, key=lambda path: self._catalog[path].nodes)
        return _Records(self._xpath(self._parent(commonest_keys)), ["--pivot", "key", ".", "following-sibling::*[1]"])

    def _named_by_root(self) -> int | None:
        """Return the child that the root is named after, as `books` or `ArticleSet` is, even if there is only one."""
        root_name = self._name(self._root).lower()
        for name, path in self._children(self._root, "Element").items():
            if root_name.removeprefix(name.lower()) in _COLLECTION_SUFFIXES:
                return path
        return None

    def _heaviest_candidate(self) -> int:
        """Return a path that repeats, has several fields and makes up much of the document, but is no mere group."""
        weights = self._weights
        repeated = self._repeated_paths()
        with_fields = [path for path in repeated if weights[path] >= _MIN_NODES_PER_RECORD * self._catalog[path].nodes]
        wrappers = self._wrappers_of(with_fields)
        candidates = [path for path in with_fields if path not in wrappers]
        candidates += filter(self._has_usual_name, self._paths)
        plain_threshold = _PLAIN_RECORD_FACTOR * max((weights[path] for path in candidates), default=0)
        candidates += [path for path in repeated if path not in wrappers and weights[path] > plain_threshold]
        return max(candidates, key=self._score, default=self._root)

    def _repeated_paths(self) -> list[int]:
        """Return the paths that repeat. Pairs of a key and a value count only if nothing else repeats."""
        repeated = [path for path in self._paths if path != self._root and repeats_in_parent(self._catalog, path)]
        return [path for path in repeated if not self._key_and_value(path)] or repeated

    def _wrappers_of(self, paths: list[int]) -> set[int]:
        """Return the ancestors that hold next to nothing but one of some paths."""
        wrappers = set()
        for path in paths:
            for ancestor in self._catalog.lineage(self._parent(path)):
                if self._weights[path] >= _WRAPPER_SHARE * self._weights[ancestor]:
                    wrappers.add(ancestor)
        return wrappers

    def _has_usual_name(self, path: int) -> bool:
        return self._name(path) in _USUAL_RECORD_NAMES and self._catalog[path].depth <= _MAX_USUAL_RECORD_DEPTH

    def _score(self, path: int) -> float:
        occurrences = min(self._catalog[path].nodes, _MAX_COUNTED_OCCURRENCES)
        return self._weights[path] * math.log(1 + occurrences)

    def _shared_attribute(self) -> tuple[str, int]:
        """Return the attribute that many differently named leaves under the root share, and their weight, or 0.

        Records may each have a name of their own, as a financial report's facts do, and one attribute in common.
        """
        paths_by_attribute = defaultdict(list)
        for path in self._children(self._root, "Element").values():
            if not self._children(path, "Element"):
                for attribute in self._children(path, "Attribute"):
                    paths_by_attribute[attribute].append(path)
        weights = {
            attribute: sum(self._weights[path] for path in paths)
            for attribute, paths in paths_by_attribute.items()
            if len(paths) >= _MIN_NAMES_SHARING_AN_ATTRIBUTE
        }
        heaviest = max(weights, key=weights.__getitem__, default="")
        return heaviest, weights.get(heaviest, 0)

    def _pivot_arguments(self, record: int) -> Iterator[str]:
        """Yield a --pivot for the pairs among a record's children, or in a child that is there to hold them."""
        containers = {"": record}
        for name, path in self._children(record, "Element").items():
            if not repeats_in_parent(self._catalog, path):
                containers[f"{name}/"] = path
        for prefix, container in containers.items():
            for name, path in self._children(container, "Element").items():
                if key_and_value := self._key_and_value(path):
                    yield from ("--pivot", prefix + name, *key_and_value)

    def _key_and_value(self, path: int) -> tuple[str, str] | None:
        """Return the XPaths of the key and the value, if a repeated element is nothing but those."""
        if not repeats_in_parent(self._catalog, path) or self._children(path, "Element"):
            return None
        has_text = bool(self._children(path, "Value"))
        match sorted(self._children(path, "Attribute"), key=str.lower):
            case [key, value] if key.lower() in _KEY_ATTRIBUTES and value.lower() in _VALUE_ATTRIBUTES and not has_text:
                return f"@{key}", f"@{value}"
            case [key] if key.lower() in _KEY_ATTRIBUTES and has_text:
                return f"@{key}", "."
        return None

    def _xpath(self, path: int) -> str:
        """Return `//name` for a path, or the whole path if the store has that name elsewhere too."""
        local_name = self._catalog.label(path).local
        for other, info in self._catalog.items():
            if other != path and info.label.local == local_name and info.label.kind == "element":
                return self._catalog.expression(path)
        return f"//{self._name(path)}"

    def _children(self, path: int, table: str) -> dict[str, int]:
        """Return those child paths, by their names, whose nodes are stored in one table."""
        children = self._catalog.children(path)
        return {self._name(child): child for child in children if self._catalog.table(child) == table}

    def _name(self, path: int) -> str:
        return self._catalog.label(path).name

    def _parent(self, path: int) -> int:
        parent = self._catalog[path].parent
        assert parent is not None
        return parent
