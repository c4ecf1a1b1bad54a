"""What a query is asked with, checked and in a form that can be compared, cached and sent to a worker."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real

from xmlrel.errors import UsageError
from xmlrel.model import NOT_XML_CHARACTER, Row
from xmlrel.plan.nodes import NodeVariable
from xmlrel.query.arguments import items, one_or_many, string
from xmlrel.storage.file.catalog import Catalog
from xmlrel.xpath.checker import Names, check
from xmlrel.xpath.syntax import Expr, Literal, Nodes, Variable

ENGINES = ("auto", "sql", "stream")
_MOST_BOUND = 1_000
"""A variable with more nodes is written into a plan of its own, which is not kept."""


@dataclass(frozen=True)
class Request:
    """An XPath with everything that decides its answer, apart from the store."""

    source: str | Expr
    """The XPath, or a tree that is already checked."""
    prefixes: tuple[tuple[str, frozenset[str]], ...] = ()
    strict: bool = False
    variables: Mapping[str, Literal | Nodes] = field(default_factory=dict)
    documents: tuple[str, ...] | None = None
    engine: str = "auto"
    context: Row | None = None
    numbering: int | None = None
    """Stamp.numbering when the context node and the nodes of the variables were read, if there are any."""

    @cached_property
    def strings(self) -> dict[str, str]:
        """The variables that are bound when the query runs, so that one plan serves all their values.

        A few nodes are bound as the JSON of their rows.
        """
        bound = {}
        for name, value in self.variables.items():
            if isinstance(value, Nodes):
                if 0 < len(value.rows) <= _MOST_BOUND:
                    bound[name] = json.dumps(value.rows)
            elif isinstance(value.value, str) and value.value:
                bound[name] = value.value
        return bound

    def names(self, catalog: Catalog) -> Names:
        bound = {"xml": catalog.prefixes["xml"]} if self.strict else catalog.prefixes
        return Names(bound | dict(self.prefixes), self.strict)

    def checked(self, catalog: Catalog, source: str | Expr | None = None) -> Expr:
        """The syntax tree of this request's XPath, or of another that shares its names and variables."""
        source = self.source if source is None else source
        if isinstance(source, Expr):
            return source
        variables: dict[str, Expr] = dict(self.variables)
        for name in self.strings:
            value = self.variables[name]
            variables[name] = NodeVariable(value.rows, name) if isinstance(value, Nodes) else Variable(name)
        return check(source, self.names(catalog), variables)


def make_request(
    xpath: object,
    namespaces: Mapping[str, str] | None,
    variables: Mapping[str, Literal | Nodes],
    documents: object,
    engine: str,
    strict: bool,
) -> Request:
    source = string("an XPath", xpath)
    if engine not in ENGINES:
        raise UsageError(f"the engine is one of {', '.join(ENGINES)}, not {engine!r}")
    prefixes = tuple(
        (string("a prefix", prefix or ""), frozenset({string("a namespace URI", uri)}))
        for prefix, uri in items("namespaces", namespaces)
    )
    names = None if documents is None else tuple(map(str, one_or_many(documents)))
    return Request(source, prefixes, bool(strict), variables, names, engine)


def scalar_variable(name: str, value: object) -> Literal | None:
    if isinstance(value, str) and (illegal := NOT_XML_CHARACTER.search(value)):
        raise UsageError(f"variable ${name} has the character U+{ord(illegal[0]):04X}, which XML does not allow")
    if isinstance(value, str | bool):
        return Literal(value if isinstance(value, bool) else str(value))
    if isinstance(value, Real):
        try:
            return Literal(float(value))
        except OverflowError:
            raise UsageError(f"variable ${name} is too large for an XPath number") from None
    return None
