"""Leave out the steps that the schema implies (Zhang, Tao and Duan).

Where A exclusively contains B, so that there is one label path from A to B, `A/x/y/B` equals `A//B`:
`/site/people/person/profile/age` becomes `//age`. But `/site/regions/asia/item` keeps its `asia`, since other
regions hold items too. A step with a predicate is never dropped, and `a/b/c[1]` never becomes `a//c[1]`.
"""

from collections.abc import Sequence
from dataclasses import replace

from xmlrel.plan.graph import SchemaGraph, States, content, reach
from xmlrel.plan.rewrites.traversal import map_paths
from xmlrel.plan.simplify import join_steps
from xmlrel.xpath.analysis import has_position
from xmlrel.xpath.syntax import Expr, Path, Step

_MAX_STEPS = 200
"""Each step tried walks the graph, so a longer path is left as it is."""


def shorten_paths(expr: Expr, graph: SchemaGraph, context: States) -> Expr:
    def shorten(path: Path, reached: list[States]) -> Expr:
        if isinstance(path.start, Path) or len(path.steps) > _MAX_STEPS:
            return path
        joined = join_steps(path.start, list(path.steps)).steps
        steps: list[Step] = []
        run: list[Step] = []
        states = reached[0]
        for step, following in zip(joined, (*joined[1:], None), strict=True):
            run.append(step)
            if step.predicates or following is None or not (_is_plain(step) and _is_plain(following)):
                steps += _shortest(graph, states, run)
                for each in run:
                    states = reach(graph, states, each)
                run = []
        return Path(path.start, tuple(steps)) if len(steps) < len(joined) else path

    return map_paths(expr, graph, context, shorten)


def _is_plain(step: Step) -> bool:
    return step.axis in ("child", "descendant") and step.test.kind == "element" and not has_position(step)


def _shortest(graph: SchemaGraph, states: States, run: list[Step]) -> list[Step]:
    """As the paper does: first the leading step, then the runs after the new first step, then that step too."""

    def dropped(index: int) -> bool:
        if index + 1 >= len(run):
            return False
        shorter = [*run[:index], replace(run[index + 1], axis="descendant"), *run[index + 2 :]]
        if _are_equivalent(graph, states, run, shorter):
            run[:] = shorter
        return run == shorter

    run = list(run)
    dropped(0)
    for index in (*range(1, len(run)), 0):
        while dropped(index):
            pass
    return run


def _are_equivalent(graph: SchemaGraph, start: States, first: Sequence[Step], second: Sequence[Step]) -> bool:
    """Whether two runs accept the same label paths: walk the graph and both of their automata together."""

    def advance(run: Sequence[Step], matched: frozenset[int], state: int) -> frozenset[int]:
        waiting = [count for count in matched if count < len(run)]
        passing = (count for count in waiting if run[count].axis == "descendant")
        return frozenset((*passing, *(count + 1 for count in waiting if run[count].test.matches(graph.label(state)))))

    pending = [(state, frozenset({0}), frozenset({0})) for state in start]
    seen = set(pending)
    while pending:
        state, in_first, in_second = pending.pop()
        if (len(first) in in_first) != (len(second) in in_second):
            return False
        for child in content(graph, graph.children(state)):
            after = (child, advance(first, in_first, child), advance(second, in_second, child))
            if (after[1] or after[2]) and after not in seen:
                seen.add(after)
                pending.append(after)
    return True
