"""Bound the work of a plan that only scans paths. Unlike a cost, the bound rests on no guess of what passes a test."""

import math

from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.plan.nodes import Count, Exists, OnPaths, Route, Slice
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.syntax import Arithmetic, Call, Compare, Context, Expr, Literal, Logical, Root, Union, Variable


def nodes_read(catalog: Catalog, plan: Expr, context: Paths | None = None) -> float:
    """About the most nodes that a plan reads, their text included. Infinite if it may read some again and again."""
    match plan:
        case Context():
            return _text(catalog, context or DOCUMENTS)
        case Exists(Route() as route) | Count(Route() as route):
            return _steps(catalog, route, context)
        case Route(_, hops):
            return _steps(catalog, plan, context) + _text(catalog, hops[-1].tails)
        case Literal() | Variable() | Slice() | OnPaths() | Compare() | Logical() | Arithmetic() | Call() | Union():
            return sum(nodes_read(catalog, part, context) for part in plan.children())
    return math.inf


def _steps(catalog: Catalog, route: Route, context: Paths | None) -> float:
    if not isinstance(route.start, Root if context is None else Context):
        return math.inf
    total = 0.0
    for hop in route.hops:
        is_once = hop.down.has_one_upper if hop.direction == "down" and hop.down else hop.direction == "self"
        if not is_once and not (context is None and hop.direction == "up"):
            return math.inf
        total += catalog.count(hop.tails) + sum(nodes_read(catalog, each, hop.tails) for each in hop.predicates)
    return total


def _text(catalog: Catalog, paths: Paths) -> float:
    spilled = (pathid for pathid in paths if pathid >= 0 and not catalog.is_inline([pathid]))
    return sum(catalog.subtree_sizes[pathid] + catalog[pathid].nodes for pathid in spilled)
