"""Walks over an expression that keep track of the states which its context nodes can be in."""

from collections.abc import Callable
from dataclasses import replace

from xmlrel.plan.graph import SchemaGraph, States, reach
from xmlrel.plan.inference import states_of
from xmlrel.xpath.syntax import Current, Expr, Filter, ForEach, Path


def map_paths(expr: Expr, graph: SchemaGraph, context: States, change: Callable[[Path, list[States]], Expr]) -> Expr:
    """Return an expression with `change` applied to each location path in it, inner ones first.

    `change` is given the path, and a list of the states before each of its steps and after the last.
    """
    match expr:
        case Path(start, steps):
            reached = [states_of(graph, context, start)]
            changed_steps = []
            for step in steps:
                states = reach(graph, reached[-1], step)
                reached.append(states)
                predicates = tuple(map_paths(predicate, graph, states, change) for predicate in step.predicates)
                changed_steps.append(replace(step, predicates=predicates))
            return change(Path(map_paths(start, graph, context, change), tuple(changed_steps)), reached)
        case Filter(primary, predicates):
            states = states_of(graph, context, primary)
            predicates = tuple(map_paths(predicate, graph, states, change) for predicate in predicates)
            return Filter(map_paths(primary, graph, context, change), predicates)
        case ForEach(nodes, body):
            states = states_of(graph, context, nodes)
            return ForEach(map_paths(nodes, graph, context, change), map_paths(body, graph, states, change))
    return expr.map(lambda part: map_paths(part, graph, context, change))


def bind_current(expr: Expr, states: States) -> Expr:
    """Return an expression in which each current() knows the states that its node can be in."""
    if isinstance(expr, Current):
        return Current(states)
    return expr.map(lambda part: bind_current(part, states))
