"""Write stored nodes as XML or as text, in pieces, with two statements for each batch of nodes."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

from xmlrel.model import MAXORDER, PATHID, VALUE, Label, Row
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import END, Navigator

Pieces = Iterator[tuple[Row, str, bool]]
"""Each node's output, as one piece or several: the node, the piece, and whether it is the last."""

_BATCH = 500
"""The most nodes read by one statement. More spares statements, and reads further ahead of what may be wanted."""
_PIECE = 1 << 16
"""Characters gathered before they are handed on. More spares calls, and holds more of a large node in memory."""
# The loops of a CROSS JOIN run as written, so rows come range by range, each in index order, with no sort.
_ELEMENTS = 'SELECT r.key, t."order", t.pathid FROM json_each(?) r CROSS JOIN Element t INDEXED BY element_order ON {}'
_VALUES = 'SELECT r.key, t."order", t.pathid, t.value FROM json_each(?) r CROSS JOIN Value t ON {}'
_IN_RANGE = "t.\"order\" BETWEEN json_extract(r.value, '$[0]') AND json_extract(r.value, '$[1]')"
_PAST = (END, END, 0, "")
_special_in_text = re.compile("[&<>\r]").search
_special_in_attribute = re.compile('[&<>"\t\n\r]').search


def escape_text(text: str) -> str:
    if not _special_in_text(text):
        return text
    return text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;").replace("\r", "&#13;")


def escape_attribute(text: str) -> str:
    if not _special_in_attribute(text):
        return text
    return escape_text(text).replace('"', "&quot;").replace("\t", "&#9;").replace("\n", "&#10;")


def declaration(prefix: str, uri: str) -> str:
    return f' xmlns{":" if prefix else ""}{prefix}="{escape_attribute(uri)}"'


def _leaf(label: Label, text: str) -> str:
    """A comment or processing instruction."""
    return f"<!--{text}-->" if label.kind == "comment" else f"<?{label.local}{' ' if text else ''}{text}?>"


def _batches(rows: Iterable[Row]) -> Iterator[list[Row]]:
    """They start small, so that the first result is not kept waiting."""
    rows, size = iter(rows), 8
    while batch := list(islice(rows, size)):
        yield batch
        size = min(size * 4, _BATCH)


def _select(snapshot: Snapshot, sql: str, rows: list[Row]) -> Iterator[Any]:
    if not rows:
        return iter(())
    return snapshot.execute(sql.format(_IN_RANGE), (json.dumps([row[: MAXORDER + 1] for row in rows]),))


def node_pieces(snapshot: Snapshot, rows: Iterable[Row], markup: bool) -> Pieces:
    """The nodes' XML, or else their string values."""
    return Markup(snapshot).pieces(rows) if markup else text_pieces(snapshot, rows)


def text_pieces(snapshot: Snapshot, rows: Iterable[Row]) -> Pieces:
    """String values."""
    texts = snapshot.catalog.text_paths
    for batch in _batches(rows):
        values = _select(snapshot, _VALUES, [row for row in batch if row[VALUE] is None])
        value, index = next(values, _PAST), 0
        for row in batch:
            if (text := row[VALUE]) is None:
                parts, size = [], 0
                while value[0] == index:
                    if value[2] in texts or value[2] == row[PATHID]:
                        parts.append(value[3])
                        if (size := size + len(value[3])) > _PIECE:
                            yield row, "".join(parts), False
                            parts, size = [], 0
                    value = next(values, _PAST)
                text, index = "".join(parts), index + 1
            yield row, text, True


