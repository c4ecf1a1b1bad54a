"""What a schema graph proves of an expression: where it may hold, and where it must.

"A requires B" (Zhang, Tao and Duan) is `must_hold` of the predicate `.//B` at A.
"""

from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import NamedTuple

from xmlrel.model import PATHID, Label
from xmlrel.plan.constants import fold_constants
from xmlrel.plan.graph import SchemaGraph, States, closure, reach, reach_back
from xmlrel.plan.nodes import IdCall, OnPaths
from xmlrel.xpath.analysis import has_position, in_same_context, is_positional, type_of
from xmlrel.xpath.functions import FUNCTIONS, NAME_FUNCTIONS
from xmlrel.xpath.syntax import (
    Call,
    Compare,
    Context,
    Current,
    Documents,
    Expr,
    Filter,
    ForEach,
    If,
    Literal,
    Logical,
    Nodes,
    Path,
    Root,
    SetOperation,
    Step,
    Union,
    Variable,
)
from xmlrel.xpath.values import to_boolean

NOWHERE: States = frozenset()
_Judge = Callable[[SchemaGraph, States, Expr], States]


class Trace(NamedTuple):
    """The states of one step that matter to the whole path."""

    heads: States
    tails: States
    """For a positional step these are all that are counted, some of which may lead nowhere."""


def leading(predicates: Sequence[Expr]) -> list[Expr]:
    """The predicates before the first positional one. They alone may be reordered, or decided by the label path."""
    return list(takewhile(lambda predicate: not is_positional(predicate), predicates))


def trace(graph: SchemaGraph, start: States, steps: Sequence[Step]) -> list[Trace]:
    """Follow steps forward, and then backward to drop the states from which the rest of the path cannot go on."""
    reached = [start]
    for step in steps:
        states = reach(graph, reached[-1], step)
        for predicate in leading(step.predicates):
            states = may_hold(graph, states, predicate)
        reached.append(states)
    traces = []
    wanted = reached[-1]
    for step, before, after in zip(steps[::-1], reached[-2::-1], reached[:0:-1], strict=True):
        heads = reach_back(graph, before, step.axis, wanted)
        traces.append(Trace(heads, after & reach(graph, heads, step) if has_position(step) else wanted))
        wanted = heads
    return traces[::-1]


def states_of(graph: SchemaGraph, context: States, expr: Expr) -> States:
    """The states that the nodes of a node-set can be in."""
    match expr:
        case Root() | Documents():
            return frozenset({graph.root})
        case Current(paths):
            return frozenset({graph.root}) if paths is None else paths
        case ForEach(nodes, body):
            return states_of(graph, states_of(graph, context, nodes), body)
        case If(_, then, otherwise):
            return states_of(graph, context, then) | states_of(graph, context, otherwise)
        case Context():
            return context
        case Path(start, steps):
            return trace(graph, states_of(graph, context, start), steps)[-1].tails
        case Filter(primary) | SetOperation(_, primary):
            return states_of(graph, context, primary)
        case Union(operands):
            return NOWHERE.union(*(states_of(graph, context, operand) for operand in operands))
        case IdCall():
            return expr.elements
        case Nodes(rows):
            return frozenset(row[PATHID] for row in rows)
    everything = closure([graph.root], graph.children) | {graph.root}
    return frozenset(everything.union(*map(graph.namespaces, everything)) if isinstance(expr, Variable) else everything)


def may_hold(graph: SchemaGraph, states: States, expr: Expr) -> States:
    """The states in which the expression, converted to a boolean, can be true."""
    if (decided := _by_logic(graph, states, expr, may_hold, must_hold)) is not None:
        return decided
    match expr:
        case Compare(_, left, right) if "boolean" not in (type_of(left), type_of(right)):
            for side in (left, right):
                if type_of(side) == "node-set":
                    states = may_hold(graph, states, side)
        case Path(Context(), steps):
            return trace(graph, states, steps)[0].heads
        case Path() | Filter():
            return states if states_of(graph, states, expr) else NOWHERE
    return states


