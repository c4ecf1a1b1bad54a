"""The names in a column that cannot match from the rows, each with the nearest that can."""

from collections.abc import Iterator
from dataclasses import replace

from xmlrel.lint.context import LintContext
from xmlrel.plan.graph import along, reach
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.query.hints import missing_names
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.checker import nearest
from xmlrel.xpath.printer import show_test
from xmlrel.xpath.syntax import Concatenation, Context, Expr, Filter, ForEach, If, Logical, Path, Step, Union


def unmatched_names(expr: Expr, place: LintContext) -> list[str]:
    """Of alternatives, such as `a | b`, one may be for other documents, so they are blamed only all together."""
    if not place.paths:
        return []
    match expr:
        case Path(start, steps):
            return unmatched_names(start, place) or list(_in_steps(steps, place.at(start)))
        case Filter(nodes) | ForEach(nodes):
            _, *inner = expr.children()
            return unmatched_names(nodes, place) or [n for e in inner for n in unmatched_names(e, place.at(nodes))]
    parts = [part for part in expr.children() if any(isinstance(each, Path) for each in part.walk())]
    found = [unmatched_names(part, place) for part in parts]
    if not all(found) and _offers_alternatives(expr):
        return []
    return [name for names in found for name in names]


def _offers_alternatives(expr: Expr) -> bool:
    """`if (a) then a else b` does, and `if (c) then a else b` does not."""
    if isinstance(expr, If):
        return expr.then in expr.condition.walk()
    return isinstance(expr, Union | Concatenation) or (isinstance(expr, Logical) and expr.operator == "or")


def _in_steps(steps: tuple[Step, ...], place: LintContext) -> Iterator[str]:
    for step in steps:
        if not place.paths:
            return
        before, place = place.paths, replace(place, paths=reach(place.catalog, place.paths, step))
        if not place.paths and step.test.local and step.test.kind in ("element", "attribute"):
            yield _advice(place.catalog, before, step)
        for predicate in step.predicates:
            yield from unmatched_names(predicate, place)


def _advice(catalog: Catalog, paths: Paths, step: Step) -> str:
    test, sign = step.test, "@" * (step.test.kind == "attribute")
    name, reason = show_test(test), f"{sign}{show_test(test)} matches nothing"
    if len(paths) == 1 and paths != DOCUMENTS:
        reason += f" from {catalog.expression(min(paths))}"
    near = along(catalog, paths, step.axis) | {child for pathid in paths for child in catalog.children(pathid)}
    labels = [label for label in map(catalog.label, sorted(near)) if label.kind in ("element", "attribute")]
    if any(label.kind == test.kind and label.name == name and not test.matches(label) for label in labels):
        return "; ".join([reason + " in that namespace", *missing_names(Path(Context(), (step,)), catalog)])
    steps_by_name = {label.name: label.step for label in sorted(labels, key=lambda label: label.kind == test.kind)}
    guesses = [steps_by_name[guess] for guess in nearest(name, steps_by_name)]
    if not any(label.local.lower() == str(test.local).lower() for label in labels):
        guesses = _ways_to(catalog, paths, step) or guesses
    guesses = [guess for guess in guesses if guess != sign + name]
    return reason + (f"; did you mean {' or '.join(guesses)}?" if guesses else "")


def _ways_to(catalog: Catalog, paths: Paths, step: Step) -> list[str]:
    """The shortest ways to the very name, where the same document can have it."""
    ways = set()
    targets = [pathid for pathid, info in catalog.items() if step.test.matches(info.label)]
    for start in sorted(paths)[:10]:
        above = list(catalog.lineage(start))
        for target in targets[:100]:
            down = [pathid for pathid in catalog.lineage(target) if pathid not in above][::-1]
            fork = catalog[down[0]].parent if down else target
            if fork or not start:
                ways.add((*[".."] * above.index(fork or 0), *(catalog.label(pathid).step for pathid in down)) or (".",))
    return ["/".join(way) for way in sorted(ways, key=lambda way: (way.count(".."), len(way), way))[:2]]
