"""Nodes, and the answers that one file gives. They belong together because a node can be asked a query."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar, overload

from xmlrel.errors import TrapWarning, UsageError
from xmlrel.model import DOCID, ORDER, PATHID, VALUE, Kind, Row
from xmlrel.query.answers import Answer as Answer
from xmlrel.query.answers import NodeSet as NodeSet
from xmlrel.query.answers import Result as Result
from xmlrel.query.answers import TextBlock
from xmlrel.query.answers import Values as Values
from xmlrel.query.arguments import items, one_or_many, string, whole_number
from xmlrel.query.execution import Execution, Reader, stale_node
from xmlrel.query.origins import Origin as Origin
from xmlrel.query.origins import Placement
from xmlrel.query.request import Request, make_request, scalar_variable
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.markup import Markup, join_pieces, node_blocks, node_pieces, text_pieces
from xmlrel.xpath.analysis import type_of
from xmlrel.xpath.syntax import Literal, Nodes, Scalar

T = TypeVar("T")
Variables = Mapping[str, "str | float | bool | Node | Iterable[Node]"]


class Node:
    """A node of a stored document. After an edit or a removal, whatever could have changed raises StaleError."""

    __slots__ = ("_origin", "_row")

    def __init__(self, origin: Origin, row: Row) -> None:
        self._origin, self._row = origin, row

    @property
    def kind(self) -> Kind:
        """One of document, element, attribute, text, comment, processing-instruction and namespace."""
        return self._origin.catalog[self._row[PATHID]].label.kind

    @property
    def name(self) -> str:
        """As name() gives it."""
        return self._origin.catalog[self._row[PATHID]].label.name

    @property
    def path(self) -> str:
        """The label path, such as /library/book/@id."""
        return self._origin.catalog.expression(self._row[PATHID])

    @property
    def document(self) -> str:
        """The name of its document."""
        return self._origin.document_name(self._row[DOCID])

    @property
    def order(self) -> float:
        """Its place in document order: a whole number, except for a namespace node."""
        self._origin.check(self._row[DOCID])
        return self._row[ORDER] + self._origin.offsets.get(self._row[DOCID], 0)

    @property
    def text(self) -> str:
        """The string value."""
        if (value := self._row[VALUE]) is not None:
            self._origin.check(self._row[DOCID])
            return value
        with self._snapshot() as snapshot:
            return "".join(join_pieces(text_pieces(snapshot, [self._row])))

    @property
    def xml(self) -> str:
        """Markup, with the namespace declarations in scope. For an attribute or a text node, its bare value."""
        with self._snapshot() as snapshot:
            return "".join(join_pieces(Markup(snapshot).pieces([self._row])))

    @property
    def attrib(self) -> dict[str, str]:
        """A copy of an element's attributes, by their names as written, such as `xml:lang`. Other nodes have none."""
        with self._snapshot() as snapshot:
            navigator, label = Navigator(snapshot), snapshot.catalog.label
            return {label(row[PATHID]).name: navigator.string_value(row) for row in navigator.attributes(self._row)}

    @overload
    def get(self, name: str) -> str | None: ...

    @overload
    def get(self, name: str, default: T) -> str | T: ...

    def get(self, name: str, default: object = None) -> object:
        """The value of an attribute. Its name is as in `attrib`, with or without `@`, or else `{uri}local`."""
        name = string("the name of an attribute", name).removeprefix("@")
        with self._snapshot() as snapshot:
            navigator = Navigator(snapshot)
            for row in navigator.attributes(self._row):
                label = snapshot.catalog.label(row[PATHID])
                if name in (label.name, f"{{{label.uri}}}{label.local}"):
                    return navigator.string_value(row)
        return default

    def query(
        self,
        xpath: str,
        *,
        namespaces: Mapping[str, str] | None = None,
        variables: Variables | None = None,
        engine: str | None = None,
        strict_namespaces: bool | None = None,
    ) -> Result | Any:
        """Evaluate an XPath from this node. The options default to those of the query that found it."""
        request = self._request(xpath, namespaces, variables, engine, strict_namespaces)
        reader = self._origin.reader
        found = answer(reader, request, self._origin.placement)
        if adviser := reader.adviser():
            for message in adviser.traps(request, has_run=True):
                warnings.warn(message, TrapWarning, stacklevel=2)
        return found

    def _request(
        self,
        xpath: str,
        namespaces: Mapping[str, str] | None,
        variables: Variables | None,
        engine: str | None,
        strict_namespaces: bool | None,
    ) -> Request:
        origin, outer = self._origin, self._origin.request
        strict = outer.strict if strict_namespaces is None else strict_namespaces
        own = request_for(origin.reader, xpath, namespaces, variables, None, engine or outer.engine, strict)
        if own.numbering not in (None, origin.numbering):
            raise stale_node()
        prefixes = tuple((dict(outer.prefixes) | dict(own.prefixes)).items())
        values = {**outer.variables, **own.variables}
        request = replace(own, prefixes=prefixes, variables=values, context=self._row, numbering=origin.numbering)
        if origin.placement:
            origin.check(self._row[DOCID])
            request = origin.placement.confine(request)
        return request

    def excerpt(self, length: int) -> tuple[str, bool]:
        """At most `length` characters of `xml`, and whether there is more. The rest is not read."""
        text, length = "", max(whole_number("a length", length), 0)
        with self._snapshot() as snapshot:
            for _, piece, _ in node_pieces(snapshot, iter([self._row]), True):
                if len(text := text + piece) > length:
                    return text[:length], True
        return text, False

    def trail(self) -> list[tuple[str, str]]:
        """From the root element down to this node: each one's step, and an XPath of it alone within its document."""
        from xmlrel.query.exact_paths import trail

        def count(row: Row, xpath: str) -> Any:
            request = Node(self._origin, row)._request(xpath, None, None, "auto", False)
            return answer(self._origin.reader, request, self._origin.placement)

        with self._snapshot() as snapshot:
            return list(trail(snapshot, self._row, count))

    def to_lxml(self) -> Any:
        """A copy, as lxml's XPath would give it: a tree, element, comment or instruction, or a string."""
        from xmlrel.reading.parser.namespaces import parse_markup

        if self.kind in ("attribute", "text", "namespace"):
            return self.text
        with self._snapshot():  # It tells if markup that does not parse comes of damage.
            if self.kind in ("comment", "processing-instruction"):
                return copy.copy(parse_markup(f"<_>{self.xml}</_>")[0])
            root = parse_markup(self.xml)
        return root.getroottree() if self.kind == "document" else root

    def _snapshot(self) -> AbstractContextManager[Snapshot]:
        if self._origin.placement:
            self._origin.check(self._row[DOCID])
        return self._origin.snapshot()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Node):
            return NotImplemented
        return self._row[ORDER] == other._row[ORDER] and self._origin.identity == other._origin.identity

    def __hash__(self) -> int:
        return hash(self._row[ORDER])

    def __repr__(self) -> str:
        return f"<Node {self.kind} {self.path}>"


