"""Read the pattern of `Store.match` as a twig, and plan it for rTwigStack (Zhu, Zhou, Wang and Meng).

A twig is a tree with a query node for each step of the pattern, the steps inside predicates included.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from xmlrel.errors import UnsupportedError
from xmlrel.plan.inference import before_positions
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.plan.nodes import Hop, OnPaths, Route
from xmlrel.plan.simplify import join_steps
from xmlrel.xpath.analysis import has_position
from xmlrel.xpath.printer import show_steps, show_test
from xmlrel.xpath.syntax import ANY_DEPTH, Axis, Call, Context, Expr, Path, Root, Step

_MAX_QUERY_NODES = 32
"""The matches are listed by one join of up to two tables a node, and SQLite joins at most 64."""
_EDGE_AXES = ("child", "attribute", "descendant", "parent", "ancestor", "related", "samepath")


@dataclass(frozen=True)
class QueryNode:
    """A step of a pattern, which becomes a column of its matches."""

    name: str
    parent: int | None
    """The index of the parent query node, or None for the twig's root."""
    steps: tuple[Step, ...]
    """The steps that lead here from the parent, without predicates."""
    branches: tuple[Expr, ...]
    """The paths to this node's children: the predicates that became query nodes, and the rest of the path."""
    tests: tuple[Expr, ...]
    """The predicates that each candidate for this node must pass by itself."""


class PlannedNode(NamedTuple):
    """The plans for one query node."""

    hop: Hop
    """The edge from the parent query node."""
    stream: Expr
    """The plan of the node's stream: all its candidates, in document order."""


def query_nodes(pattern: Expr) -> list[QueryNode]:
    """Return the query nodes of a simplified pattern, in the order in which they are written."""
    if not (isinstance(pattern, Path) and isinstance(pattern.start, Root | Context)):
        raise UnsupportedError("a pattern is one path, such as //seller[name]~>item")
    nodes: list[QueryNode] = []
    _add_query_nodes(nodes, None, pattern.steps)
    return nodes


def _add_query_nodes(nodes: list[QueryNode], parent: int | None, steps: Sequence[Step]) -> None:
    """Append a query node for each step of a path that hangs from `parent`, and for the steps of its branches."""
    while steps:
        edge, steps = _split_first_edge(steps)
        if not _is_twig_edge(edge):
            raise UnsupportedError(f"{show_steps(edge)} is no edge of a twig; those are /, //, ~>, @ and ..")
        if len(nodes) == _MAX_QUERY_NODES:
            raise UnsupportedError(f"a pattern may have at most {_MAX_QUERY_NODES} nodes")

        *any_depth, step = edge
        branches = list(filter(None, map(_as_branch, step.predicates)))
        if has_position(step):
            tests = step.predicates  # Positions count among the nodes that pass the branches too.
        else:
            tests = tuple(predicate for predicate in step.predicates if not _as_branch(predicate))
        rest_of_path = [Path(Context(), tuple(steps))] if steps else []
        from_parent = join_steps(Context(), [*any_depth, replace(step, predicates=())])
        nodes.append(QueryNode(_column_name(step, nodes), parent, from_parent.steps, (*branches, *rest_of_path), tests))

        parent = len(nodes) - 1
        for branch in branches:
            _add_query_nodes(nodes, parent, branch.steps)


def _split_first_edge(steps: Sequence[Step]) -> tuple[Sequence[Step], Sequence[Step]]:
    """Return the first edge, which is one step or a `//` and the step after it, and then the remaining steps."""
    length = 2 if steps[0] == ANY_DEPTH else 1
    return steps[:length], steps[length:]


def _is_twig_edge(edge: Sequence[Step]) -> bool:
    """Whether rTwigStack can match an edge.

    A position among siblings is a property of the node. Any other position depends on where the step began.
    """
    step = edge[-1]
    if step.axis in ("child", "attribute"):
        return True
    return step.axis in _EDGE_AXES and len(edge) == 1 and not has_position(step)


def _as_branch(predicate: Expr) -> Path | None:
    """Return a predicate as a relative path whose steps can all be query nodes, or None if it is not one."""
    match predicate:
        case Path(Context(), steps) | Call("boolean", (Path(Context(), steps),)) if steps[-1] != ANY_DEPTH:
            for previous, step in zip((None, *steps), steps, strict=False):
                edge = [ANY_DEPTH, step] if previous == ANY_DEPTH else [step]
                if step != ANY_DEPTH and not _is_twig_edge(edge):
                    return None
            return Path(Context(), steps)
    return None


def _column_name(step: Step, earlier: list[QueryNode]) -> str:
    """Return a step's node test as a name, numbered as `a_2` if an earlier query node has it."""
    base = ("@" if step.axis == "attribute" else "") + show_test(step.test)
    taken = {node.name for node in earlier}
    name = base
    number = 1
    while name in taken:
        number += 1
        name = f"{base}_{number}"
    return name


def plan_twig(
    nodes: list[QueryNode], plan: Callable[[Expr, Paths], Expr], possible: Callable[[Paths, Expr], Paths]
) -> list[PlannedNode] | None:
    """Plan each query node, or return None if the label paths show that there can be no match.

    `plan` is `Decomposer.plan`. `possible` gives those of some label paths on which a condition may hold.
    """
    planned: list[PlannedNode] = []
    for node in nodes:
        heads = DOCUMENTS if node.parent is None else planned[node.parent].hop.tails
        route = plan(Path(Context(), node.steps), heads)
        if not isinstance(route, Route):
            return None

        # Plan the edge again, to only the paths on which the node's branches and tests can hold.
        paths = route.hops[-1].tails
        for condition in (*node.branches, *before_positions(node.tests)):
            paths = possible(paths, condition)
        narrowed_step = replace(node.steps[-1], predicates=(OnPaths(paths),))
        route = plan(Path(Context(), (*node.steps[:-1], narrowed_step)), heads)
        if not isinstance(route, Route):
            return None

        hop = route.hops[-1]
        planned.append(PlannedNode(hop, plan(_candidates(node, hop.tails), DOCUMENTS)))
    return planned


def _candidates(node: QueryNode, paths: Paths) -> Path:
    """Return the absolute path to all the nodes on the label paths that pass a query node's tests."""
    step = node.steps[-1]
    predicates = (*node.tests, OnPaths(paths))
    if paths & DOCUMENTS:  # A document node is nobody's child.
        return Path(Root(), (Step("descendant-or-self", step.test, predicates),))
    axis: Axis = "attribute" if step.axis == "attribute" else "child"
    return Path(Root(), (ANY_DEPTH, Step(axis, step.test, predicates)))
