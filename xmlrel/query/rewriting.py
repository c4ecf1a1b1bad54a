"""Shorten a query by a schema, for use with any XPath engine. The schema is a DTD, or a store's label paths."""

import os
from dataclasses import dataclass

from xmlrel.plan.graph import SchemaGraph
from xmlrel.plan.rewrites import RULES, apply_rules
from xmlrel.query.arguments import checked_string
from xmlrel.query.planner import recursion_as_xpath_error
from xmlrel.query.request import Request
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.checker import check
from xmlrel.xpath.printer import show
from xmlrel.xpath.syntax import Expr, Path, Root


@dataclass(frozen=True)
class Rewrite:
    """A query as a schema allows it to be shortened. `str()` gives the XPath.

    Attributes:
        xpath: The new query.
        rules: Each rule that changed the query, with the query as the rule left it.
        is_plain: False if a `related` or `samepath` step remains, which other engines lack.
    """

    xpath: str
    rules: tuple[str, ...]
    is_plain: bool

    def __str__(self) -> str:
        return self.xpath


def rewrite(xpath: str, *, dtd: str | os.PathLike[str], root: str | None = None) -> Rewrite:
    """Shorten a query, so that it gives the same answer on every document that is valid under a DTD.

    Args:
        xpath: The query.
        dtd: The path of the DTD.
        root: The name of the documents' root element, if the DTD leaves that in doubt.

    Returns:
        The new query, with the rules that made it.

    Example:
        Here the DTD says that every book has a title.

        >>> print(xmlrel.rewrite("//book[title]/year", dtd="library.dtd"))
        //year
    """
    from xmlrel.plan.dtd_graph import DtdGraph, read_dtd

    checked = check(checked_string("an XPath", xpath), None, None)
    dtd_path = checked_string("the name of a DTD", os.fsdecode(dtd) if isinstance(dtd, os.PathLike | bytes) else dtd)
    if root is not None:
        checked_string("the name of a root", root)
    return _rewrite_by_schema(DtdGraph(read_dtd(dtd_path), root, _root_names(checked)), checked)


def rewrite_for_store(catalog: Catalog, request: Request) -> Rewrite:
    """Shorten a query by the label paths that a store has now. Variables that have no value stay in the query."""
    assert isinstance(request.source, str)
    checked = check(request.source, request.names(catalog), request.variables or None)
    return _rewrite_by_schema(catalog, checked)


def _root_names(checked: Expr) -> set[str]:
    """Return the names that a query expects the root element to have, as in /name."""
    names = set()
    for expr in checked.walk():
        if isinstance(expr, Path) and isinstance(expr.start, Root) and expr.steps[0].axis == "child":
            test = expr.steps[0].test
            names.add(f"{test.prefix}:{test.local}" if test.prefix else str(test.local))
    return names


def _rewrite_by_schema(graph: SchemaGraph, checked: Expr) -> Rewrite:
    with recursion_as_xpath_error():
        result, applied = apply_rules(checked, graph, frozenset({graph.root}), RULES)
        paths = [expr for expr in result.walk() if isinstance(expr, Path)]
        axes = {step.axis for path in paths for step in path.steps}
        rules = tuple(f"{rule}: {show(after)}" for rule, after in applied)
        return Rewrite(show(result), rules, is_plain=axes.isdisjoint({"related", "samepath"}))