def must_hold(graph: SchemaGraph, states: States, expr: Expr) -> States:
    """The states in which the expression, converted to a boolean, is true of every node."""
    if (decided := _by_logic(graph, states, expr, must_hold, may_hold)) is not None:
        return decided
    match expr:
        case Path(Context(), steps):
            return _always_reach(graph, states, steps)
        case Path(Root(), steps) if _always_reach(graph, frozenset({graph.root}), steps):
            return states
    return NOWHERE


def _by_logic(graph: SchemaGraph, states: States, expr: Expr, holds: _Judge, dual: _Judge) -> States | None:
    """The cases that `may_hold` and `must_hold` share. Under not(), each asks the other, which is its `dual`."""
    if not states:
        return states
    if (decided := _decided(graph, states, expr)) is not None:
        return decided
    match expr:
        case Call("boolean", (argument,)):
            return holds(graph, states, argument)
        case Call("not", (argument,)):
            return states - dual(graph, states, argument)
        case Logical("and", operands):
            for operand in operands:
                states = holds(graph, states, operand)
            return states
        case Logical("or", operands) | Union(operands):
            return NOWHERE.union(*(holds(graph, states, operand) for operand in operands))
    return None


def _decided(graph: SchemaGraph, states: States, expr: Expr) -> States | None:
    """Where an expression is true, if it depends on nothing but the context node's label."""
    match expr:
        case OnPaths(paths):
            return states & paths
        case Context() | Root():
            return states
        case Literal(value):
            return states if to_boolean(value) else NOWHERE
        case Compare() | Call() if graph.knows_all_names and _reads_only_the_name(expr):
            labels = {state: graph.label(state) for state in states}
            values = {label: _for_label(expr, label) for label in set(labels.values())}
            if all(isinstance(value, Literal) for value in values.values()):
                true = {
                    label for label, value in values.items() if isinstance(value, Literal) and to_boolean(value.value)
                }
                return frozenset(state for state, label in labels.items() if label in true)
    return None


def _reads_only_the_name(expr: Expr) -> bool:
    names = contexts = 0
    for part in in_same_context(expr):
        if isinstance(part, Call) and part.name in NAME_FUNCTIONS and part.arguments == (Context(),):
            names += 1
        elif isinstance(part, Context):
            contexts += 1
        elif type_of(part) == "node-set" or (isinstance(part, Call) and FUNCTIONS[part.name].apply is None):
            return False
    return names == contexts > 0


def _for_label(expr: Expr, label: Label) -> Expr:
    if isinstance(expr, Call) and expr.name in NAME_FUNCTIONS:
        return Literal(getattr(label, NAME_FUNCTIONS[expr.name]))
    return fold_constants(expr.map(lambda part: _for_label(part, label)))


def _always_reach(graph: SchemaGraph, start: States, steps: Sequence[Step]) -> States:
    reached = [start]
    for step in steps:
        reached.append(reach(graph, reached[-1], step))
    good = reached.pop()
    for step in reversed(steps):
        if has_position(step):
            return NOWHERE
        for predicate in step.predicates:
            good = must_hold(graph, good, predicate)
        good = reached.pop() & _always_lead_to(graph, step, good)
    return good


def _always_lead_to(graph: SchemaGraph, step: Step, good: States) -> set[int]:
    def requiring(child: int) -> list[int]:
        return [parent for parent in graph.parents(child) if graph.requires(parent, child)]

    def only_under(states: set[int] | States) -> set[int]:
        children = {child for state in states for child in graph.children(state)}
        return {child for child in children if states.issuperset(graph.parents(child))}

    found = set(good) if step.axis.endswith("self") else set()
    if step.axis in ("child", "attribute"):
        found |= {parent for child in good for parent in requiring(child)}
    if step.axis in ("descendant", "descendant-or-self", "samepath"):
        found |= closure((state for state in good if graph.label(state).kind != "attribute"), requiring)
    if step.axis == "parent":
        found |= only_under(good)
    if step.axis in ("ancestor", "ancestor-or-self", "samepath") and good:
        # A state can escape only if the root reaches it without passing through a good one.
        escapes = closure([graph.root], lambda state: () if state in good else graph.children(state))
        found |= closure(good, graph.children) - escapes
    return found
