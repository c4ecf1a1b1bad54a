"""Node-sets and sequences, as programs get them from any back end."""

from __future__ import annotations

import copy
import sys
from collections.abc import Iterable, Iterator
from itertools import chain
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, Protocol, Self, TypeVar, final

from xmlrel.errors import UsageError
from xmlrel.model import Row
from xmlrel.query.arguments import whole_number
from xmlrel.query.request import Request
from xmlrel.storage.reads.markup import join_pieces
from xmlrel.xpath.syntax import Scalar
from xmlrel.xpath.values import to_string

if TYPE_CHECKING:
    from xmlrel.query.origins import Origin
    from xmlrel.query.results import Node


class TextBlock(NamedTuple):
    """A piece of each of some nodes. All but the last end their nodes; if that does not, the next block goes on."""

    origin: Origin
    rows: list[Row]
    pieces: list[str]
    is_ended: bool


class NodeSource(Protocol):
    """Where a NodeSet gets its nodes. Each call runs the query afresh, for at most `limit` nodes."""

    def nodes(self, limit: int | None) -> Iterator[Node]: ...

    def count(self, limit: int | None) -> int: ...

    def pieces(self, limit: int | None, markup: bool) -> Iterator[tuple[Node, str, bool]]: ...

    def blocks(self, limit: int | None, markup: bool) -> Iterator[TextBlock]: ...

    def text_blocks(self, limit: int | None) -> Iterator[Iterable[str]]: ...

    def dicts(self, limit: int | None) -> Iterator[dict[str, Any]]: ...


class ValueSource(Protocol):
    """Where Values gets its items. Each call runs the query afresh, for at most `limit` of them."""

    def values(self, limit: int | None) -> Iterator[Scalar]: ...

    def count(self, limit: int | None) -> int: ...


S = TypeVar("S", bound=NodeSource | ValueSource)
T = TypeVar("T")


class _Lazy(Generic[S, T]):
    """A query that is run each time it is used, and how much of its answer is wanted."""

    def __init__(self, source: S, request: Request) -> None:
        self._source, self._request = source, request
        self._limit: int | None = None

    def __iter__(self) -> Iterator[T]:
        raise NotImplementedError

    def __bool__(self) -> bool:
        """Whether there is an item, even one that is false."""
        return self.first() is not None

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self._request.source}>"

    def count(self) -> int:
        return self._source.count(self._limit)

    def first(self) -> T | None:
        """The first item, or None."""
        return next(iter([*self.limit(1)]), None)

    def limit(self, count: int) -> Self:
        """The first `count` items. Asking this way lets the engine stop early."""
        if (count := whole_number("a limit", count)) < 0:
            raise UsageError("a limit cannot be negative")
        limited = copy.copy(self)
        limited._limit = min(count, sys.maxsize if self._limit is None else self._limit)
        return limited


@final
class NodeSet(_Lazy[NodeSource, "Node"]):
    """The nodes that an XPath matches, in document order. Each use runs the query again, on the store as it then is."""

    def __iter__(self) -> Iterator[Node]:
        return self._source.nodes(self._limit)

    def _repr_html_(self) -> str:
        from xmlrel.query.previews import SHOWN, WIDTH, html_table

        rows = [(node.document, node.path, node.excerpt(WIDTH + 1)[0]) for node in self.limit(SHOWN + 1)]
        return html_table(["document", "path", "xml"], rows, "node")

    def texts(self) -> Iterator[str]:
        """The string values, without building nodes."""
        return chain.from_iterable(self._source.text_blocks(self._limit))

    def markup(self) -> Iterator[str]:
        """Each node's `xml`, read many nodes at a time."""
        return join_pieces(self.pieces(markup=True))

    def dicts(self) -> Iterator[dict[str, Any]]:
        """Each node as nested dicts, with `@name` for attributes and `#text` for text. What can repeat is a list."""
        return self._source.dicts(self._limit)

    def pieces(self, *, markup: bool) -> Iterator[tuple[Node, str, bool]]:
        """Each node's `xml` or `text` in pieces of bounded size: the node, a piece, and whether that is its last."""
        return self._source.pieces(self._limit, markup)


def blocks(nodes: NodeSet, *, markup: bool) -> Iterator[TextBlock]:
    """What `pieces` gives, without the cost of a Node for each."""
    return nodes._source.blocks(nodes._limit, markup)


@final
class Values(_Lazy[ValueSource, Any]):
    """A sequence of strings, numbers or booleans. Each use runs the query again, on the store as it then is."""

    def __iter__(self) -> Iterator[Any]:
        return self._source.values(self._limit)

    def _repr_html_(self) -> str:
        from xmlrel.query.previews import SHOWN, html_table

        return html_table(["value"], [[text] for text in self.limit(SHOWN + 1).texts()], "value")

    def first(self) -> Any:
        """The first item, or None. Only the XPath tells its type."""
        return super().first()

    def texts(self) -> Iterator[str]:
        """Each item as string() gives it."""
        return map(to_string, self)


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
