"""The path tree, from the stored counts and a few rows of each path."""

import fnmatch
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from xmlrel.model import DOCUMENT_PATH
from xmlrel.query.arguments import string, whole_number
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.summaries import first_values

_ROWS_SAMPLED = 30
"""Rows read for each path. More finds distinct samples where values repeat, and slows the outline of a wide store."""
SAMPLES = 3
"""Values shown for each path. More says more of the data, and makes the lines longer."""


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


def outline(
    catalog: Catalog, samples: Callable[[int], list[str]], depth: int | None, name: str | None
) -> Iterator[PathSummary]:
    """Yield each element and attribute path, before the longer ones. `depth` counts levels from 1."""
    depth = None if depth is None else whole_number("a depth", depth)
    name = None if name is None else string("a name", name)
    pending = [DOCUMENT_PATH]
    while pending:
        info = catalog[pathid := pending.pop()]
        if depth is None or info.depth + 1 < depth:
            children = [child for child in catalog.children(pathid) if catalog.table(child) != "Value"]
            pending += sorted(children, key=catalog.table)[::-1]
        if info.parent is None or not _is_named(info.label.name, name):
            continue
        parents = catalog[info.parent].nodes
        occurs = (("0-1", "0+"), ("1", "1+"))[info.parents == parents][info.nodes > info.parents]
        label, mean = info.label, round(info.nodes / parents, 3)
        yield PathSummary(
            catalog.expression(pathid),
            label.kind,
            label.name,
            label.uri,
            info.depth,
            info.nodes,
            occurs,
            mean,
            samples(pathid),
        )


def _is_named(name: str, pattern: str | None) -> bool:
    """A pattern without wildcards matches any name that contains it."""
    if pattern is None:
        return True
    pattern = pattern.lower().removeprefix("@")
    return fnmatch.fnmatchcase(name.lower(), pattern if "*" in pattern or "?" in pattern else f"*{pattern}*")


def sample_values(snapshot: Snapshot, pathid: int) -> list[str]:
    values = (value.strip() for value in first_values(snapshot, pathid, _ROWS_SAMPLED))
    return list(dict.fromkeys(filter(None, values)))[:SAMPLES]