class _FileNodes:
    """The `NodeSource` of one file."""

    def __init__(self, reader: Reader, request: Request, placement: Placement | None) -> None:
        self._reader, self._request, self._placement = reader, request, placement

    def nodes(self, limit: int | None) -> Iterator[Node]:
        with self._run() as (execution, origin):
            yield from map(partial(Node, origin), execution.rows(limit))

    def count(self, limit: int | None) -> int:
        with self._reader.run(self._request) as execution:
            return execution.count() if limit is None else sum(1 for _ in execution.rows(limit))

    def pieces(self, limit: int | None, markup: bool) -> Iterator[tuple[Node, str, bool]]:
        with self._run() as (execution, origin):
            for row, piece, is_last in node_pieces(execution.snapshot, execution.rows(limit), markup):
                yield Node(origin, row), piece, is_last

    def blocks(self, limit: int | None, markup: bool) -> Iterator[TextBlock]:
        with self._run() as (execution, origin):
            for block in node_blocks(execution.snapshot, execution.rows(limit), markup):
                yield TextBlock(origin, *block)

    def text_blocks(self, limit: int | None) -> Iterator[Iterable[str]]:
        with self._reader.run(self._request) as execution:
            yield from execution.text_blocks(limit)

    def dicts(self, limit: int | None) -> Iterator[dict[str, Any]]:
        from xmlrel.query.nested import Nesting

        with self._run() as (execution, origin):
            yield from Nesting(origin.catalog, execution.paths).dicts(origin, execution.rows(limit))

    @contextmanager
    def _run(self) -> Iterator[tuple[Execution, Origin]]:
        with self._reader.run(self._request) as execution:
            yield execution, Origin(self._reader, execution.snapshot, self._request, self._placement)


class _FileValues:
    """The `ValueSource` of one file."""

    def __init__(self, reader: Reader, request: Request) -> None:
        self._reader, self._request = reader, request

    def values(self, limit: int | None) -> Iterator[Scalar]:
        with self._reader.run(self._request) as execution:
            yield from execution.items(limit)

    def count(self, limit: int | None) -> int:
        with self._reader.run(self._request) as execution:
            return execution.count() if limit is None else sum(1 for _ in execution.items(limit))


def answer(reader: Reader, request: Request, placement: Placement | None = None) -> Answer:
    with reader.run(request) as execution:
        kind = type_of(execution.plan)
        if kind not in ("node-set", "sequence") and (value := execution.value()) is not None:
            return value
        if request.engine == "sql":
            execution.statement("rows")  # So that a refusal comes now, and not when the result is read.
    if kind != "node-set":
        return Values(_FileValues(reader, request), request)
    return NodeSet(_FileNodes(reader, request, placement), request)


def request_for(
    reader: Reader | None,
    xpath: str,
    namespaces: Mapping[str, str] | None = None,
    variables: Variables | None = None,
    documents: object = None,
    engine: str = "auto",
    strict_namespaces: bool = False,
) -> Request:
    """Check the arguments that every XPath takes. Nodes may be variables only if `reader` is their store's."""
    values: dict[str, Literal | Nodes] = {}
    numberings = set()
    for name, value in items("variables", variables):
        if literal := scalar_variable(string("the name of a variable", name), value):
            values[name] = literal
            continue
        nodes = one_or_many(value)
        if not all(isinstance(node, Node) and node._origin.reader is reader for node in nodes):
            raise UsageError(f"variable ${name} must be a string, a number, a boolean, or nodes of this single store")
        numberings |= {node._origin.numbering for node in nodes}
        values[name] = Nodes(tuple(sorted({node._row[ORDER]: node._row for node in nodes}.values())))
    if len(numberings) > 1:
        raise stale_node()
    request = make_request(xpath, namespaces, values, documents, engine, strict_namespaces)
    return replace(request, numbering=numberings.pop()) if numberings else request
