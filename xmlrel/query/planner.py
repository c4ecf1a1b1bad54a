"""Take a request through every stage up to a plan, and keep the plan while it is right for the store."""

import threading
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from xmlrel.errors import XPathError
from xmlrel.model import PATHID
from xmlrel.plan.decomposition import Decomposer
from xmlrel.plan.graph import parents
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.plan.no_context import without_context
from xmlrel.plan.nodes import IdCall
from xmlrel.plan.rewrites import PLANNER_RULES, apply_rules
from xmlrel.plan.simplify import simplify
from xmlrel.query.request import Request
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.documents import find_documents
from xmlrel.storage.reads.lookups import id_paths
from xmlrel.xpath.syntax import Call, Documents, Expr, Literal, Nodes, Root

if TYPE_CHECKING:
    from xmlrel.sql.statements import Statement

_MAX_QUERIES = 256
"""Queries whose plans are kept. More spares planning and compiling again, and holds their trees and SQL in memory."""
_MAX_PLANS = 16_000
"""Plans kept in all. A query that is asked of nodes has one for each of their label paths, which can be thousands."""
_FEW_CONTEXTS = 32
"""A query is compiled to SQL for this many label paths. A statement for each of thousands would seldom be reused."""


@dataclass
class Prepared:
    """A plan as it is cached, with the rewrites that led to it and the statements compiled from it."""

    plan: Expr
    rewrites: Sequence[tuple[str, Expr]]
    context: Paths | None
    docids: tuple[int, ...] | None
    statements: "dict[Hashable, Statement | str]" = field(default_factory=dict)
    """What has been compiled, or the reason why it could not be."""
    is_one_of_many: bool = False
    """The query stays near its context node, and has been asked on so many label paths that it is better streamed."""


class Planner:
    """Turns requests into plans, and keeps them until the catalog's shape changes."""

    def __init__(self) -> None:
        self._shape: object = None
        self._plans: dict[Hashable, dict[Paths | None, Prepared]] = {}
        self._held = 0
        self._lock = threading.Lock()

    def prepare(self, snapshot: Snapshot, request: Request) -> Prepared:
        docids = None
        if request.documents is not None:
            chosen = (found for name in request.documents for found in find_documents(snapshot.execute, name))
            docids = tuple(sorted({document.docid for document in chosen}))
        context = None if request.context is None else frozenset({request.context[PATHID]})
        strings = request.strings
        variables = tuple((name, _signature(value, name in strings)) for name, value in request.variables.items())
        source = request.source if isinstance(request.source, str) else repr(request.source)
        key = (source, request.prefixes, request.strict, variables, docids)
        with self._lock:
            if self._shape is not snapshot.catalog.shape:
                self._shape, self._plans, self._held = snapshot.catalog.shape, {}, 0
            plans = self._plans
            by_context = plans.get(key, {})
            if prepared := by_context.get(context):
                return prepared
        checked = request.checked(snapshot.catalog)
        if context is None and (docids == () or not snapshot.catalog.count(DOCUMENTS)):
            checked = without_context(checked)
        prepared = Prepared(*plan_expression(snapshot, checked, context), context, docids)
        prepared.is_one_of_many = len(by_context) >= _FEW_CONTEXTS and _stays_near(prepared.plan)
        if all(name in strings for name, value in request.variables.items() if isinstance(value, Nodes)):
            with self._lock:
                if plans is self._plans:
                    self._keep(key, prepared)
        return prepared

    def _keep(self, key: Hashable, prepared: Prepared) -> None:
        """The queries that were planned longest ago make room, each with the plans for all its contexts."""
        plans = self._plans
        by_context = plans[key] = plans.pop(key, {})
        self._held += prepared.context not in by_context
        by_context[prepared.context] = prepared
        while len(plans) > _MAX_QUERIES or self._held > _MAX_PLANS:
            self._held -= len(plans.pop(next(iter(plans))))


def _signature(value: Literal | Nodes, is_bound: bool) -> Hashable:
    """What a plan may assume of a variable. repr() tells True from 1.0, and 0.0 from -0.0, which == does not."""
    if isinstance(value, Nodes):
        return len(value.rows), frozenset(row[PATHID] for row in value.rows)
    return is_bound or repr(value)


def _stays_near(plan: Expr) -> bool:
    return not any(isinstance(part, Root | Documents) for part in plan.walk())


def plan_expression(snapshot: Snapshot, checked: Expr, context: Paths | None) -> tuple[Expr, list[tuple[str, Expr]]]:
    """Return the plan and the rewrites used. With `context` None, the context is every document."""
    paths = DOCUMENTS if context is None else context
    with within_the_stack():
        rewritten, applied = apply_rules(_with_id_paths(snapshot, checked), snapshot.catalog, paths, PLANNER_RULES)
        return decomposer(snapshot).plan(simplify(rewritten, context is not None), paths), applied


def _with_id_paths(snapshot: Snapshot, expr: Expr) -> Expr:
    def is_id(part: Expr) -> bool:
        return isinstance(part, Call) and part.name == "id"

    if not any(map(is_id, expr.walk())) or not (attributes := id_paths(snapshot)):
        return expr
    elements = frozenset(parents(snapshot.catalog, attributes))

    def known(part: Expr) -> Expr:
        part = part.map(known)
        return IdCall("id", tuple(part.children()), elements=elements) if is_id(part) else part

    return known(expr)


def decomposer(snapshot: Snapshot) -> Decomposer:
    return Decomposer(snapshot.catalog, lambda: id_paths(snapshot))


@contextmanager
def within_the_stack() -> Iterator[None]:
    """The parser's limit on nesting keeps within Python's default stack, unless the caller has used most of it."""
    try:
        yield
    except RecursionError:
        raise XPathError("the expression is nested too deeply to be evaluated") from None
