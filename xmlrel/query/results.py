"""Nodes and node-sets, as programs get them."""

from __future__ import annotations

import copy
import sqlite3
import sys
import threading
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import TYPE_CHECKING, Any, Protocol, Self, TypeVar, final, overload

from xmlrel.errors import StoreError, UsageError
from xmlrel.model import DOCID, ORDER, PATHID, VALUE, Kind, Row
from xmlrel.query.arguments import items, one_or_many, string, whole_number
from xmlrel.query.execution import Execution, Reader, stale_node
from xmlrel.query.request import Request, make_request, scalar_variable
from xmlrel.storage.file.connection import MEMORY
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.markup import Markup, node_pieces, text_pieces, whole
from xmlrel.storage.reads.names import document_name
from xmlrel.xpath.analysis import type_of
from xmlrel.xpath.syntax import Literal, Nodes, Scalar
from xmlrel.xpath.values import to_string

T = TypeVar("T")
Variables = Mapping[str, "str | float | bool | Node | Iterable[Node]"]


class Placement(Protocol):
    """Where a shard stands in the whole store."""

    @property
    def offsets(self) -> Mapping[int, int]:
        """What to add to each document's numbers to get those of the whole."""

    def holds(self, docid: int, numbering: int) -> bool:
        """Whether the store still has that document. The shard itself never changes, and so cannot tell."""

    def confine(self, request: Request) -> Request:
        """The request as this shard can answer it exactly. One that needs other shards is refused."""


class Origin:
    """What the nodes of one result share: the store, and the state of it in which their numbers are true."""

    def __init__(
        self, reader: Reader, snapshot: Snapshot, request: Request, placement: Placement | None = None
    ) -> None:
        self.reader, self.request = reader, request
        self.catalog, self.numbering = snapshot.catalog, snapshot.numbering
        self.placement = placement
        self.offsets = placement.offsets if placement else {}
        path = reader.database.path
        self.identity = (id(reader.database) if path == MEMORY else path, self.numbering)
        self.live = (snapshot, threading.get_ident())
        self._named = (-1, "")

    def check(self, docid: int) -> None:
        """Raise StaleError if the store has been edited. Once the result has been read, only the file can tell."""
        if self.placement:
            if not self.placement.holds(docid, self.numbering):
                raise stale_node()
            return
        database = self.reader.database
        is_known = database.numbering == self.numbering
        if is_known and (self.live[0].is_open or database.path == MEMORY):
            return
        try:
            with self.snapshot():
                pass
        except StoreError as error:
            # A node outlives the closing of its store, and a fork. A failure to read the file is another matter.
            if not is_known or isinstance(error.__context__, sqlite3.Error):
                raise

    @contextmanager
    def snapshot(self) -> Iterator[Snapshot]:
        """While the result is being read, its own snapshot serves, undisturbed by other processes' edits."""
        database, live = self.reader.database, self.live
        if live[1] == threading.get_ident() and live[0].is_open and database.numbering == self.numbering:
            with database.translating(live[0].connection):
                yield live[0]
            return
        with database.snapshot() as snapshot:
            if snapshot.numbering != self.numbering:
                raise stale_node()
            yield snapshot

    def document_name(self, docid: int) -> str:
        if (named := self._named)[0] != docid:
            with self.snapshot() as snapshot:
                named = self._named = (docid, document_name(snapshot, docid))
        return named[1]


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
            return "".join(whole(text_pieces(snapshot, [self._row])))

    @property
    def xml(self) -> str:
        """Markup, with the namespace declarations in scope. For an attribute or a text node, its bare value."""
        with self._snapshot() as snapshot:
            return "".join(whole(Markup(snapshot).pieces([self._row])))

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
        return answer(origin.reader, request, origin.placement)

    def to_lxml(self) -> Any:
        """A copy, as lxml's XPath would give it: a tree, element, comment or instruction, or a string."""
        from lxml import etree

        if self.kind in ("attribute", "text", "namespace"):
            return self.text
        parser = etree.XMLParser(huge_tree=True, collect_ids=False)
        if self.kind in ("comment", "processing-instruction"):
            return copy.copy(etree.fromstring(f"<_>{self.xml}</_>", parser)[0])
        root = etree.fromstring(self.xml, parser)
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


