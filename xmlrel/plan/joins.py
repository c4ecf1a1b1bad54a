"""Find the predicate that joins a fixed node-set to current(), however it is spelled."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from xmlrel.plan.graph import SchemaGraph, States, along
from xmlrel.plan.inference import leading, must_hold, states_of
from xmlrel.plan.simplify import join_steps
from xmlrel.xpath.analysis import comparison_type, ignores_context, may_fail, uses_current
from xmlrel.xpath.syntax import Call, Compare, Context, Expr, NodeTest, Path, Root, Step


class Equality(NamedTuple):
    """`[before][key = probe][after]`, where nothing in `before` uses current()."""

    before: tuple[Expr, ...]
    key: Expr
    probe: Expr
    after: tuple[Expr, ...]


def find_equality(predicates: Sequence[Expr]) -> Equality | None:
    """An equality passes earlier predicates only if it cannot fail, and never passes a positional one."""
    before = tuple(takewhile(lambda predicate: not uses_current(predicate), predicates))
    rest = predicates[len(before) :]
    for index, predicate in enumerate(leading(rest)):
        if (sides := _sides(predicate)) and not (index and may_fail(predicate)):
            return Equality(before, *sides, (*rest[:index], *rest[index + 1 :]))
    return None


def _sides(predicate: Expr) -> tuple[Expr, Expr] | None:
    match predicate:
        case Compare("=", left, right) if comparison_type(predicate) != "boolean":
            for key, probe in ((left, right), (right, left)):
                if uses_current(probe) and ignores_context(probe, False) and not uses_current(key):
                    return key, probe
        case Call("boolean", (argument,)):
            return _sides(argument)
        # `[a[@k = current()/@k]]` is `[a/@k = current()/@k]`.
        case Path(Context(), (*steps, Step(_, _, (*earlier, final)) as last)) if leading([final]):
            owner = Path(Context(), (*steps, replace(last, predicates=tuple(earlier))))
            if not uses_current(owner):
                match _sides(final):
                    case Context(), probe:
                        return owner, probe
                    case Path(Context(), more), probe:
                        return join_steps(owner, list(more)), probe
    return None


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
