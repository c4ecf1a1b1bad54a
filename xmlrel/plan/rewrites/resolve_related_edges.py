"""Turn a related edge into a plain step where the schema allows: rTwigStack+ (Zhu, Zhou, Wang and Meng).

`//seller~>item` becomes `//seller/item` where an item can only be a seller's child, and `//seller//item`
where it can only lie somewhere below. It stays where either can hold the other, or where another seller
or item can stand between the two, since `//` would then find too much.
"""

from dataclasses import replace

from xmlrel.plan.graph import SchemaGraph, States, closure, descendants, reach, related_name
from xmlrel.plan.rewrites.traversal import map_paths
from xmlrel.xpath.analysis import has_position
from xmlrel.xpath.syntax import Axis, Expr, Path, Step


def resolve_related_edges(expr: Expr, graph: SchemaGraph, context: States) -> Expr:
    """Return the expression with a standard axis for each `related` or `samepath` step that is equivalent to one."""

    def resolve(path: Path, reached: list[States]) -> Expr:
        steps = [
            replace(step, axis=_plain_axis(graph, states, step))
            for step, states in zip(path.steps, reached[:-1], strict=True)
        ]
        return Path(path.start, tuple(steps))

    return map_paths(expr, graph, context, resolve)


def _plain_axis(graph: SchemaGraph, states: States, step: Step) -> Axis:
    """Return the standard axis that gives the same nodes from these states, or else the step's own axis."""
    if step.axis not in ("related", "samepath"):
        return step.axis
    below = reach(graph, states, Step("descendant", step.test))
    above = reach(graph, states, Step("ancestor", step.test))
    if bool(below) == bool(above):
        return step.axis  # The edge runs both ways, or neither.
    upper = above or states
    lower = below or states
    between = descendants(graph, upper) & closure(lower, graph.parents)
    if not between:
        return "child" if below else "parent"
    end_names = {related_name(graph.label(state)) for state in upper | lower}
    if step.axis == "related" and any(related_name(graph.label(state)) in end_names for state in between):
        return step.axis
    if above and step.axis == "samepath" and has_position(step):
        return step.axis  # On the ancestor axis, positions would count backwards.
    return "descendant" if below else "ancestor"
