"""Every embedding of a twig."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

from xmlrel.model import Row
from xmlrel.plan.inference import may_hold
from xmlrel.plan.rewrites import apply_rules
from xmlrel.plan.rewrites.resolve_related_edges import resolve_related_edges
from xmlrel.plan.simplify import simplify
from xmlrel.plan.twig import QueryNode, plan_twig, query_nodes
from xmlrel.query.execution import Execution
from xmlrel.query.planner import decomposer
from xmlrel.query.request import Request
from xmlrel.storage.file.catalog import Catalog
from xmlrel.stream.twig_stack import Edge, twig_stack

RULES = (resolve_related_edges,)
"""With this, rTwigStack is the paper's rTwigStack+. The other rules would drop query nodes, which are columns."""


def pattern_nodes(request: Request, catalog: Catalog) -> list[QueryNode]:
    pattern, _ = apply_rules(request.checked(catalog), catalog, frozenset({catalog.root}), RULES)
    return query_nodes(simplify(pattern, in_one_document=False))


def embeddings(execution: Execution, nodes: list[QueryNode]) -> Iterator[tuple[Row, ...]]:
    """Either engine may find each query node's stream; rTwigStack joins them."""
    snapshot = execution.snapshot
    planned = plan_twig(nodes, decomposer(snapshot).plan, partial(may_hold, snapshot.catalog))
    if planned is None:
        return iter(())
    edges = [Edge(node.parent, i, planned[i][0]) for i, node in enumerate(nodes) if node.parent is not None]
    parts = [replace(execution.prepared, plan=plan, statements={}) for _, plan in planned]
    return twig_stack([Execution(snapshot, execution.request, part).rows() for part in parts], edges)
