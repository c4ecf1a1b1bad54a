"""Outline a store as its tree of label paths, from the stored counts and a few sample values."""

import fnmatch
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from xmlrel.model import DOCUMENT_PATH
from xmlrel.query.arguments import checked_string, one_or_many, whole_number
from xmlrel.storage.file.catalog import Catalog, PathInfo

_PREVIEWED_PATHS = 40


@dataclass(frozen=True)
class PathSummary:
    """One label path of a store: how often it occurs, and some of its values.

    Attributes:
        path: The label path, such as /library/book/@id.
        kind: "element" or "attribute".
        name: The last name of the path, as it is written.
        namespace: The URI of that name, or "".
        depth: 0 for a root element.
        count: How many nodes are on the path.
        occurs: How many of them one parent has: "1", "0-1", "1+" or "0+".
        per_parent: The mean of that.
        samples: A few distinct values.
    """

    path: str
    kind: str
    name: str
    namespace: str
    depth: int
    count: int
    occurs: str
    per_parent: float
    samples: list[str]


class Outline(list[PathSummary]):
    """The list that `Store.paths` returns. Its two attributes are lists in the order that it had then.

    Attributes:
        xpaths: For each path, an XPath of its nodes and no others. That is the path, unless names differ by namespace.
        holds_text: For each path, whether it is an attribute, or an element that has text and never an element.
    """

    def __init__(self, summaries: Iterable[PathSummary] = ()) -> None:
        super().__init__(summaries)
        self.xpaths: list[str] = []
        self.holds_text: list[bool] = []

    def _repr_html_(self) -> str:
        from xmlrel.query.previews import html_table

        first = self[: _PREVIEWED_PATHS + 1]
        rows = [(each.path, f"{each.count:,}", each.occurs, ", ".join(each.samples)) for each in first]
        return html_table(["path", "count", "per parent", "samples"], rows, "path", _PREVIEWED_PATHS)


class PathFilter:
    """The label paths that a caller of `Store.paths` wants. Each argument is None if it leaves nothing out."""

    def __init__(self, depth: int | None, name: str | None, only: Iterable[str] | None) -> None:
        self._levels = None if depth is None else whole_number("a depth", depth)
        self._name_glob = None if name is None else _name_glob(checked_string("a name", name))
        self._only = None if only is None else {checked_string("a path", path) for path in one_or_many(only)}
        self._ancestors: set[str] = set()
        """The paths above those of `only`."""
        for path in self._only or ():
            self._ancestors.update(path[:end] for end, character in enumerate(path) if character == "/")

    def wants(self, path: str, info: PathInfo) -> bool:
        if self._name_glob is not None and not fnmatch.fnmatchcase(info.label.name.lower(), self._name_glob):
            return False
        return self._only is None or path in self._only

    def may_want_children(self, path: str, info: PathInfo) -> bool:
        if self._levels is not None and info.depth + 1 >= self._levels:
            return False
        return self._only is None or path in self._ancestors


def _name_glob(pattern: str) -> str:
    """Return a glob for names in lower case. A pattern without wildcards matches any name that contains it."""
    pattern = pattern.lower().removeprefix("@")
    has_wildcards = "*" in pattern or "?" in pattern
    return pattern if has_wildcards else f"*{pattern}*"


def outline(catalog: Catalog, wanted: PathFilter, samples_of: Callable[[int], list[str]]) -> Outline:
    """Return the wanted element and attribute paths, depth first, and an element's attributes before its children."""
    from xmlrel.query.exact_paths import exact_steps

    result = Outline()
    pending = [(DOCUMENT_PATH, "", "")]
    while pending:
        pathid, path, xpath = pending.pop()
        info = catalog[pathid]
        children = catalog.children(pathid)
        if children and wanted.may_want_children(path, info):
            steps = exact_steps(catalog, children)
            for child in reversed(_attributes_then_elements(catalog, children)):
                pending.append((child, f"{path}/{catalog.label(child).step}", f"{xpath}/{steps[child]}"))
        if info.parent is not None and wanted.wants(path, info):
            result.append(_summary(info, catalog[info.parent].nodes, path, samples_of(pathid)))
            result.xpaths.append(xpath)
            result.holds_text.append(info.label.kind == "attribute" or _has_only_text(catalog, children))
    return result


def _attributes_then_elements(catalog: Catalog, paths: Iterable[int]) -> list[int]:
    named = [pathid for pathid in paths if catalog.table(pathid) != "Value"]
    return sorted(named, key=catalog.table)


def _summary(info: PathInfo, possible_parents: int, path: str, samples: list[str]) -> PathSummary:
    occurs = _occurrence(info, possible_parents)
    per_parent = round(info.nodes / possible_parents, 3)
    label = info.label
    return PathSummary(path, label.kind, label.name, label.uri, info.depth, info.nodes, occurs, per_parent, samples)


def _occurrence(info: PathInfo, possible_parents: int) -> str:
    """Return how many nodes of a path one parent has, as `PathSummary.occurs` says it."""
    is_required = info.parents == possible_parents
    is_repeated = info.nodes > info.parents
    if is_repeated:
        return "1+" if is_required else "0+"
    return "1" if is_required else "0-1"


def _has_only_text(catalog: Catalog, children: Iterable[int]) -> bool:
    kinds = {catalog.label(child).kind for child in children}
    return "text" in kinds and "element" not in kinds