class NodeSource(Protocol):
    """Where a NodeSet gets its nodes. Each call runs the query afresh, for at most `limit` nodes."""

    def nodes(self, limit: int | None) -> Iterator[Node]: ...

    def count(self, limit: int | None) -> int: ...

    def pieces(self, limit: int | None, markup: bool) -> Iterator[tuple[Node, str, bool]]: ...

    def text_blocks(self, limit: int | None) -> Iterator[Iterable[str]]: ...


@final
class NodeSet:
    """The nodes that an XPath matches, in document order. Each use runs the query again, on the store as it then is."""

    def __init__(self, source: NodeSource, request: Request) -> None:
        self._source, self._request = source, request
        self._limit: int | None = None

    def __iter__(self) -> Iterator[Node]:
        return self._source.nodes(self._limit)

    def __bool__(self) -> bool:
        return self.first() is not None

    def __repr__(self) -> str:
        return f"<NodeSet {self._request.source}>"

    def count(self) -> int:
        return self._source.count(self._limit)

    def first(self) -> Node | None:
        return next(iter([*self.limit(1)]), None)

    def limit(self, count: int) -> Self:
        """The first `count` nodes. Asking this way lets the engine stop early."""
        limited = copy.copy(self)
        limited._limit = _tighter(self._limit, count)
        return limited

    def texts(self) -> Iterator[str]:
        """The string values, without building nodes."""
        return chain.from_iterable(self._source.text_blocks(self._limit))

    def markup(self) -> Iterator[str]:
        """Each node's `xml`, read many nodes at a time."""
        return whole(self.pieces(markup=True))

    def pieces(self, *, markup: bool) -> Iterator[tuple[Node, str, bool]]:
        """Each node's `xml` or `text` in pieces of bounded size: the node, a piece, and whether that is its last."""
        return self._source.pieces(self._limit, markup)


class ValueSource(Protocol):
    """Where Values gets its items. Each call runs the query afresh, for at most `limit` of them."""

    def values(self, limit: int | None) -> Iterator[Scalar]: ...

    def count(self, limit: int | None) -> int: ...


@final
class Values:
    """A sequence of strings, numbers or booleans. Each use runs the query again, on the store as it then is."""

    def __init__(self, source: ValueSource, request: Request) -> None:
        self._source, self._request = source, request
        self._limit: int | None = None

    def __iter__(self) -> Iterator[Any]:
        return self._source.values(self._limit)

    def __bool__(self) -> bool:
        """Whether there is an item, even one that is false."""
        return self.first() is not None

    def __repr__(self) -> str:
        return f"<Values {self._request.source}>"

    def count(self) -> int:
        return self._source.count(self._limit)

    def first(self) -> Any:
        """The first item, or None."""
        return next(iter([*self.limit(1)]), None)

    def limit(self, count: int) -> Self:
        """The first `count` items. Asking this way lets the engine stop early."""
        limited = copy.copy(self)
        limited._limit = _tighter(self._limit, count)
        return limited

    def texts(self) -> Iterator[str]:
        """Each item as string() gives it."""
        return map(to_string, self)


def _tighter(limit: int | None, count: int) -> int:
    if (count := whole_number("a limit", count)) < 0:
        raise UsageError("a limit cannot be negative")
    return min(count, sys.maxsize if limit is None else limit)


Answer = NodeSet | Values | str | float | bool

if TYPE_CHECKING:

    class Result(Any):  # type: ignore[misc]
        """An `Answer`, to a type checker. Only the XPath tells which it is, so this may be used as any of them.

        The API says `Result | Any`, which also lets the variable that holds one be given something else later.
        """

        def first(self) -> Any: ...

        def limit(self, count: int) -> Self: ...

        def texts(self) -> Iterator[str]: ...

        def markup(self) -> Iterator[str]: ...

else:
    Result = Any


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

    def text_blocks(self, limit: int | None) -> Iterator[Iterable[str]]:
        with self._reader.run(self._request) as execution:
            yield from execution.text_blocks(limit)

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
