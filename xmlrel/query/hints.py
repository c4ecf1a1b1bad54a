"""Say which names of a query the store does not have, and suggest the nearest that it does."""

from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.checker import nearest
from xmlrel.xpath.printer import show_test
from xmlrel.xpath.syntax import Expr, Path


def missing_names(checked: Expr, catalog: Catalog) -> list[str]:
    labels = {info.label for info in catalog.values() if info.label.kind in ("element", "attribute")}
    steps = [step for expr in checked.walk() if isinstance(expr, Path) for step in expr.steps]
    hints = []
    for test in dict.fromkeys(sorted((step.test for step in steps), key=lambda test: test.at)):
        if test.kind not in ("element", "attribute") or test.local is None or any(map(test.matches, labels)):
            continue
        name = show_test(test)
        hint = f"the store has no {test.kind} named {name}"
        if uris := sorted(label.uri for label in labels if label.kind == test.kind and label.name == name):
            hints.append(
                f"{hint} in that namespace; it has one in {uris[0] or 'no namespace'}. Bind a prefix with `namespaces=`"
            )
            continue
        steps_by_name = {label.name: label.step for label in sorted(labels, key=lambda label: label.kind == test.kind)}
        guesses = [steps_by_name[guess] for guess in nearest(name, steps_by_name)]
        hints.append(hint + (f"; did you mean {' or '.join(guesses)}?" if guesses else ""))
    return hints[:10]
