"""Replace a path that can match nothing by `/..`, the empty node-set.

`//person/item` becomes `/..` where no person holds an item. But `//person[not(item)]` still matches every
person: only the path inside it is impossible.
"""

from xmlrel.plan.graph import SchemaGraph, States
from xmlrel.plan.inference import trace
from xmlrel.plan.rewrites.traversal import map_paths
from xmlrel.xpath.syntax import NOTHING, Expr, Path


def prune_impossible_paths(expr: Expr, graph: SchemaGraph, context: States) -> Expr:
    """Return the expression with the empty node-set in place of each path that the graph rules out."""

    def prune(path: Path, reached: list[States]) -> Expr:
        first_step, *_ = trace(graph, reached[0], path.steps)
        return path if first_step.heads else NOTHING

    return map_paths(expr, graph, context, prune)
