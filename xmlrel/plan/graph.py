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

    def label(self, state: int, /) -> Label:
        """Return the kind and name of the nodes in a state."""

    def children(self, state: int, /) -> Sequence[int]:
        """Return the states that a node's children and attributes can be in."""

    def parents(self, state: int, /) -> Sequence[int]:
        """Return the states that a node's parent can be in."""

    def namespaces(self, state: int, /) -> Sequence[int]:
        """Return the states that an element's namespace nodes can be in."""

    def requires(self, parent: int, child: int, /) -> bool:
        """Whether every node of `parent` has at least one `child`."""


def closure(states: Iterable[int], neighbours: Callable[[int], Iterable[int]]) -> set[int]:
    """Return the states that are one or more moves away, where `neighbours` gives those that are one move away."""
    found: set[int] = set()
    pending = list(states)
    while pending:
        for state in neighbours(pending.pop()):
            if state not in found:
                found.add(state)
                pending.append(state)
    return found


def content(graph: SchemaGraph, states: Iterable[int]) -> set[int]:
    """Return the states other than those of attributes and namespace nodes, which are not their parent's children."""
    return {state for state in states if graph.label(state).kind not in ("attribute", "namespace")}


def parents(graph: SchemaGraph, states: Iterable[int]) -> set[int]:
    """Return the states that the parent axis leads to."""
    return {parent for state in states for parent in graph.parents(state)}


def descendants(graph: SchemaGraph, states: Iterable[int]) -> set[int]:
    """Return the states that the descendant axis leads to."""
    return content(graph, closure(states, graph.children))


def _children(graph: SchemaGraph, states: Iterable[int]) -> set[int]:
    return content(graph, (child for state in states for child in graph.children(state)))


def _attributes(graph: SchemaGraph, states: Iterable[int]) -> set[int]:
    return {child for state in states for child in graph.children(state) if graph.label(child).kind == "attribute"}


def _namespaces(graph: SchemaGraph, states: Iterable[int]) -> set[int]:
    elements = (state for state in states if graph.label(state).kind == "element")
    return {namespace for element in elements for namespace in graph.namespaces(element)}


def along(graph: SchemaGraph, states: States, axis: Axis) -> set[int]:
    """Return the states that an axis leads to, before any node test."""
    match axis:
        case "self":
            return set(states)
        case "child":
            return _children(graph, states)
        case "attribute":
            return _attributes(graph, states)
        case "namespace":
            return _namespaces(graph, states)
        case "descendant" | "descendant-or-self":
            below = descendants(graph, states)
            return below if axis == "descendant" else below | states
        case "parent":
            return parents(graph, states)
        case "ancestor" | "ancestor-or-self":
            above = closure(states, graph.parents)
            return above if axis == "ancestor" else above | states
        case "following-sibling" | "preceding-sibling":
            return _children(graph, parents(graph, content(graph, states)))
        case "following" | "preceding":
            return descendants(graph, [graph.root]) if states - {graph.root} else set()
        case "related" | "samepath":
            return descendants(graph, states) | closure(states, graph.parents)


def reach(graph: SchemaGraph, states: States, step: Step) -> States:
    """Return the states that a step leads to, ignoring its predicates."""
    found = along(graph, states, step.axis)
    test = step.test
    if not graph.knows_all_names and test.kind in ("processing-instruction", "namespace"):
        test = NodeTest(test.kind)  # One state stands for such nodes of every name.
    if test.kind is None:
        return frozenset(found)
    return frozenset(state for state in found if test.matches(graph.label(state)))


def reach_back(graph: SchemaGraph, sources: States, axis: Axis, targets: States) -> States:
    """Return the sources from which the axis leads to a target. Each target must be a state that it can lead to."""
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
            return reach_back(graph, sources, "descendant", targets) | (sources & targets)
        case "ancestor-or-self":
            return reach_back(graph, sources, "ancestor", targets) | (sources & targets)
        case "following-sibling" | "preceding-sibling":
            common_parents = frozenset(parents(graph, targets))
            return reach_back(graph, frozenset(content(graph, sources)), "parent", common_parents)
        case "following" | "preceding":
            return sources - {graph.root} if targets else frozenset()
        case "related" | "samepath":
            return reach_back(graph, sources, "descendant", targets) | reach_back(graph, sources, "ancestor", targets)


def related_name(label: Label) -> tuple[str, str] | None:
    """Return the name that the related axis compares. Only an element, which can stand between nodes, has one."""
    return (label.uri, label.local) if label.kind == "element" else None
