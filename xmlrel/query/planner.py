"""Take a request through every stage up to a plan, and keep the plan while it is right for the store."""

import threading
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from xmlrel.errors import XPathError
from xmlrel.model import PATHID
from xmlrel.plan.decomposition import Decomposer
from xmlrel.plan.links import DOCUMENTS, Paths
from xmlrel.plan.rewrites import PLANNER_RULES, apply_rules
from xmlrel.plan.simplify import simplify
from xmlrel.query.request import Request
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.documents import find_documents
from xmlrel.storage.reads.lookups import id_paths
from xmlrel.xpath.syntax import Expr, Nodes

if TYPE_CHECKING:
    from xmlrel.sql.statements import Statement

_MAX_PLANS = 256
"""Plans kept for a store. More spares planning and compiling again, and holds their trees and SQL in memory."""


@dataclass
class Prepared:
    """A plan as it is cached, with the rewrites that led to it and the statements compiled from it."""

    plan: Expr
    rewrites: Sequence[tuple[str, Expr]]
    context: Paths | None
    docids: tuple[int, ...] | None
    statements: "dict[Hashable, Statement | str]" = field(default_factory=dict)
    """What has been compiled, or the reason why it could not be."""


class Planner:
    """Turns requests into plans, and keeps them until the catalog's shape changes."""

    def __init__(self) -> None:
        self._shape: object = None
        self._plans: dict[Hashable, Prepared] = {}
        self._lock = threading.Lock()

    def prepare(self, snapshot: Snapshot, request: Request) -> Prepared:
        docids = None
        if request.documents is not None:
            chosen = (found for name in request.documents for found in find_documents(snapshot.execute, name))
            docids = tuple(sorted({document.docid for document in chosen}))
        context = None if request.context is None else frozenset({request.context[PATHID]})
        strings = request.strings
        # repr() tells True from 1.0, and 0.0 from -0.0, which == does not.
        variables = tuple((name, name in strings or repr(value)) for name, value in request.variables.items())
        source = request.source if isinstance(request.source, str) else repr(request.source)
        key = (source, request.prefixes, request.strict, variables, context, docids)
        with self._lock:
            if self._shape is not snapshot.catalog.shape:
                self._shape, self._plans = snapshot.catalog.shape, {}
            plans = self._plans
            if prepared := plans.get(key):
                return prepared
        prepared = Prepared(*plan_expression(snapshot, request.checked(snapshot.catalog), context), context, docids)
        if not any(isinstance(value, Nodes) for value in request.variables.values()):
            with self._lock:
                if len(plans) >= _MAX_PLANS:
                    del plans[next(iter(plans))]
                plans[key] = prepared
        return prepared


def plan_expression(snapshot: Snapshot, checked: Expr, context: Paths | None) -> tuple[Expr, list[tuple[str, Expr]]]:
    """Return the plan and the rewrites used. With `context` None, the context is every document."""
    paths = DOCUMENTS if context is None else context
    with within_the_stack():
        rewritten, applied = apply_rules(checked, snapshot.catalog, paths, PLANNER_RULES)
        return decomposer(snapshot).plan(simplify(rewritten, context is not None), paths), applied


def decomposer(snapshot: Snapshot) -> Decomposer:
    return Decomposer(snapshot.catalog, lambda: id_paths(snapshot))


@contextmanager
def within_the_stack() -> Iterator[None]:
    """The parser's limit on nesting keeps within Python's default stack, unless the caller has used most of it."""
    try:
        yield
    except RecursionError:
        raise XPathError("the expression is nested too deeply to be evaluated") from None
