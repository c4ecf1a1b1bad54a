"""Drop a predicate that holds of every node it could be asked about (Zhang, Tao and Duan).

`//person[name]` becomes `//person` where every person has a name. `//person[name = 'x']` stays, and so does
`//person[1]`: a number is a position, however true it would be as a boolean.
"""

from dataclasses import replace

from xmlrel.plan.graph import SchemaGraph, States
from xmlrel.plan.inference import must_hold
from xmlrel.plan.rewrites.traversal import map_paths
from xmlrel.xpath.analysis import conjuncts, is_positional
from xmlrel.xpath.syntax import Call, Expr, Logical, Path


def drop_true_predicates(expr: Expr, graph: SchemaGraph, context: States) -> Expr:
    """Return the expression without the predicates, and the conjuncts of predicates, that always hold."""

    def drop(path: Path, reached: list[States]) -> Expr:
        if not reached[-1]:
            return path  # Every predicate holds of no nodes, but an impossible path is left as it was written.
        steps = []
        for step, states in zip(path.steps, reached[1:], strict=True):
            remainders = (_remainder(predicate, graph, states) for predicate in step.predicates)
            steps.append(replace(step, predicates=tuple(filter(None, remainders))))
        return Path(path.start, tuple(steps))

    return map_paths(expr, graph, context, drop)


def _remainder(predicate: Expr, graph: SchemaGraph, states: States) -> Expr | None:
    """Return what is left of a predicate without its conjuncts that always hold, or None if nothing is."""
    if is_positional(predicate):
        return predicate
    parts = conjuncts(predicate)
    needed = [part for part in parts if must_hold(graph, states, part) != states]
    if len(needed) == len(parts):
        return predicate
    if not needed:
        return None
    if len(needed) > 1:
        return Logical("and", tuple(needed))
    [only] = needed
    return Call("boolean", (only,)) if is_positional(only) else only  # Alone, a number would be a position.
