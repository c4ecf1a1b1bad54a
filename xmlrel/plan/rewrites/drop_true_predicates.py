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
    def remainder(predicate: Expr, states: States) -> list[Expr]:
        if is_positional(predicate):
            return [predicate]
        parts = conjuncts(predicate)
        kept = [part for part in parts if must_hold(graph, states, part) != states]
        if len(kept) == len(parts):
            return [predicate]
        if len(kept) > 1:
            return [Logical("and", tuple(kept))]
        return [Call("boolean", (part,)) if is_positional(part) else part for part in kept]

    def drop(path: Path, reached: list[States]) -> Expr:
        steps = (
            replace(step, predicates=tuple(kept for p in step.predicates for kept in remainder(p, states)))
            for step, states in zip(path.steps, reached[1:], strict=True)
        )
        return Path(path.start, tuple(steps)) if reached[-1] else path

    return map_paths(expr, graph, context, drop)
