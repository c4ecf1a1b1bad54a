"""Schema graphs, and where a step can lead in one.

A state of the graph stands for a set of nodes: all those on a label path, for a store's catalog, or all the
elements with a name, for a DTD. Every function here may give too many states but never too few. On a
catalog, the downward and upward axes are exact.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Protocol

from xmlrel.model import Label
from xmlrel.xpath.syntax import Axis, NodeTest, Step

States = frozenset[int]


class SchemaGraph(Protocol):
    """What the rewrites need to know of a store's catalog or of a DTD."""

    @property
    def root(self) -> int:
        """The state of document nodes."""

    @property
    def knows_all_names(self) -> bool:
        """False if a label may stand for nodes of several names or namespaces."""

    def label(self, state: int, /) -> Label: ...

    def children(self, state: int, /) -> Sequence[int]:
        """Attributes included."""

    def parents(self, state: int, /) -> Sequence[int]: ...

    def namespaces(self, state: int, /) -> Sequence[int]: ...

    def requires(self, parent: int, child: int, /) -> bool:
        """Whether every node of `parent` has at least one `child`."""


def closure(states: Iterable[int], neighbours: Callable[[int], Iterable[int]]) -> set[int]:
    """The states that are one or more moves away."""
    found: set[int] = set()
    pending = list(states)
    while pending:
        for state in neighbours(pending.pop()):
            if state not in found:
                found.add(state)
                pending.append(state)
    return found


def content(graph: SchemaGraph, states: Iterable[int]) -> set[int]:
    """Leave out attributes and namespace nodes, which have a parent but are not its children."""
    return {state for state in states if graph.label(state).kind not in ("attribute", "namespace")}


def parents(graph: SchemaGraph, states: Iterable[int]) -> set[int]:
    return {parent for state in states for parent in graph.parents(state)}


def descendants(graph: SchemaGraph, states: Iterable[int]) -> set[int]:
    return content(graph, closure(states, graph.children))


def along(graph: SchemaGraph, states: States, axis: Axis) -> set[int]:
    match axis:
        case "self":
            return set(states)
        case "child":
            return content(graph, (child for state in states for child in graph.children(state)))
        case "attribute":
            return {child for state in states for child in graph.children(state) if graph.label(child).kind == axis}
        case "namespace":
            return {n for state in states if graph.label(state).kind == "element" for n in graph.namespaces(state)}
        case "descendant":
            return descendants(graph, states)
        case "descendant-or-self":
            return descendants(graph, states) | states
        case "parent":
            return parents(graph, states)
        case "ancestor":
            return closure(states, graph.parents)
        case "ancestor-or-self":
            return closure(states, graph.parents) | states
        case "following-sibling" | "preceding-sibling":
            return along(graph, frozenset(parents(graph, content(graph, states))), "child")
        case "following" | "preceding":
            return descendants(graph, [graph.root]) if states - {graph.root} else set()
        case "related" | "samepath":
            return descendants(graph, states) | closure(states, graph.parents)


def reach(graph: SchemaGraph, states: States, step: Step) -> States:
    """Where a step leads, its predicates aside."""
    found = along(graph, states, step.axis)
    test = step.test
    if not graph.knows_all_names and test.kind in ("processing-instruction", "namespace"):
        test = NodeTest(test.kind)
    return frozenset(found if test.kind is None else (state for state in found if test.matches(graph.label(state))))


def reach_back(graph: SchemaGraph, sources: States, axis: Axis, targets: States) -> States:
    """The sources from which the axis leads to a target. The targets must be ones that it can lead to."""
    match axis:
        case "self":
            return sources & targets
        case "child" | "attribute" | "namespace":
            return sources & parents(graph, targets)
        case "descendant":
            return sources & closure(content(graph, targets), graph.parents)
        case "parent":
            return frozenset(source for source in sources if not targets.isdisjoint(graph.parents(source)))
        case "ancestor":
            return reach_back(graph, sources, "parent", targets | descendants(graph, targets))
        case "descendant-or-self":
            return reach_back(graph, sources, "descendant", targets) | sources & targets
        case "ancestor-or-self":
            return reach_back(graph, sources, "ancestor", targets) | sources & targets
        case "following-sibling" | "preceding-sibling":
            return reach_back(graph, frozenset(content(graph, sources)), "parent", frozenset(parents(graph, targets)))
        case "following" | "preceding":
            return sources - {graph.root} if targets else frozenset()
        case "related" | "samepath":
            return reach_back(graph, sources, "descendant", targets) | reach_back(graph, sources, "ancestor", targets)


def related_name(label: Label) -> tuple[str, str] | None:
    """What the related axis compares. Only elements can stand between two nodes, so only they have such a name."""
    return (label.uri, label.local) if label.kind == "element" else None
