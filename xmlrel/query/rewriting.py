"""Rewrite a query by a schema, for use with any XPath engine."""

import os
from dataclasses import dataclass

from xmlrel.plan.graph import SchemaGraph
from xmlrel.plan.rewrites import RULES, apply_rules
from xmlrel.query.arguments import string
from xmlrel.query.planner import within_the_stack
from xmlrel.query.request import Request
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.checker import check
from xmlrel.xpath.printer import show
from xmlrel.xpath.syntax import Expr, Path, Root


@dataclass(frozen=True)
class Rewrite:
    """`str()` gives the XPath."""

    xpath: str
    rules: tuple[str, ...]
    """Each rule that changed the query, with the query as it left it."""
    is_plain: bool
    """False if a `related` or `samepath` step remains, which other engines lack."""

    def __str__(self) -> str:
        return self.xpath


def rewrite_on(graph: SchemaGraph, checked: Expr) -> Rewrite:
    with within_the_stack():
        result, applied = apply_rules(checked, graph, frozenset({graph.root}), RULES)
        axes = {step.axis for expr in result.walk() if isinstance(expr, Path) for step in expr.steps}
        rules = tuple(f"{rule}: {show(after)}" for rule, after in applied)
        return Rewrite(show(result), rules, axes.isdisjoint({"related", "samepath"}))


def rewrite_for_store(catalog: Catalog, request: Request) -> Rewrite:
    """Variables that have no value stay in the query."""
    assert isinstance(request.source, str)
    return rewrite_on(catalog, check(request.source, request.names(catalog), request.variables or None))


def rewrite(xpath: str, *, dtd: str | os.PathLike[str], root: str | None = None) -> Rewrite:
    """Return a query that gives the same answer on every document which is valid under the DTD.

    `root` names the documents' root element, which a DTD leaves open.
    """
    from xmlrel.plan.dtd_graph import DtdGraph, read_dtd

    checked = check(string("an XPath", xpath), None, None)
    file = string("the name of a DTD", os.fsdecode(dtd) if isinstance(dtd, os.PathLike | bytes) else dtd)
    root = None if root is None else string("the name of a root", root)
    firsts = [expr.steps[0] for expr in checked.walk() if isinstance(expr, Path) and isinstance(expr.start, Root)]
    named = {f"{step.test.prefix or ''}:{step.test.local}".lstrip(":") for step in firsts if step.axis == "child"}
    return rewrite_on(DtdGraph(read_dtd(file), root, named), checked)
