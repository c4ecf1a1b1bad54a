"""The path tree, from the stored counts and a few rows of each path."""

import fnmatch
from collections.abc import Callable, Iterable
from dataclasses import dataclass

from xmlrel.model import DOCUMENT_PATH
from xmlrel.query.arguments import one_or_many, string, whole_number
from xmlrel.storage.file.catalog import Catalog, PathInfo
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.summaries import first_values

_ROWS_SAMPLED = 30
"""Rows read for each path. More finds distinct samples where values repeat, and slows the outline of a wide store."""
SAMPLES = 3
"""Values shown for each path. More says more of the data, and makes the lines longer."""
_PREVIEWED = 40


@dataclass(frozen=True)
class PathSummary:
    """One label path of the outline: how often it occurs, and some of its values."""

    path: str
    kind: str
    name: str
    namespace: str
    depth: int
    """0 for a root element."""
    count: int
    occurs: str
    """How often in one parent: "1", "0-1", "1+" or "0+"."""
    per_parent: float
    """The mean of that."""
    samples: list[str]


class Outline(list[PathSummary]):
    """The list that `Store.paths` returns. `xpaths` and `holds_text` are in the order that it had then."""

    def __init__(self, summaries: Iterable[PathSummary] = ()) -> None:
        super().__init__(summaries)
        self.xpaths: list[str] = []
        """For each path, an XPath of its nodes and no others. That is the path, unless names differ by namespace."""
        self.holds_text: list[bool] = []
        """For each path, whether it is an attribute, or an element that has text and never an element."""

    def _repr_html_(self) -> str:
        from xmlrel.query.previews import html_table

        rows = [(each.path, f"{each.count:,}", each.occurs, ", ".join(each.samples)) for each in self[: _PREVIEWED + 1]]
        return html_table(["path", "count", "per parent", "samples"], rows, "path", _PREVIEWED)


def outline(
    catalog: Catalog,
    samples: Callable[[int], list[str]],
    depth: int | None,
    name: str | None,
    only: Iterable[str] | None = None,
) -> Outline:
    """Each element and attribute path, before the longer ones. `depth` counts levels from 1."""
    from xmlrel.query.exact_paths import exact_steps

    depth = None if depth is None else whole_number("a depth", depth)
    name = None if name is None else string("a name", name)
    wanted = None if only is None else {string("a path", path) for path in one_or_many(only)}
    above = {path[:end] for path in wanted or () for end, sign in enumerate(path) if sign == "/"}
    found, pending = Outline(), [(DOCUMENT_PATH, "", "")]
    while pending:
        pathid, path, xpath = pending.pop()
        info, children = catalog[pathid], catalog.children(pathid)
        if children and (depth is None or info.depth + 1 < depth) and (wanted is None or path in above):
            steps = exact_steps(catalog, children)
            named = sorted((child for child in children if catalog.table(child) != "Value"), key=catalog.table)
            pending += [(each, f"{path}/{catalog.label(each).step}", f"{xpath}/{steps[each]}") for each in named[::-1]]
        if info.parent is not None and _is_named(info.label.name, name) and (wanted is None or path in wanted):
            found.append(_summary(info, catalog[info.parent].nodes, path, samples(pathid)))
            found.xpaths.append(xpath)
            found.holds_text.append(info.label.kind == "attribute" or _holds_only_text(catalog, children))
    return found


def _summary(info: PathInfo, parents: int, path: str, samples: list[str]) -> PathSummary:
    occurs = (("0-1", "0+"), ("1", "1+"))[info.parents == parents][info.nodes > info.parents]
    label, mean = info.label, round(info.nodes / parents, 3)
    return PathSummary(path, label.kind, label.name, label.uri, info.depth, info.nodes, occurs, mean, samples)


def _holds_only_text(catalog: Catalog, children: Iterable[int]) -> bool:
    kinds = {catalog.label(child).kind for child in children}
    return "text" in kinds and "element" not in kinds


def _is_named(name: str, pattern: str | None) -> bool:
    """A pattern without wildcards matches any name that contains it."""
    if pattern is None:
        return True
    pattern = pattern.lower().removeprefix("@")
    return fnmatch.fnmatchcase(name.lower(), pattern if "*" in pattern or "?" in pattern else f"*{pattern}*")


def sample_values(snapshot: Snapshot, pathid: int) -> list[str]:
    values = (value.strip() for value in first_values(snapshot, pathid, _ROWS_SAMPLED))
    return list(dict.fromkeys(filter(None, values)))[:SAMPLES]
