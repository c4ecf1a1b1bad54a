"""Read a pattern as a twig: a query node for each step, those inside predicates included."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from xmlrel.errors import UnsupportedError
from xmlrel.plan.inference import leading
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.plan.nodes import Hop, OnPaths, Route
from xmlrel.plan.simplify import join_steps
from xmlrel.xpath.analysis import has_position
from xmlrel.xpath.printer import show_steps, show_test
from xmlrel.xpath.syntax import ANY_DEPTH, Axis, Call, Context, Expr, Path, Root, Step

MAX_NODES = 32
"""The matches are listed by one join of up to two tables a node, and SQLite joins at most 64."""
_EDGES = ("child", "attribute", "descendant", "parent", "ancestor", "related", "samepath")


@dataclass(frozen=True)
class QueryNode:
    """A step of a pattern, which becomes a column of its matches."""

    name: str
    parent: int | None
    steps: tuple[Step, ...]
    """What leads here from the parent, without predicates."""
    branches: tuple[Expr, ...]
    """The predicates that became query nodes, and the rest of the path."""
    tests: tuple[Expr, ...]
    """The other predicates."""


def query_nodes(pattern: Expr) -> list[QueryNode]:
    """The nodes of a simplified pattern, in the order in which they are written."""
    if not (isinstance(pattern, Path) and isinstance(pattern.start, Root | Context)):
        raise UnsupportedError("a pattern is one path, such as //seller[name]~>item")
    nodes: list[QueryNode] = []
    _add(nodes, None, pattern.steps)
    return nodes


def _add(nodes: list[QueryNode], parent: int | None, steps: Sequence[Step]) -> None:
    while steps:
        length = 2 if steps[0] == ANY_DEPTH and len(steps) > 1 else 1
        (*before, step), steps = steps[:length], steps[length:]
        if not _is_edge([*before, step]):
            raise UnsupportedError(f"{show_steps([*before, step])} is no edge of a twig; those are /, //, ~>, @ and ..")
        if len(nodes) == MAX_NODES:
            raise UnsupportedError(f"a pattern may have at most {MAX_NODES} nodes")
        branches = [path for path in map(_branch, step.predicates) if path]
        tests = step.predicates if has_position(step) else tuple(p for p in step.predicates if not _branch(p))
        rest = [Path(Context(), tuple(steps))] if steps else []
        name = _free_name(("@" if step.axis == "attribute" else "") + show_test(step.test), nodes)
        edge = join_steps(Context(), [*before, replace(step, predicates=())])
        nodes.append(QueryNode(name, parent, edge.steps, (*branches, *rest), tests))
        parent = len(nodes) - 1
        for branch in branches:
            _add(nodes, parent, branch.steps)


def _is_edge(steps: Sequence[Step]) -> bool:
    """A position among siblings is a property of the node. Any other depends on where the step began."""
    in_family = steps[-1].axis in ("child", "attribute")
    return steps[-1].axis in _EDGES and (in_family or (len(steps) == 1 and not has_position(steps[-1])))


def _branch(predicate: Expr) -> Path | None:
    match predicate:
        case Path(Context(), steps) | Call("boolean", (Path(Context(), steps),)):
            edges = (
                steps[max(i - 1, 0) : i + 1] if steps[i - 1 : i] == (ANY_DEPTH,) else [s] for i, s in enumerate(steps)
            )
            if steps[-1] != ANY_DEPTH and all(_is_edge(edge) for edge in edges if edge[-1] != ANY_DEPTH):
                return Path(Context(), steps)
    return None


def _free_name(name: str, nodes: list[QueryNode]) -> str:
    taken = {node.name for node in nodes}
    return next(free for n in range(1, MAX_NODES + 2) if (free := name if n == 1 else f"{name}_{n}") not in taken)


def plan_twig(
    nodes: list[QueryNode], plan: Callable[[Expr, Paths], Expr], possible: Callable[[Paths, Expr], Paths]
) -> list[tuple[Hop, Expr]] | None:
    """For each query node, the hop from its parent and the plan of its stream. None if there can be no match."""
    planned: list[tuple[Hop, Expr]] = []
    for node in nodes:
        heads = DOCUMENTS if node.parent is None else planned[node.parent][0].tails
        if not isinstance(route := plan(Path(Context(), node.steps), heads), Route):
            return None
        paths = route.hops[-1].tails
        for condition in (*node.branches, *leading(node.tests)):
            paths = possible(paths, condition)
        last = replace(node.steps[-1], predicates=(OnPaths(paths),))
        if not isinstance(route := plan(Path(Context(), (*node.steps[:-1], last)), heads), Route):
            return None
        axis: Axis = "attribute" if last.axis == "attribute" else "child"
        tails = route.hops[-1].tails
        steps: tuple[Step, ...] = (ANY_DEPTH, Step(axis, last.test, (*node.tests, OnPaths(tails))))
        if tails & DOCUMENTS:  # A document node is nobody's child.
            steps = (replace(steps[1], axis="descendant-or-self"),)
        planned.append((route.hops[-1], plan(Path(Root(), steps), DOCUMENTS)))
    return planned
