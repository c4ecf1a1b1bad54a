"""Write XPaths that find exactly one label path, or exactly one node."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from xmlrel.model import PATHID, Label, Row
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import Navigator


def exact_steps(catalog: Catalog, children: Sequence[int]) -> dict[int, str]:
    """Return, for each of some label paths that have one parent, a step that matches none of the others.

    The name as it is written may not be enough. A bare name matches whatever is written without a prefix, in any
    namespace, and a prefix may stand for several namespaces.
    """
    labels = {child: catalog.label(child) for child in children}
    local_names = {label.local for label in labels.values()}
    if len(local_names) == len(labels):
        return {child: label.step for child, label in labels.items()}

    without_prefix = Counter((label.kind, label.local) for label in labels.values() if not label.prefix)
    in_a_namespace = Counter((label.kind, label.local) for label in labels.values() if label.uri)
    steps = {}
    for child, label in labels.items():
        possible_matches = in_a_namespace if label.prefix else without_prefix
        is_unambiguous = possible_matches[label.kind, label.local] == 1
        steps[child] = label.step if is_unambiguous else _step_with_uri(label)
    return steps


def _step_with_uri(label: Label) -> str:
    """Return a step that tests both the name as written and the namespace URI."""
    uri = f"'{label.uri}'"
    if "'" in label.uri:  # An XPath 1.0 literal has no escapes.
        uri = "concat('" + label.uri.replace("'", "', \"'\", '") + "')"
    wildcard = "@*" if label.kind == "attribute" else "*"
    return f"{wildcard}[name() = '{label.name}' and namespace-uri() = {uri}]"


def trail(snapshot: Snapshot, row: Row, evaluate: Callable[[Row, str], float]) -> Iterator[tuple[str, str]]:
    """Yield the step and an exact XPath of each ancestor, from the root element, and then those of the node.

    `evaluate` gives the number that an XPath has from a row.
    """
    catalog = snapshot.catalog
    navigator = Navigator(snapshot)
    *below_document, _ = catalog.lineage(row[PATHID])
    xpath = ""
    for pathid in reversed(below_document):
        info = catalog[pathid]
        siblings = catalog.children(info.parent or catalog.root)
        namesakes = [sibling for sibling in siblings if catalog.label(sibling).local == info.label.local]
        step = exact_steps(catalog, namesakes).get(pathid, info.label.step)  # A namespace node is nobody's child.
        xpath += f"/{step}"
        if info.nodes > info.parents and info.label.kind != "namespace":
            earlier = evaluate(navigator.ancestor(row, pathid), f"count(preceding-sibling::{step})")
            xpath += f"[{earlier + 1:.0f}]"
        yield info.label.step, xpath
