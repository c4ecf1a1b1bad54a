"""Recognise a join by value, such as `//user[@id = current()/@by]`, however it is spelled.

The key, `@id`, is read from each node of a node-set that many contexts share. The probe, `current()/@by`, comes
from outer nodes: current(), or the nodes of a variable. One index by the key can then serve every probe.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

from xmlrel.plan.graph import SchemaGraph, States, along
from xmlrel.plan.inference import before_positions, must_hold, states_of
from xmlrel.plan.nodes import NodeVariable
from xmlrel.plan.simplify import join_steps
from xmlrel.xpath.analysis import (
    comparison_type,
    has_position,
    ignores_context,
    is_fixed,
    is_positional,
    may_fail,
    uses_current,
)
from xmlrel.xpath.syntax import Call, Compare, Context, Current, Expr, NodeTest, Path, Root, Step


class Equality(NamedTuple):
    """A run of predicates as `[before][key = probe][after]`, where nothing in `before` uses current()."""

    before: tuple[Expr, ...]
    key: Expr
    probe: Expr
    after: tuple[Expr, ...]


def uses_outer_nodes(expr: Expr) -> bool:
    """Whether an expression uses current(), or nodes that are bound to a variable when the query runs."""
    return any(isinstance(part, Current | NodeVariable) for part in expr.walk())


def find_equality(predicates: Sequence[Expr]) -> Equality | None:
    """Split a run of predicates at the first equality that can be a join, or return None if there is none.

    The equality moves ahead of the earlier predicates that use outer nodes. It may do so only if it cannot fail,
    and it never moves ahead of a positional one.
    """
    is_probe = uses_current if any(map(uses_current, predicates)) else uses_outer_nodes
    before = tuple(takewhile(lambda predicate: not is_probe(predicate), predicates))
    rest = predicates[len(before) :]
    for index, predicate in enumerate(before_positions(rest)):
        sides = _key_and_probe(predicate, is_probe)
        if sides is None or (index > 0 and may_fail(predicate)):
            continue
        key, probe = sides
        return Equality(before, key, probe, after=(*rest[:index], *rest[index + 1 :]))
    return None


def _key_and_probe(predicate: Expr, is_probe: Callable[[Expr], bool]) -> tuple[Expr, Expr] | None:
    """Return the two sides of a predicate that is equivalent to `key = probe`, or None if it is not."""
    match predicate:
        case Compare("=", left, right) if comparison_type(predicate) != "boolean":
            for key, probe in ((left, right), (right, left)):
                if is_probe(probe) and ignores_context(probe, allow_root=False) and not is_probe(key):
                    return key, probe
        case Call("boolean", (argument,)):
            return _key_and_probe(argument, is_probe)
        # `[a[@k = current()/@k]]` is `[a/@k = current()/@k]`.
        case Path(Context(), (*steps, Step(_, _, (*earlier, final)) as last_step)) if not is_positional(final):
            tested_nodes = Path(Context(), (*steps, replace(last_step, predicates=tuple(earlier))))
            if uses_current(tested_nodes):
                return None
            match _key_and_probe(final, is_probe):
                case Context(), probe:
                    return tested_nodes, probe
                case Path(Context(), key_steps), probe:
                    return join_steps(tested_nodes, key_steps), probe
    return None


def can_share_index(nodes: Path, key: Expr) -> bool:
    """Whether one index of a path's nodes, by the key, can serve many contexts."""
    if is_fixed(nodes, allow_root=True):
        return True
    if not isinstance(nodes.start, Context) or uses_current(nodes):
        return False
    first, *rest = nodes.steps
    if first.axis.startswith(("following", "preceding")):
        # The index also takes in the nodes on the other side of the context node, so nothing may fail on those.
        return not (rest or has_position(first) or may_fail(nodes) or may_fail(key))
    return first.axis in ("parent", "ancestor", "ancestor-or-self") and bool(rest)


def as_absolute(graph: SchemaGraph, context: States, path: Path) -> Path:
    """Return `../../us/u` as `/*/us/u`, if its upward steps always end at the root element, and only there.

    Any other path is returned as it is.
    """
    upward_steps = tuple(takewhile(_is_plain_upward, path.steps))
    if not (upward_steps and isinstance(path.start, Context)):
        return path
    climb = Path(Context(), upward_steps)
    top_level = along(graph, frozenset({graph.root}), "child")
    if states_of(graph, context, climb) <= top_level and must_hold(graph, context, climb) == context:
        return Path(Root(), (Step("child", NodeTest("element")), *path.steps[len(upward_steps) :]))
    return path


def _is_plain_upward(step: Step) -> bool:
    return step.axis in ("parent", "ancestor") and not step.predicates
