"""What base-uri(), path(), generate-id() and serialize() give for a node, in either engine."""

from bisect import bisect_right
from functools import cached_property, lru_cache, partial

from xmlrel.model import DOCID, DOCUMENT_PATH, MAXORDER, ORDER, PATHID, Label, Row
from xmlrel.storage.reads.cursors import MergedCursor, Navigator
from xmlrel.storage.reads.documents import document_name
from xmlrel.storage.reads.markup import Markup, declaration, escape_attribute, escape_text, join_pieces

_MARK_EVERY = 64
"""Siblings between two whose positions are kept. Fewer finds a position out of order sooner, and holds more."""
_PARENTS = 16
"""Parents on one path whose children's positions are kept, for nodes that come out of order."""


class Identities:
    """Good for one snapshot. A row needs only its first four fields: the rest may be None, 0 and 0."""

    def __init__(self, navigator: Navigator) -> None:
        self._navigator, self._catalog = navigator, navigator.catalog
        self._name_of = lru_cache(maxsize=256)(partial(document_name, navigator.snapshot.execute))
        self._steps: dict[int, tuple[str, _Siblings | None]] = {}
        self._latest: dict[int, tuple[float, str]] = {}
        self._document: tuple[int, float, str] = (-1, 0, "")

    def base_uri(self, row: Row) -> str:
        """The name of the node's document."""
        return self._name_of(row[DOCID])

    def generate_id(self, row: Row) -> str:
        """Letters and digits that no other node of the store has, on whatever shard. An edit may change them."""
        if self._document[0] != row[DOCID]:
            from hashlib import blake2b  # It loads OpenSSL, which no other query needs.

            digest = blake2b(self.base_uri(row).encode(), digest_size=10).hexdigest()
            self._document = (row[DOCID], self._navigator.document(row)[ORDER], digest)
        _, start, digest = self._document
        own = f"d{digest}n{int(row[ORDER] - start)}"
        return own if row[PATHID] >= 0 else f"{own}x{self._catalog.label(row[PATHID]).local.encode().hex()}"

    def serialize(self, row: Row) -> str:
        """Markup. An attribute or a namespace is given as it would stand in a start tag."""
        label, value = self._catalog.label(row[PATHID]), self._navigator.string_value
        match label.kind:
            case "text":
                return escape_text(value(row))
            case "attribute":
                return f'{label.name}="{escape_attribute(value(row))}"'
            case "namespace":
                return declaration(label.local, value(row)).lstrip()
        return "".join(join_pieces(self._markup.pieces([row])))

    def path(self, row: Row) -> str:
        """An XPath for just this node in its document. A step has a position only where a sibling has the same name."""
        below: list[tuple[Row, str]] = []
        text = ""
        while (pathid := row[PATHID]) != DOCUMENT_PATH:
            if (latest := self._latest.get(pathid)) and latest[0] == row[ORDER]:
                text = latest[1]
                break
            parent = self._navigator.parent_range(row)
            step, siblings = self._steps.get(pathid) or self._steps.setdefault(pathid, self._step(pathid))
            below.append((row, step + siblings.predicate(row, parent) if siblings else step))
            row = parent
        for node, step in reversed(below):
            text = f"{text}/{step}"
            self._latest[node[PATHID]] = (node[ORDER], text)
        return text or "/"

    @cached_property
    def _markup(self) -> Markup:
        return Markup(self._navigator.snapshot)

    def _step(self, pathid: int) -> "tuple[str, _Siblings | None]":
        """The step to a path, and what counts the nodes that it matches, if there can be several."""
        catalog, label = self._catalog, self._catalog.label(pathid)
        if label.kind == "namespace":
            return label.step, None
        beside = {other: catalog.label(other) for other in catalog.children(catalog[pathid].parent or DOCUMENT_PATH)}
        alike = frozenset(other for other, its in beside.items() if its[:3] == label[:3])
        step = label.step
        if label.prefix and alike != {other for other, its in beside.items() if self._is_matched(its, label)}:
            step = f"{'@' * (label.kind == 'attribute')}*[name() = '{label.name}']"
        if label.kind == "attribute" or (len(alike) == 1 and catalog[pathid].nodes == catalog[pathid].parents):
            return step, None
        return step, _Siblings(MergedCursor(self._navigator.snapshot, alike))

    def _is_matched(self, label: Label, written: Label) -> bool:
        """A prefix in a query stands for every URI that it is bound to, and other prefixes may have those too."""
        uris = self._catalog.prefixes.get(written.prefix, ())
        return (label.kind, label.local) == (written.kind, written.local) and label.uri in uris


class _Siblings:
    """Numbers the nodes of some paths under their parents, counting on from the nearest whose position is known."""

    def __init__(self, cursor: MergedCursor) -> None:
        self._cursor = cursor
        self._marks: dict[float, list[float]] = {}
        self._last: tuple[float, float, int] = (-1, 0, 0)

    def predicate(self, row: Row, parent: Row) -> str:
        if (marks := self._marks.get(parent[ORDER])) is None:
            if len(self._marks) == _PARENTS:
                del self._marks[min(self._marks, key=lambda order: len(self._marks[order]))]
            marks = self._marks[parent[ORDER]] = [parent[ORDER]]
        index = bisect_right(marks, row[ORDER]) - 1
        start, position = marks[index], index * _MARK_EVERY
        if self._last[0] == parent[ORDER] and start < self._last[1] <= row[ORDER]:
            _, start, position = self._last
        for sibling in self._cursor.range(start + 1, row[ORDER]):
            if (position := position + 1) == len(marks) * _MARK_EVERY:
                marks.append(sibling[ORDER])
        self._last = (parent[ORDER], row[ORDER], position)
        is_alone = position == 1 and next(self._cursor.range(row[ORDER] + 1, parent[MAXORDER]), None) is None
        return "" if is_alone else f"[{position}]"
