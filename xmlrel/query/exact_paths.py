"""XPaths that find exactly one label path, or exactly one node."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from xmlrel.model import PATHID, Label, Row
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import Navigator


def exact_steps(catalog: Catalog, children: Sequence[int]) -> dict[int, str]:
    """For each of some paths that have one parent, a step that matches none of the others.

    A bare name matches whatever is written without a prefix, and a prefix may stand for several namespaces.
    """
    labels = {child: catalog.label(child) for child in children}
    if len({label.local for label in labels.values()}) == len(labels):
        return {child: label.step for child, label in labels.items()}
    bare = Counter((label.kind, label.local) for label in labels.values() if not label.prefix)
    spaced = Counter((label.kind, label.local) for label in labels.values() if label.uri)
    return {
        child: label.step if (spaced if label.prefix else bare)[label.kind, label.local] == 1 else _spelled_out(label)
        for child, label in labels.items()
    }


def _spelled_out(label: Label) -> str:
    uri = f"'{label.uri}'"
    if "'" in label.uri:
        uri = "concat('" + label.uri.replace("'", "', \"'\", '") + "')"
    return f"{'@' * (label.kind == 'attribute')}*[name() = '{label.name}' and namespace-uri() = {uri}]"


def trail(snapshot: Snapshot, row: Row, count: Callable[[Row, str], float]) -> Iterator[tuple[str, str]]:
    """Yield the name and the XPath of each ancestor, and then the node's. `count` evaluates an XPath from a row."""
    catalog, navigator, xpath = snapshot.catalog, Navigator(snapshot), ""
    for pathid in list(catalog.lineage(row[PATHID]))[-2::-1]:
        info = catalog[pathid]
        siblings = catalog.children(info.parent or catalog.root)
        step = exact_steps(catalog, [each for each in siblings if catalog[each].label.local == info.label.local]).get(
            pathid, info.label.step
        )
        xpath += f"/{step}"
        if info.nodes > info.parents and info.label.kind != "namespace":
            xpath += f"[{count(navigator.ancestor(row, pathid), f'count(preceding-sibling::{step})') + 1:.0f}]"
        yield info.label.step, xpath
