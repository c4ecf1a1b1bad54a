"""`Node`, a node of a stored document as programs get it, and the making of requests, whose variables may be nodes."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self, TypeVar, overload

from xmlrel.errors import TrapWarning, UsageError
from xmlrel.model import DOCID, ORDER, PATHID, VALUE, Kind, Row
from xmlrel.query.allowance import StreamAllowance
from xmlrel.query.arguments import checked_string, mapping_items, one_or_many, whole_number
from xmlrel.query.execution import Reader, stale_node
from xmlrel.query.origins import Origin
from xmlrel.query.request import Engine, Request, checked_engine, checked_prefixes, scalar_variable
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.markup import MarkupWriter, join_pieces, node_pieces, text_pieces
from xmlrel.xpath.syntax import Literal, Nodes

T = TypeVar("T")

if TYPE_CHECKING:

    class Result(Any):  # type: ignore[misc]
        """The answer to a query, as a type checker sees it.

        Only the XPath tells whether it is a NodeSet, Values, a str, a float or a bool, so it may be used as any of
        them. The API says `Result | Any`, which also lets a variable that holds one be given something else later.
        """

        def first(self) -> Any: ...

        def limit(self, count: int) -> Self: ...

        def texts(self) -> Iterator[str]: ...

        def markup(self) -> Iterator[str]: ...

else:
    Result = Any


class Node:
    """A node of a stored document. Nodes come from queries, and are equal if they are the same node of one store.

    After an edit, a removal or a replacement, reading whatever could have changed raises `StaleError`.

    Example:
        >>> title = store.query("//book/title").first()
        >>> title
        <Node element /library/book/title>
        >>> title.name, title.text, title.document
        ('title', 'Dune', 'library.xml')
    """

    __slots__ = ("_origin", "_row")

    def __init__(self, origin: Origin, row: Row) -> None:
        self._origin = origin
        self._row = row

    @property
    def kind(self) -> Kind:
        """One of document, element, attribute, text, comment, processing-instruction and namespace."""
        return self._origin.catalog[self._row[PATHID]].label.kind

    @property
    def name(self) -> str:
        """The name with its prefix, as XPath's name() gives it."""
        return self._origin.catalog[self._row[PATHID]].label.name

    @property
    def path(self) -> str:
        """The label path, such as /library/book/@id."""
        return self._origin.catalog.expression(self._row[PATHID])

    @property
    def document(self) -> str:
        """The name of the node's document."""
        return self._origin.document_name(self._row[DOCID])

    @property
    def order(self) -> float:
        """A number that sorts nodes in document order. It is a whole number, except for a namespace node."""
        self._origin.check(self._row[DOCID])
        return self._row[ORDER] + self._origin.offsets.get(self._row[DOCID], 0)

    @property
    def text(self) -> str:
        """The string value: for an element, all the text within it."""
        inline_text = self._row[VALUE]
        if inline_text is not None:
            self._origin.check(self._row[DOCID])
            return inline_text
        with self._snapshot() as snapshot:
            return "".join(join_pieces(text_pieces(snapshot, [self._row])))

    @property
    def xml(self) -> str:
        """The markup, with the namespace declarations in scope. For an attribute or a text node, its bare value."""
        with self._snapshot() as snapshot:
            return "".join(join_pieces(MarkupWriter(snapshot).pieces([self._row])))

    @property
    def attrib(self) -> dict[str, str]:
        """A copy of an element's attributes, by their names as written, such as `xml:lang`. Other nodes have none."""
        with self._snapshot() as snapshot:
            navigator = Navigator(snapshot)
            label_of = snapshot.catalog.label
            return {label_of(row[PATHID]).name: navigator.string_value(row) for row in navigator.attributes(self._row)}

    @overload
    def get(self, name: str) -> str | None: ...

    @overload
    def get(self, name: str, default: T) -> str | T: ...

    def get(self, name: str, default: object = None) -> object:
        """Return the value of an attribute.

        Args:
            name: The attribute's name as it is written, with or without `@`, or else `{uri}local`.
            default: What to return if the node has no such attribute.

        Returns:
            The value, or `default`.

        Example:
            >>> book = store.query("//book").first()
            >>> book.get("id"), book.get("isbn", "unknown")
            ('b1', 'unknown')
        """
        name = checked_string("the name of an attribute", name).removeprefix("@")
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
        engine: Engine | None = None,
        strict_namespaces: bool | None = None,
    ) -> Result | Any:
        """Evaluate an XPath from this node.

        Args:
            xpath: The expression. This node is its context node.
            namespaces: The URI of each prefix, besides those of the query that found this node.
            variables: The value of each `$name`, besides those of the query that found this node.
            engine: "auto", "sql" or "stream". By default, as in the query that found this node.
            strict_namespaces: Match names by the W3C rule alone. By default, as in the query that found this node.

        Returns:
            A `NodeSet`, `Values`, a float, a str or a bool, as `Store.query` does.

        Example:
            >>> store.query("//book").first().query("string(title)")
            'Dune'
        """
        request = self._request(xpath, namespaces, variables, engine=engine, strict_namespaces=strict_namespaces)
        answer = self._origin.answer(request)
        if linter := self._origin.reader.linter_reference():
            for message in linter.traps(request, has_run=True):
                warnings.warn(message, TrapWarning, stacklevel=2)
        return answer

    def excerpt(self, length: int) -> tuple[str, bool]:
        """Return the beginning of `xml`, without reading the rest.

        Args:
            length: The most characters to return.

        Returns:
            The characters, and whether there are more.

        Example:
            >>> store.query("//book").first().excerpt(14)
            ('<book id="b1">', True)
        """
        length = max(whole_number("a length", length), 0)
        text = ""
        with self._snapshot() as snapshot:
            for _, piece, _ in node_pieces(snapshot, iter([self._row]), markup=True):
                text += piece
                if len(text) > length:
                    return text[:length], True
        return text, False

    def trail(self) -> list[tuple[str, str]]:
        """List the way from the root element down to this node.

        Returns:
            For each ancestor and then this node: its step, and an XPath that finds it alone within its document.

        Example:
            >>> store.query("//book[title = 'Emma']").first().trail()
            [('library', '/library'), ('book', '/library/book[2]')]
        """
        from xmlrel.query.exact_paths import trail

        def evaluate(row: Row, xpath: str) -> Any:
            request = Node(self._origin, row)._request(xpath, None, None, engine="auto", strict_namespaces=False)
            return self._origin.answer(request)

        with self._snapshot() as snapshot:
            return list(trail(snapshot, self._row, evaluate))

    def to_lxml(self) -> Any:
        """Copy the node into lxml.

        Returns:
            What lxml's own XPath would give: a tree, an element, a comment, a processing instruction, or a string.

        Example:
            >>> store.query("//book").first().to_lxml().findtext("year")
            '1965'
        """
        from xmlrel.reading.parser.namespaces import parse_markup

        if self.kind in ("attribute", "text", "namespace"):
            return self.text
        with self._snapshot():  # Within a snapshot, markup that does not parse is reported as damage to the store.
            if self.kind in ("comment", "processing-instruction"):
                wrapper = parse_markup(f"<_>{self.xml}</_>")
                return copy.copy(wrapper[0])
            root = parse_markup(self.xml)
        return root.getroottree() if self.kind == "document" else root

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Node):
            return NotImplemented
        return self._row[ORDER] == other._row[ORDER] and self._origin.identity == other._origin.identity

    def __hash__(self) -> int:
        return hash(self._row[ORDER])

    def __repr__(self) -> str:
        return f"<Node {self.kind} {self.path}>"

    def _request(
        self,
        xpath: str,
        namespaces: Mapping[str, str] | None,
        variables: Variables | None,
        *,
        engine: str | None,
        strict_namespaces: bool | None,
    ) -> Request:
        """Return a request from this node, with the options of the query that found it as the defaults."""
        origin = self._origin
        outer = origin.request
        inner = request_for(
            origin.reader,
            outer.allowance,
            xpath,
            namespaces=namespaces,
            variables=variables,
            engine=engine or outer.engine,
            strict_namespaces=outer.strict if strict_namespaces is None else strict_namespaces,
        )
        if inner.numbering not in (None, origin.numbering):
            raise stale_node()
        prefixes = dict(outer.prefixes) | dict(inner.prefixes)
        request = replace(
            inner,
            prefixes=tuple(prefixes.items()),
            variables={**outer.variables, **inner.variables},
            context=self._row,
            numbering=origin.numbering,
        )
        if origin.placement:
            origin.check(self._row[DOCID])
            origin.placement.require_answerable(request)
        return request

    def _snapshot(self) -> AbstractContextManager[Snapshot]:
        """Return a snapshot in which to read the node. A shard never changes, so there the store is asked first."""
        if self._origin.placement:
            self._origin.check(self._row[DOCID])
        return self._origin.snapshot()


