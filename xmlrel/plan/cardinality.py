"""Drop the check for several nodes where the stored counts rule them out, so that `name eq 'x'` is `name = 'x'`."""

from xmlrel.plan.graph import States, parents, reach
from xmlrel.plan.inference import states_of
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.syntax import Call, Compare, Context, Current, Expr, Logical, Path


def drop_checks(catalog: Catalog, context: States, expr: Expr) -> Expr:
    match expr:
        case Call("zero-or-one", (nodes,)) if _has_one_node(catalog, context, nodes):
            return nodes
        case Call() | Compare() | Logical():
            return expr.map(lambda part: drop_checks(catalog, context, part))
    return expr


def _has_one_node(catalog: Catalog, context: States, nodes: Expr) -> bool:
    """Whether no context node leads to more than one."""
    if not (isinstance(nodes, Path) and isinstance(nodes.start, Context | Current)):
        return False
    states = states_of(catalog, context, nodes.start)
    for step in nodes.steps:
        states = reach(catalog, states, step)
        if step.axis not in ("self", "parent") and not (
            step.axis in ("child", "attribute")
            and step.test.kind in ("element", "attribute")
            and len(parents(catalog, states)) == len(states)
            and all(catalog[state].nodes == catalog[state].parents for state in states)
        ):
            return False
    return True
