"""Write stored nodes as XML or as text, in pieces, with two statements for each batch of nodes.

The loops here are the definition. Where it is built, compiled/markup.pyx gives the same text from packs of rows.
"""

import json
import re
from collections.abc import Container, Iterable, Iterator
from functools import lru_cache, partial
from itertools import islice
from typing import Any

from xmlrel.model import GAP, MAXORDER, ORDER, PATHID, VALUE, Label, Row
from xmlrel.storage.file.damage import DamageError
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.cursors import END, Navigator
from xmlrel.storage.reads.packed_rows import Packs, loops

Pieces = Iterator[tuple[Row, str, bool]]
"""Each node's output, as one piece or several: the node, the piece, and whether it is the last."""
MarkupBlock = tuple[list[Row], list[str], bool]
"""Some nodes, a piece of each, and whether the last piece ends its node. The others all do."""

_BATCH = 500
"""The most nodes read by one statement. More spares statements, and reads further ahead of what may be wanted."""
_PIECE = 1 << 16
"""Characters gathered before they are handed on. More spares calls, and holds more of a large node in memory."""
_FEW = 24 * GAP
"""The range of numbers below which a lone node is read row by row."""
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


def as_cdata(text: str) -> str:
    """A section cannot hold its own end, and a carriage return in one would be read as a line feed."""
    runs = text.replace("]]>", "]]]]><![CDATA[>").split("\r")
    return "&#13;".join(run and f"<![CDATA[{run}]]>" for run in runs)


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


def node_blocks(snapshot: Snapshot, rows: Iterable[Row], markup: bool) -> Iterator[MarkupBlock]:
    """The same in blocks of bounded size, so that what is done with each node need not be a step of Python."""
    writer = Markup(snapshot)
    if loops("markup"):
        return writer.compiled_blocks(rows, markup)
    write = writer.merged if markup else partial(_merged_texts, snapshot)
    return (block for batch in _batches(rows) for block in _gathered(write([batch])))


def _gathered(pieces: Pieces) -> Iterator[MarkupBlock]:
    rows, texts, size = [], [], 0
    for row, piece, is_last in pieces:
        rows.append(row)
        texts.append(piece)
        if (size := size + len(piece)) > _PIECE or not is_last:
            yield rows, texts, is_last
            rows, texts, size = [], [], 0
    if rows:
        yield rows, texts, True


def _scattered(blocks: Iterable[MarkupBlock]) -> Pieces:
    for rows, texts, is_ended in blocks:
        yield from zip(rows, texts, [True] * (len(rows) - 1) + [is_ended], strict=True)


def text_pieces(snapshot: Snapshot, rows: Iterable[Row]) -> Pieces:
    """String values."""
    if loops("markup") and not _are_few(rows):
        return _scattered(Markup(snapshot).compiled_blocks(rows, markup=False))
    return _merged_texts(snapshot, _batches(rows))


def _are_few(rows: Iterable[Row]) -> bool:
    """Whether this is one node, so small that packing its rows would cost more than it saves."""
    return isinstance(rows, list) and len(rows) == 1 and rows[0][MAXORDER] - rows[0][ORDER] < _FEW


def _merged_texts(snapshot: Snapshot, batches: Iterable[list[Row]]) -> Pieces:
    texts = snapshot.catalog.text_paths
    for batch in batches:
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
        elif label.kind == "comment":
            opening, closing = "<!--", "-->"
        elif label.kind == "processing-instruction":
            opening, closing = "<?" + label.local, "?>"
        else:
            opening, closing = f' {label.name}="', '"'
        self[pathid] = (label.kind, depth, opening, closing)
        return self[pathid]


@lru_cache(maxsize=8)
def _described(shape: object) -> list[object]:
    """Where the compiled writer keeps what it has learnt of a catalog's paths, which can outnumber a node's rows."""
    return []


class Markup:
    """Elements and documents as XML, comments and instructions as written, and other nodes as their bare values."""

    def __init__(self, snapshot: Snapshot, cdata: Container[int] = ()) -> None:
        """`cdata` are paths of texts that `merged` writes as CDATA within a document."""
        self.snapshot, self.catalog, self._cdata = snapshot, snapshot.catalog, cdata
        self._navigator = Navigator(snapshot)
        self._paths = _Paths(snapshot)
        self._plain: dict[int, bool] = {}
        self._always_needed: dict[int, str | None] = {}
        self._elements: Iterator[Any] = iter(())
        self._values: Iterator[Any] = iter(())
        self._element: Any = _PAST
        self._value: Any = _PAST

    def pieces(self, rows: Iterable[Row]) -> Pieces:
        if loops("markup") and not _are_few(rows):
            return _scattered(self.compiled_blocks(rows, markup=True))
        return self.merged(_batches(rows))

    def compiled_blocks(self, rows: Iterable[Row], markup: bool) -> Iterator[MarkupBlock]:
        def describe(pathid: int) -> tuple[str, int, str, str, bool]:
            return *self._paths[pathid], self._is_plain(pathid)

        inherited = self._needed if self.catalog.declarations else None
        described = _described(self.catalog.shape)
        writer = loops("markup").Writer(Packs(self.snapshot), described, describe, inherited, markup, _PIECE)
        for batch in _batches(rows):
            try:
                yield from writer.blocks(batch)
            except UnicodeDecodeError:
                raise DamageError("a value is not UTF-8") from None

    def merged(self, batches: Iterable[list[Row]]) -> Pieces:
        for batch in batches:
            unread = [row for row in batch if row[VALUE] is None or not self._is_plain(row[PATHID])]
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
                    text = opening + self._needed(row) + (f">{escape_text(text)}{closing}" if text else "/>")
                elif kind in ("comment", "processing-instruction"):
                    text = _leaf(self.catalog.label(row[PATHID]), text)
                yield row, text, True

    def _is_plain(self, pathid: int) -> bool:
        """Whether a node on this path that has its value in its row has nothing else."""
        if pathid not in self._plain:
            has_attributes = any(self.catalog.table(child) == "Attribute" for child in self.catalog.children(pathid))
            self._plain[pathid] = not has_attributes and pathid not in self.catalog.declarations
        return self._plain[pathid]

    def _needed(self, row: Row) -> str:
        """The declarations that an element taken out of its document needs. Any may be used by a name in its text."""
        if not self.catalog.declarations:
            return ""
        catalog, pathid = self.catalog, row[PATHID]
        if (known := self._always_needed.get(pathid)) is not None:
            return known
        own, scope = self._own_prefixes(row), self._navigator.namespaces(row, catalog[pathid].parent or 0)
        needed = "".join(declaration(p, catalog.label(d).uri) for p, d in scope.items() if p not in own)
        if pathid not in self._always_needed:
            above = catalog.lineage(pathid)
            is_fixed = all(catalog[d].nodes == catalog[p].nodes for p in above for d in catalog.declarations.get(p, ()))
            self._always_needed[pathid] = needed if is_fixed else None
        return needed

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
                out.append(as_cdata(text) if pathid in self._cdata else escape_text(text))
            elif kind == "element":
                if is_first and not is_document and self.catalog.declarations:
                    opening += self._needed(row)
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


def join_pieces(pieces: Iterable[tuple[object, str, bool]]) -> Iterator[str]:
    """Join each node's pieces."""
    parts = []
    for _, piece, is_last in pieces:
        parts.append(piece)
        if is_last:
            try:
                text = "".join(parts)
            except TypeError:  # The pieces may have left their snapshot, which would have explained this.
                raise DamageError("a value is not text") from None
            yield text
            parts = []
