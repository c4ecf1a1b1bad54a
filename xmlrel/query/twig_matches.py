"""Find every embedding of a twig in one file.

A twig is a path whose predicates are paths, such as //book[author]/title. Each of its steps is a query node, and an
embedding gives every query node a stored node.
"""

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
"""With this rule, rTwigStack is the paper's rTwigStack+. The other rules would drop query nodes, which are columns."""


def pattern_nodes(request: Request, catalog: Catalog) -> list[QueryNode]:
    """Return the query nodes of the request's twig."""
    pattern, _ = apply_rules(request.checked(catalog), catalog, frozenset({catalog.root}), RULES)
    return query_nodes(simplify(pattern, in_one_document=False))


def embeddings(execution: Execution, nodes: list[QueryNode]) -> Iterator[tuple[Row, ...]]:
    """Return the embeddings. Either engine finds the candidates for each query node, and rTwigStack joins them."""
    snapshot = execution.snapshot
    planned = plan_twig(nodes, decomposer(snapshot).plan, partial(may_hold, snapshot.catalog))
    if planned is None:
        return iter(())
    edges = []
    streams = []
    for index, (node, (hop, plan)) in enumerate(zip(nodes, planned, strict=True)):
        if node.parent is not None:
            edges.append(Edge(node.parent, index, hop))
        prepared = replace(execution.prepared, plan=plan, statements={})
        streams.append(Execution(snapshot, execution.request, prepared).rows())
    return twig_stack(streams, edges)