class _Paths(dict[int, tuple[str, int, str, str]]):
    """For each path, worked out when first met: its kind, its depth, and what opens and closes one of its nodes."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.catalog = snapshot.catalog

    def __missing__(self, pathid: int) -> tuple[str, int, str, str]:
        label, _, depth, *_ = self.catalog[pathid]
        if label.kind == "element":
            opening, closing = "<" + label.name, f"</{label.name}>"
        elif label.kind == "namespace":
            opening, closing = declaration(label.local, "")[:-1], '"'
        else:
            opening, closing = f' {label.name}="', '"'
        self[pathid] = (label.kind, depth, opening, closing)
        return self[pathid]


class Markup:
    """Elements and documents as XML, comments and instructions as written, and other nodes as their bare values."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self.catalog = snapshot, snapshot.catalog
        self._navigator = Navigator(snapshot)
        self._paths = _Paths(snapshot)
        self._plain: dict[int, bool] = {}
        self._elements: Iterator[Any] = iter(())
        self._values: Iterator[Any] = iter(())
        self._element: Any = _PAST
        self._value: Any = _PAST

    def pieces(self, rows: Iterable[Row]) -> Pieces:
        for batch in _batches(rows):
            unread = [row for row in batch if not self._is_all_in_row(row)]
            self._elements, self._values = (_select(self.snapshot, sql, unread) for sql in (_ELEMENTS, _VALUES))
            self._element, self._value = next(self._elements, _PAST), next(self._values, _PAST)
            index = 0
            for row in batch:
                kind, _, opening, closing = self._paths[row[PATHID]]
                text = row[VALUE] or ""
                if index < len(unread) and row is unread[index]:
                    index += 1
                    if kind != "attribute":
                        yield from self._subtree(row, index - 1)
                        continue
                    text, self._value = self._value[3], next(self._values, _PAST)
                elif kind == "element":
                    text = opening + self._inherited(row, ()) + (f">{escape_text(text)}{closing}" if text else "/>")
                elif kind in ("comment", "processing-instruction"):
                    text = _leaf(self.catalog.label(row[PATHID]), text)
                yield row, text, True

    def _is_all_in_row(self, row: Row) -> bool:
        pathid = row[PATHID]
        if pathid not in self._plain:
            has_attributes = any(self.catalog.table(child) == "Attribute" for child in self.catalog.children(pathid))
            self._plain[pathid] = not has_attributes and pathid not in self.catalog.declarations
        return self._plain[pathid] and row[VALUE] is not None

    def _inherited(self, row: Row, own: Iterable[str]) -> str:
        """The declarations that an element taken out of its document needs. Any may be used by a name in its text."""
        if not self.catalog.declarations:
            return ""
        scope = self._navigator.namespaces(row, self.catalog[row[PATHID]].parent or 0)
        return "".join(declaration(p, self.catalog.label(d).uri) for p, d in scope.items() if p not in own)

    def _subtree(self, row: Row, index: int) -> Pieces:
        """Merge the rows of Element and Value. Depths alone tell where elements end, so only the index is read."""
        paths, elements, values, element, value = self._paths, self._elements, self._values, self._element, self._value
        out: list[str] = []
        closers: list[str] = []
        is_document = paths[row[PATHID]][0] == "document"
        top = paths[row[PATHID]][1] + is_document
        in_tag, size, is_first = False, 0, True
        while element[0] == index or value[0] == index:
            if element < value:
                pathid, text, element = element[2], "", next(elements, _PAST)
            else:
                pathid, text, value = value[2], value[3], next(values, _PAST)
            kind, depth, opening, closing = paths[pathid]
            if kind == "attribute" or kind == "namespace":
                out.append(opening + escape_attribute(text) + closing)
                continue
            if in_tag:
                in_tag = False
                if depth - top < len(closers):
                    closers.pop()
                    out.append("/>")
                else:
                    out.append(">")
            while depth - top < len(closers):
                out.append(closers.pop())
            if is_document and not depth and not is_first:
                out.append("\n")
            if kind == "text":
                out.append(escape_text(text))
            elif kind == "element":
                if is_first and not is_document and self.catalog.declarations:
                    opening += self._inherited(row, self._own_prefixes(row))
                out.append(opening)
                closers.append(closing)
                in_tag = True
            else:
                out.append(_leaf(self.catalog.label(pathid), text))
            is_first = False
            if (size := size + len(text) + 16) > _PIECE:
                yield row, "".join(out), False
                out, size = [], 0
        if in_tag:
            closers[-1] = "/>"
        self._element, self._value = element, value
        yield row, "".join(out + closers[::-1]), True

    def _own_prefixes(self, row: Row) -> list[str]:
        if row[PATHID] not in self.catalog.declarations:
            return []
        return [self.catalog.label(own).local for own in self._navigator.declarations(row, row[PATHID])]


def whole(pieces: Iterable[tuple[object, str, bool]]) -> Iterator[str]:
    """Join each node's pieces."""
    parts = []
    for _, piece, is_last in pieces:
        parts.append(piece)
        if is_last:
            yield "".join(parts)
            parts = []
