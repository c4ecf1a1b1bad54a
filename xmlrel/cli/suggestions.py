"""Guess a document's records from the counts of its paths, and write the commands that show them."""

import math
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator

import xmlrel
from xmlrel.storage.file.catalog import Catalog

_DEEPEST = 8
"""Levels searched for records. Recursive documents have a great many paths below this."""
_PLENTY = 50
"""More occurrences than this make an element no more like a record, or its parts would outdo it."""
_WRAPPER = 0.95
"""An element only groups records if they are this much of it."""
_USUAL_RECORDS = ("item", "entry", "record", "row")
_KEYS, _VALUES = ("k", "key", "name"), ("v", "value")


def suggestions(store: xmlrel.Store, name: str, document: str) -> list[str]:
    """A `query` and a `table` command for the store called `name`, ready for a shell."""
    catalog = store._catalog()
    written = store.query("/*", documents=document, engine="stream").first().path
    root = next(p for p, info in catalog.items() if info.depth == 0 and catalog.expression(p) == written)
    xpath, columns = _Shape(catalog, root).records()
    rows = f"{shlex.quote(name)} '{xpath}'"  # No name in XML has a quote.
    return [f"xmlrel query {rows} --limit 3", f"xmlrel table {rows} {shlex.join(columns)} --types --limit 3"]


class _Shape:
    """The element paths under one root, each with its weight: the elements and attributes on it and below it."""

    def __init__(self, catalog: Catalog, root: int) -> None:
        self.catalog, self.root = catalog, root
        self.paths = [root]
        for path in self.paths:
            if catalog[path].depth + 1 < _DEEPEST:
                self.paths += self._children(path, "Element").values()
        self.weight: Counter[int] = Counter()
        for path in reversed(self.paths):
            self.weight[path] += sum(catalog[p].nodes for p in (path, *self._children(path, "Attribute").values()))
            self.weight[self._parent(path)] += self.weight[path]

    def records(self) -> tuple[str, list[str]]:
        """The XPath of the records, and the arguments that give their columns."""
        if self._name(self.root) == "plist" and (keys := [p for p in self.paths if self._name(p) == "key"]):
            dictionary = self._parent(max(keys, key=lambda path: self.catalog[path].nodes))
            return self._xpath(dictionary), ["--pivot", "key", ".", "following-sibling::*[1]"]
        best = self._announced() or self._likeliest()
        attribute, weight = self._shared_attribute()
        if weight > max(self.weight[self.root] / 2, self.weight[best] * (best != self.root)):
            return f"{self.catalog.expression(self.root)}/*[@{attribute}]", ["element=name()", "--flatten"]
        return self._xpath(best), ["--flatten", *self._pivots(best)]

    def _announced(self) -> int | None:
        """`books` holds `book` and `ArticleSet` holds `Article`, even when there is only one."""
        outer = self._name(self.root).lower()
        for name, path in self._children(self.root, "Element").items():
            if outer.removeprefix(name.lower()) in ("s", "es", "set", "list"):
                return path
        return None

    def _likeliest(self) -> int:
        """What repeats, has several fields, and makes up much of the document, but is not just a group of such."""
        catalog, weight = self.catalog, self.weight
        repeated = [path for path in self.paths[1:] if self._repeats(path)]
        repeated = [path for path in repeated if not self._pair(path)] or repeated
        rich = [path for path in repeated if weight[path] >= 2.5 * catalog[path].nodes]
        wrappers = {
            above
            for path in rich
            for above in catalog.lineage(self._parent(path))
            if weight[path] >= _WRAPPER * weight[above]
        }
        usual = [path for path in self.paths if self._name(path) in _USUAL_RECORDS and catalog[path].depth <= 2]
        choices = [path for path in rich if path not in wrappers] + usual
        heaviest = max(map(weight.__getitem__, choices), default=0)
        choices += [path for path in repeated if path not in wrappers and weight[path] > 4 * heaviest]
        return max(choices, key=lambda p: weight[p] * math.log(1 + min(catalog[p].nodes, _PLENTY)), default=self.root)

    def _shared_attribute(self) -> tuple[str, int]:
        """Records may each have a name of their own, as a financial report's facts do, and one attribute in common."""
        holders = defaultdict(list)
        for path in self._children(self.root, "Element").values():
            if not self._children(path, "Element"):
                for name in self._children(path, "Attribute"):
                    holders[name].append(self.weight[path])
        shared = [(name, sum(weights)) for name, weights in holders.items() if len(weights) >= 10]
        return max(shared, key=lambda each: each[1], default=("", 0))

    def _pivots(self, record: int) -> Iterator[str]:
        """For the pairs among a record's children, or in a child that is there to hold them."""
        children = self._children(record, "Element")
        holders = {f"{name}/": path for name, path in children.items() if not self._repeats(path)}
        for way, holder in {"": record, **holders}.items():
            for name, path in self._children(holder, "Element").items():
                if pair := self._pair(path):
                    yield from ("--pivot", way + name, *pair)

    def _pair(self, path: int) -> tuple[str, str] | None:
        """The XPaths of the key and the value, if a repeated element is nothing but those."""
        if self._repeats(path) and not self._children(path, "Element"):
            has_text = bool(self._children(path, "Value"))
            match sorted(self._children(path, "Attribute"), key=str.lower):
                case [key, value] if key.lower() in _KEYS and value.lower() in _VALUES and not has_text:
                    return f"@{key}", f"@{value}"
                case [key] if key.lower() in _KEYS and has_text:
                    return f"@{key}", "."
        return None

    def _repeats(self, path: int) -> bool:
        return self.catalog[path].nodes > self.catalog[path].parents

    def _xpath(self, path: int) -> str:
        """The name alone, unless the store has it elsewhere too."""
        name, catalog = self._name(path), self.catalog
        local = catalog.label(path).local
        is_shared = any(p != path and i.label.local == local and i.label.kind == "element" for p, i in catalog.items())
        return catalog.expression(path) if is_shared else f"//{name}"

    def _children(self, path: int, table: str) -> dict[str, int]:
        return {self._name(child): child for child in self.catalog.children(path) if self.catalog.table(child) == table}

    def _name(self, path: int) -> str:
        return self.catalog.label(path).name

    def _parent(self, path: int) -> int:
        parent = self.catalog[path].parent
        assert parent is not None
        return parent
