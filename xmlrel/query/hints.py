"""Say which names of a query the store does not have, and suggest the nearest that it does."""

from collections.abc import Collection

from xmlrel.model import Label
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.checker import similar_names
from xmlrel.xpath.printer import show_test
from xmlrel.xpath.syntax import Expr, Path

_MAX_HINTS = 10
_NAMED_KINDS = ("element", "attribute")


def missing_names(checked: Expr, catalog: Catalog) -> list[str]:
    """Return a line for each name test that no label path matches, in the order in which the query has them."""
    labels = {info.label for info in catalog.values() if info.label.kind in _NAMED_KINDS}
    paths = [expr for expr in checked.walk() if isinstance(expr, Path)]
    tests = [step.test for path in paths for step in path.steps]
    tests.sort(key=lambda test: test.at)
    hints = []
    for test in dict.fromkeys(tests):
        is_name_test = test.kind in _NAMED_KINDS and test.local is not None
        if is_name_test and not any(map(test.matches, labels)):
            hints.append(_hint(str(test.kind), show_test(test), labels))
    return hints[:_MAX_HINTS]


def _hint(kind: str, name: str, labels: Collection[Label]) -> str:
    """Return the line for one missing name, with the namespace or the spelling that may have been meant."""
    missing = f"the store has no {kind} named {name}"
    uris = [label.uri for label in labels if label.kind == kind and label.name == name]
    if uris:
        namespace = min(uris) or "no namespace"
        return f"{missing} in that namespace; it has one in {namespace}. Bind a prefix with `namespaces=`"

    # Where an element and an attribute have one name, the kind that was asked for comes last, and so is kept.
    steps_by_name = {label.name: label.step for label in sorted(labels, key=lambda label: label.kind == kind)}
    guesses = [steps_by_name[guess] for guess in similar_names(name, steps_by_name)]
    if guesses:
        return f"{missing}; did you mean {' or '.join(guesses)}?"
    return missing
