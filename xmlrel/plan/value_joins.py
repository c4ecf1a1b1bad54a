"""Find the predicate that joins a fixed node-set to current() or to a variable's nodes, however it is spelled."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from xmlrel.plan.graph import SchemaGraph, States, along
from xmlrel.plan.inference import leading, must_hold, states_of
from xmlrel.plan.nodes import NodeVariable
from xmlrel.plan.simplify import join_steps
from xmlrel.xpath.analysis import comparison_type, has_position, ignores_context, is_fixed, may_fail, uses_current
from xmlrel.xpath.syntax import Call, Compare, Context, Current, Expr, NodeTest, Path, Root, Step


class Equality(NamedTuple):
    """`[before][key = probe][after]`, where nothing in `before` uses current()."""

    before: tuple[Expr, ...]
    key: Expr
    probe: Expr
    after: tuple[Expr, ...]


def uses_given_nodes(expr: Expr) -> bool:
    return any(isinstance(part, Current | NodeVariable) for part in expr.walk())


def find_equality(predicates: Sequence[Expr]) -> Equality | None:
    """An equality passes earlier predicates only if it cannot fail, and never passes a positional one."""
    is_probe = uses_current if any(map(uses_current, predicates)) else uses_given_nodes
    before = tuple(takewhile(lambda predicate: not is_probe(predicate), predicates))
    rest = predicates[len(before) :]
    for index, predicate in enumerate(leading(rest)):
        if (sides := _sides(predicate, is_probe)) and not (index and may_fail(predicate)):
            return Equality(before, *sides, (*rest[:index], *rest[index + 1 :]))
    return None


def _sides(predicate: Expr, is_probe: Callable[[Expr], bool]) -> tuple[Expr, Expr] | None:
    match predicate:
        case Compare("=", left, right) if comparison_type(predicate) != "boolean":
            for key, probe in ((left, right), (right, left)):
                if is_probe(probe) and ignores_context(probe, False) and not is_probe(key):
                    return key, probe
        case Call("boolean", (argument,)):
            return _sides(argument, is_probe)
        # `[a[@k = current()/@k]]` is `[a/@k = current()/@k]`.
        case Path(Context(), (*steps, Step(_, _, (*earlier, final)) as last)) if leading([final]):
            owner = Path(Context(), (*steps, replace(last, predicates=tuple(earlier))))
            if not uses_current(owner):
                match _sides(final, is_probe):
                    case Context(), probe:
                        return owner, probe
                    case Path(Context(), more), probe:
                        return join_steps(owner, list(more)), probe
    return None


def is_shared(start: Path, key: Expr) -> bool:
    """Whether one index of a path's nodes can serve many contexts."""
    if is_fixed(start, allow_root=True):
        return True
    if not isinstance(start.start, Context) or uses_current(start):
        return False
    first, *rest = start.steps
    if first.axis.startswith(("following", "preceding")):  # The index takes in the nodes on the other side too.
        return not (rest or has_position(first) or may_fail(start) or may_fail(key))
    return first.axis in ("parent", "ancestor", "ancestor-or-self") and bool(rest)


def from_the_root(graph: SchemaGraph, context: States, path: Path) -> Path:
    """`../../us/u` is `/*/us/u` where the upward steps always end at the root element, and only there."""
    ups = tuple(takewhile(lambda step: step.axis in ("parent", "ancestor") and not step.predicates, path.steps))
    if not (ups and isinstance(path.start, Context)):
        return path
    climb = Path(Context(), ups)
    ends, tops = states_of(graph, context, climb), along(graph, frozenset({graph.root}), "child")
    if ends <= tops and must_hold(graph, context, climb) == context:
        return Path(Root(), (Step("child", NodeTest("element")), *path.steps[len(ups) :]))
    return path