Variables = Mapping[str, str | float | bool | Node | Iterable[Node]]


def request_for(
    reader: Reader | None,
    allowance: StreamAllowance,
    xpath: str,
    *,
    namespaces: Mapping[str, str] | None = None,
    variables: Variables | None = None,
    documents: object = None,
    engine: str = "auto",
    strict_namespaces: bool = False,
) -> Request:
    """Check the arguments that every XPath takes, and return their request. Only `reader`'s nodes may be variables."""
    values: dict[str, Literal | Nodes] = {}
    numberings = set()
    for name, value in mapping_items("variables", variables):
        if literal := scalar_variable(checked_string("the name of a variable", name), value):
            values[name] = literal
            continue
        nodes = one_or_many(value)
        if not all(isinstance(node, Node) and node._origin.reader is reader for node in nodes):
            raise UsageError(f"variable ${name} must be a string, a number, a boolean, or nodes of this single store")
        numberings |= {node._origin.numbering for node in nodes}
        distinct_rows = {node._row[ORDER]: node._row for node in nodes}
        values[name] = Nodes(tuple(sorted(distinct_rows.values())))
    if len(numberings) > 1:
        raise stale_node()
    return Request(
        source=checked_string("an XPath", xpath),
        engine=checked_engine(engine),
        prefixes=checked_prefixes(namespaces),
        strict=bool(strict_namespaces),
        variables=values,
        documents=None if documents is None else tuple(map(str, one_or_many(documents))),
        numbering=numberings.pop() if numberings else None,
        allowance=allowance,
    )
