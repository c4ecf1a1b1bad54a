"""Visit every location path of an expression, knowing the states that it starts from."""

from collections.abc import Callable
from dataclasses import replace

from xmlrel.plan.graph import SchemaGraph, States, reach
from xmlrel.plan.inference import states_of
from xmlrel.xpath.syntax import Expr, Filter, ForEach, Path


def map_paths(expr: Expr, graph: SchemaGraph, context: States, change: Callable[[Path, list[States]], Expr]) -> Expr:
    """Apply `change` to each path, inner ones first. It is given the states before each step and after the last."""
    match expr:
        case Path(start, steps):
            reached = [states_of(graph, context, start)]
            changed = []
            for step in steps:
                reached.append(reach(graph, reached[-1], step))
                predicates = tuple(map_paths(p, graph, reached[-1], change) for p in step.predicates)
                changed.append(replace(step, predicates=predicates))
            return change(Path(map_paths(start, graph, context, change), tuple(changed)), reached)
        case Filter(primary, predicates):
            states = states_of(graph, context, primary)
            predicates = tuple(map_paths(p, graph, states, change) for p in predicates)
            return Filter(map_paths(primary, graph, context, change), predicates)
        case ForEach(nodes, body):
            states = states_of(graph, context, nodes)
            return ForEach(map_paths(nodes, graph, context, change), map_paths(body, graph, states, change))
    return expr.map(lambda part: map_paths(part, graph, context, change))
