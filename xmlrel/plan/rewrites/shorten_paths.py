"""Leave out the steps that the schema implies (Zhang, Tao and Duan).

Where A exclusively contains B, so that there is one label path from A to B, `A/x/y/B` equals `A//B`:
`/site/people/person/profile/age` becomes `//age`. But `/site/regions/asia/item` keeps its `asia`, since other
regions hold items too. A step with a predicate is never dropped, and `a/b/c[1]` never becomes `a//c[1]`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace

from xmlrel.model import Label
from xmlrel.plan.graph import SchemaGraph, States, content, reach
from xmlrel.plan.rewrites.traversal import map_paths
from xmlrel.plan.simplify import join_steps
from xmlrel.xpath.analysis import has_position
from xmlrel.xpath.syntax import Expr, Path, Step

_MAX_STEPS = 200
"""The longest path that is shortened. Each step that is tried walks the graph."""


def shorten_paths(expr: Expr, graph: SchemaGraph, context: States) -> Expr:
    """Return the expression with `//` in place of each run of steps that the graph implies."""

    def shorten(path: Path, reached: list[States]) -> Expr:
        if isinstance(path.start, Path) or len(path.steps) > _MAX_STEPS:
            return path
        steps = join_steps(path.start, path.steps).steps
        shortened: list[Step] = []
        states = reached[0]
        for run in _runs(steps):
            shortened += _shortest(graph, states, run)
            for step in run:
                states = reach(graph, states, step)
        return Path(path.start, tuple(shortened)) if len(shortened) < len(steps) else path

    return map_paths(expr, graph, context, shorten)


def _runs(steps: Sequence[Step]) -> Iterator[list[Step]]:
    """Cut steps into runs that are shortened separately. In a run, only the last step may have predicates."""
    run: list[Step] = []
    for step, following in zip(steps, (*steps[1:], None), strict=True):
        run.append(step)
        if step.predicates or following is None or not (_is_step_to_elements(step) and _is_step_to_elements(following)):
            yield run
            run = []


def _is_step_to_elements(step: Step) -> bool:
    """Whether a step leads down to elements, and counts no positions."""
    return step.axis in ("child", "descendant") and step.test.kind == "element" and not has_position(step)


def _shortest(graph: SchemaGraph, states: States, run: list[Step]) -> list[Step]:
    """Drop the steps of a run that are implied, in the paper's order.

    The leading step is tried once, then the steps after the new first step, and last that step too.
    """
    run = _without_step(graph, states, run, 0) or run
    for index in (*range(1, len(run)), 0):
        while shorter := _without_step(graph, states, run, index):
            run = shorter
    return run


def _without_step(graph: SchemaGraph, states: States, run: list[Step], index: int) -> list[Step] | None:
    """Return the run with `//` in place of one step, or None if that is the last step or the meaning would change."""
    if index + 1 >= len(run):
        return None
    shorter = [*run[:index], replace(run[index + 1], axis="descendant"), *run[index + 2 :]]
    return shorter if _are_equivalent(graph, states, run, shorter) else None


def _are_equivalent(graph: SchemaGraph, start: States, first: Sequence[Step], second: Sequence[Step]) -> bool:
    """Whether two runs accept the same label paths, found by walking the graph and both of their automata together.

    The state of a run's automaton is the set of the numbers of steps that may have been matched so far.
    """
    none_matched = frozenset({0})
    pending = [(state, none_matched, none_matched) for state in start]
    seen = set(pending)
    while pending:
        state, matched_in_first, matched_in_second = pending.pop()
        first_accepts = len(first) in matched_in_first
        second_accepts = len(second) in matched_in_second
        if first_accepts != second_accepts:
            return False
        for child in content(graph, graph.children(state)):
            next_in_first = _advance(first, matched_in_first, graph.label(child))
            next_in_second = _advance(second, matched_in_second, graph.label(child))
            successor = (child, next_in_first, next_in_second)
            if (next_in_first or next_in_second) and successor not in seen:
                seen.add(successor)
                pending.append(successor)
    return True


def _advance(run: Sequence[Step], matched: frozenset[int], label: Label) -> frozenset[int]:
    """Return the state of a run's automaton after it descends to a child with this label."""
    advanced = set()
    for count in matched - {len(run)}:
        next_step = run[count]
        if next_step.axis == "descendant":
            advanced.add(count)  # The step can still match further down.
        if next_step.test.matches(label):
            advanced.add(count + 1)
    return frozenset(advanced)
