"""Simplify what the stored counts show to be one node at most."""

from collections.abc import Sequence
from dataclasses import replace

from xmlrel.plan.graph import States, parents, reach
from xmlrel.plan.inference import states_of
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.analysis import is_positional, may_fail
from xmlrel.xpath.syntax import Call, Compare, Context, Current, Expr, Literal, Logical, Path, Step


def drop_checks(catalog: Catalog, context: States, expr: Expr) -> Expr:
    """Drop the check for several nodes, so that `name eq 'x'` is `name = 'x'`."""
    match expr:
        case Call("zero-or-one", (nodes,)) if _has_one_node(catalog, context, nodes):
            return nodes
        case Call() | Compare() | Logical():
            return expr.map(lambda part: drop_checks(catalog, context, part))
    return expr


def share_branches(catalog: Catalog, context: States, predicates: Sequence[Expr]) -> list[Expr]:
    """`[a > 1][a < 2]` is `[a[. > 1][. < 2]]`, which reads each `a` once."""
    shared: list[Expr] = []
    last = None
    for predicate in predicates:
        step = _tested_step(predicate)
        if step is None or not _has_one_node(catalog, context, Path(Context(), (step,))):
            shared.append(predicate)
            last = None
            continue
        if last and (last.axis, last.test) == (step.axis, step.test):
            shared.pop()
            step = replace(step, predicates=last.predicates + step.predicates)
        shared.append(Call("boolean", (Path(Context(), (step,)),)))
        last = step
    return shared


def _tested_step(predicate: Expr) -> Step | None:
    """The step, with its tests, that must find a node for the predicate to hold. It is taken to find one at most."""
    match predicate:
        case Call("boolean", (Path(Context(), (Step("child" | "attribute", _, tests) as step,)),)) if tests:
            return None if any(is_positional(test) or may_fail(test) for test in tests) else step
        case Call(
            "starts-with" | "ends-with" | "contains" as name,
            (Path(Context(), (Step("attribute", _, ()) as step,)), Literal(str(text)) as sought),
        ) if text:  # Even a missing attribute has the empty string in it.
            return replace(step, predicates=(Call(name, (Context(), sought)),))
    return None


def _has_one_node(catalog: Catalog, context: States, nodes: Expr) -> bool:
    """Whether no context node leads to more than one."""
    if not (isinstance(nodes, Path) and isinstance(nodes.start, Context | Current)):
        return False
    states = states_of(catalog, context, nodes.start)
    if isinstance(nodes.start, Current) and catalog.root in states and catalog[catalog.root].nodes > 1:
        return False  # The context of a whole query is all its documents at once.
    for step in nodes.steps:
        states = reach(catalog, states, step)
        if step.axis not in ("self", "parent") and not (
            step.axis in ("child", "attribute")
            and step.test.kind in ("element", "attribute")
            and len(parents(catalog, states)) == len(states)
            and all(catalog[state].nodes == catalog[state].parents for state in states)
        ):
            return False
    return True
