"""Find the names in a column's XPath that match nothing from the table's rows, and suggest ones that do."""

from collections.abc import Iterator
from dataclasses import replace

from xmlrel.lint.context import LintContext
from xmlrel.model import DOCUMENT_PATH, Label
from xmlrel.plan.graph import along, reach
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.query.hints import missing_names
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.checker import similar_names
from xmlrel.xpath.printer import show_test
from xmlrel.xpath.syntax import Concatenation, Context, Expr, Filter, ForEach, If, Logical, Path, Step, Union

_MAX_SUGGESTED_PATHS = 2
# Limits on the label paths between which relative paths are tried.
_MAX_START_PATHS = 10
_MAX_TARGET_PATHS = 100


def unmatched_names(expr: Expr, context: LintContext) -> list[str]:
    """Return a message for each name in an expression that matches nothing in its context.

    Of alternatives, such as `a | b`, one may be meant for other documents, so they are reported only if all fail.
    """
    if not context.paths:
        return []
    match expr:
        case Path(start, steps):
            return unmatched_names(start, context) or list(_unmatched_in_steps(steps, context.at(start)))
        case Filter(nodes) | ForEach(nodes):
            return unmatched_names(nodes, context) or _unmatched_after_nodes(expr, context.at(nodes))
    messages_by_part = [unmatched_names(part, context) for part in expr.children() if _has_path(part)]
    if not all(messages_by_part) and _offers_alternatives(expr):
        return []
    return [message for messages in messages_by_part for message in messages]


def _has_path(expr: Expr) -> bool:
    return any(isinstance(part, Path) for part in expr.walk())


def _offers_alternatives(expr: Expr) -> bool:
    """Whether the parts stand in for one another: they do in `if (a) then a else b`, but not in `if (c) then ...`."""
    if isinstance(expr, If):
        return expr.then in expr.condition.walk()
    return isinstance(expr, Union | Concatenation) or (isinstance(expr, Logical) and expr.operator == "or")


def _unmatched_after_nodes(expr: Expr, context: LintContext) -> list[str]:
    """Return the messages for the predicates of a Filter, or for the body of a ForEach."""
    _, *later_parts = expr.children()
    return [message for part in later_parts for message in unmatched_names(part, context)]


def _unmatched_in_steps(steps: tuple[Step, ...], context: LintContext) -> Iterator[str]:
    for step in steps:
        start_paths = context.paths
        if not start_paths:
            return
        context = replace(context, paths=reach(context.catalog, start_paths, step))
        if not context.paths and step.test.local and step.test.kind in ("element", "attribute"):
            yield _message(context.catalog, start_paths, step)
        for predicate in step.predicates:
            yield from unmatched_names(predicate, context)


def _message(catalog: Catalog, paths: Paths, step: Step) -> str:
    """Return the warning for a step that matches nothing from the paths."""
    test = step.test
    name = show_test(test)
    written = "@" + name if test.kind == "attribute" else name
    message = f"{written} matches nothing"
    if len(paths) == 1 and paths != DOCUMENTS:
        message += f" from {catalog.expression(min(paths))}"

    labels = _nearby_labels(catalog, paths, step)
    if any(label.kind == test.kind and label.name == name and not test.matches(label) for label in labels):
        return "; ".join([message + " in that namespace", *missing_names(Path(Context(), (step,)), catalog)])
    if guesses := [guess for guess in _guesses(catalog, paths, step, labels) if guess != written]:
        message += f"; did you mean {' or '.join(guesses)}?"
    return message


def _nearby_labels(catalog: Catalog, paths: Paths, step: Step) -> list[Label]:
    """Return the labels of the elements and attributes that are on the step's axis, or one level below the paths."""
    nearby = along(catalog, paths, step.axis).union(*map(catalog.children, paths))
    return [label for label in map(catalog.label, sorted(nearby)) if label.kind in ("element", "attribute")]


def _guesses(catalog: Catalog, paths: Paths, step: Step, nearby: list[Label]) -> list[str]:
    """Return what may have been meant by a step.

    A nearby name that differs only in case, prefix or `@` is likeliest. Next is the very name at another place, and
    last a nearby name that is spelled alike.
    """
    test = step.test
    is_name_nearby = any(label.local.lower() == str(test.local).lower() for label in nearby)
    if not is_name_nearby:
        elsewhere = _relative_paths_to_name(catalog, paths, step)
        if elsewhere:
            return elsewhere
    # Where an element and an attribute share a name, the one of the step's kind comes last, and wins.
    same_kind_last = sorted(nearby, key=lambda label: label.kind == test.kind)
    steps_by_name = {label.name: label.step for label in same_kind_last}
    return [steps_by_name[name] for name in similar_names(show_test(test), steps_by_name)]


def _relative_paths_to_name(catalog: Catalog, paths: Paths, step: Step) -> list[str]:
    """Return the shortest relative paths to the nodes that pass a step's test, those that climb least first."""
    targets = [pathid for pathid, info in catalog.items() if step.test.matches(info.label)]
    candidates = set()
    for start in sorted(paths)[:_MAX_START_PATHS]:
        lineage = list(catalog.lineage(start))
        for target in targets[:_MAX_TARGET_PATHS]:
            if steps := _relative_steps(catalog, lineage, target):
                candidates.add(steps)
    best_first = sorted(candidates, key=lambda steps: (steps.count(".."), len(steps), steps))
    return ["/".join(steps) for steps in best_first[:_MAX_SUGGESTED_PATHS]]


def _relative_steps(catalog: Catalog, start_lineage: list[int], target: int) -> tuple[str, ...] | None:
    """Return the steps from one label path to another, or None if they lie under different root elements.

    `start_lineage` is the first path and then each shorter one.
    """
    steps_down = []
    for fork in catalog.lineage(target):
        if fork in start_lineage:
            break
        steps_down.append(catalog.label(fork).step)
    if fork == DOCUMENT_PATH and start_lineage != [DOCUMENT_PATH]:
        return None
    steps_up = [".."] * start_lineage.index(fork)
    return (*steps_up, *reversed(steps_down)) or (".",)
