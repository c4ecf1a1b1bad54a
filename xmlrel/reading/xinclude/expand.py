"""Expand XIncludes and external entities, from within the tree that the user gave.

Each file has a parser of its own, with all the guards, which names the place of any fault in it. Their events are
spliced and parsed once more, so that what follows sees one growing tree.
"""

import codecs
import dataclasses
import functools
import io
import itertools
import os
import posixpath
import re
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

from lxml import etree

from xmlrel.errors import LoadError
from xmlrel.model import NOT_XML_CHARACTER
from xmlrel.reading.archives.compression import DECOMPRESSORS
from xmlrel.reading.archives.unpack import Source
from xmlrel.reading.parser.document import ParsedDocument, PartialTree, SourceReader, TextPosition
from xmlrel.reading.parser.dtd import ENTITY_MARK, is_url, path_of
from xmlrel.reading.parser.entities import FREE_BYTES, MAX_FACTOR, MAX_NESTING
from xmlrel.reading.sources.discover import storable
from xmlrel.reading.sources.filetypes import sniff
from xmlrel.reading.sources.streams import BLOCK, Stream, reading
from xmlrel.reading.text.encoding import Decoder, codec_name
from xmlrel.reading.xinclude.events import Event, content_of, escaped, events_of, fixed_up, grown, markup_of, moved
from xmlrel.reading.xinclude.fixup import Scope, file_of, resolved, uri_of

if TYPE_CHECKING:
    from xmlrel.reading.xinclude.xpointer import ChildPath, GeneralXPath

_NAMESPACES = ("http://www.w3.org/2001/XInclude", "http://www.w3.org/2003/XInclude")
_INCLUDE = tuple(f"{{{uri}}}include" for uri in _NAMESPACES)
_FALLBACK = tuple(f"{{{uri}}}fallback" for uri in _NAMESPACES)
_TEXT_DECLARATION = re.compile(rb"<\?xml\s[^<>]*\?>")
_NOTHING_FOUND = "finds no element (an ID is an xml:id, or declared in the DTD; a name in a namespace needs a prefix)"
_FIXED_COST = 100
"""What each repeated include counts as besides what it adds, so that empty ones are limited too."""


class _UnavailableError(Exception):
    """A resource error (XInclude 1.0, 4.4), which a fallback may answer. Nothing has been included yet."""


class _Within(NamedTuple):
    """The file whose events are being expanded."""

    document: ParsedDocument
    scope: Scope
    """What the file's root inherits. Its base is the file's location."""
    chain: tuple[tuple[str, str | None], ...]
    """The identity and xpointer of each include that led here."""
    keeps_includes: bool = False
    """Whether only entities are expanded, because an xpointer is to see the includes as they are written."""

    @property
    def path(self) -> str:
        return file_of(self.scope.base)


class ExpandedDocument:
    """A document with its includes, if the options ask for them. Notes and repairs are added to the document's."""

    def __init__(self, reader: SourceReader, document: ParsedDocument) -> None:
        self._options, self.document, self._source = reader.options, document, document.source
        self.ids = document.declarations.ids
        self.files: set[str] = set()
        """Where on disk a DTD, a module, an include or an entity was sought, whether or not it was there."""
        self._spliced = 0

    @property
    def size(self) -> int:
        """About how many bytes have been parsed into the tree."""
        return self._spliced or self.document.size

    def __iter__(self) -> Iterator[PartialTree]:
        document, options = self.document, self._options
        if options.xinclude or (options.external_entities and document.declarations.external_entities):
            yield from grown(self._markup(), self._source.label)
        else:
            is_noted = False
            for growth in document:
                # This takes no search unless the parser has met the name.
                if not is_noted and next(growth.root.iter(_INCLUDE[0]), None) is not None:
                    is_noted = True
                    document.notes.append(
                        "Some xi:include elements were stored as they are; `xinclude=True` expands them."
                    )
                yield growth
            self._account_for(document)

    def _markup(self) -> Iterator[bytes]:
        source = self._source
        self._reader = SourceReader(dataclasses.replace(self._options, multi=False, recover=False))
        path = source.member or posixpath.basename(source.origin or "")
        self._seen = {self._identity(path)}
        self._unfinished = [source.stream]
        self._finished = self._added = self._repeating = 0
        scope = Scope(uri_of(path), ids=self.document.declarations.ids)
        within = _Within(self.document, scope, ((self._identity(path), None),))
        events = fixed_up(self._expanded(self._events(within), within), scope, self._home)
        for piece in markup_of(events, source.label):
            self._spliced += len(piece)
            if self._repeating:
                self._charge(len(piece))
            yield piece

    @functools.cached_property
    def _home(self) -> str | None:
        """The URI of the document's folder, if it is on disk."""
        folder = self._source.folder.on_disk("")
        return Path(os.path.abspath(folder)).as_uri().removesuffix("/") + "/" if folder else None

    def _charge(self, size: int) -> None:
        """A file's first use is input, and any other is expansion."""
        self._added += size
        size = self._finished + sum(stream.consumed for stream in self._unfinished)
        if self._added > max(FREE_BYTES, MAX_FACTOR * size):
            raise LoadError(
                f"{self._source.label}: includes or external entities expand past the limit of five times the size "
                "of the files"
            )

    def _account_for(self, document: ParsedDocument) -> None:
        resolver, top = document.resolver, self.document
        self.files.update(resolver.files_sought)
        top.notes += [note for note in resolver.notes() if note not in top.notes]
        if document is not top:
            self.ids = tuple(sorted({*self.ids, *document.declarations.ids}))
            top.notes += [note for note in document.notes if note not in top.notes]
            top.repairs.update(document.repairs)

    def _events(self, within: _Within, is_wrapped: bool = False) -> Iterator[Event]:
        def is_plain(element: Any) -> bool:
            is_wrapper = is_wrapped and element.getparent() is None
            return not is_wrapper and _is_plain(element)

        within.document.resolver.marks_entities = self._options.external_entities
        yield from events_of(within.document, within.scope, is_plain)
        self._account_for(within.document)

    def _expanded(self, events: Iterator[Event], within: _Within) -> Iterator[Event]:
        expands_includes = self._options.xinclude and not within.keeps_includes
        for event in events:
            tag = event.node.tag if event.kind in ("start", "whole") else None
            if tag is etree.PI and event.node.target == ENTITY_MARK and event.node.getparent() is not None:
                yield from self._entity(event, within) if self._options.external_entities else [event]
            elif tag in _INCLUDE and expands_includes:
                yield from moved(self._include(event, content_of(events), within))
            elif tag in _INCLUDE and within.keeps_includes:
                yield event._replace(is_moved=True)  # It may stand in an external entity, whose base its href needs.
            elif tag in _FALLBACK and expands_includes:
                raise _fault(within, event.node, "xi:fallback may stand only directly within xi:include")
            else:
                yield event

    def _include(self, event: Event, content: Iterator[Event], within: _Within) -> Iterator[Event]:
        element, failure, fallbacks = event.node, None, 0
        href = element.get("href", "")
        if len(within.chain) > MAX_NESTING:
            raise _fault(within, element, f"includes are nested more than {MAX_NESTING} deep, which is the limit")
        uri = resolved(event.scope.base, href.replace("?", "%3F")) if href else within.scope.base
        try:
            yield from self._resource(element, uri, within)
        except _UnavailableError as error:
            failure = _fault(within, element, f"xi:include of {href or 'this document'}: {error}")
        for child in content:
            if child.kind != "start":
                continue
            fallbacks += child.node.tag in _FALLBACK
            if child.node.tag in _INCLUDE or fallbacks > 1:
                raise _fault(within, child.node, "xi:include may hold one xi:fallback, and no other xi:include")
            inner = content_of(content)
            if failure and child.node.tag in _FALLBACK:
                if len(self.document.notes) < 100:
                    self.document.notes.append(f"{failure}; its fallback was used.")
                yield from self._expanded(inner, within._replace(chain=(*within.chain, ("", ""))))
            for _ in inner:
                pass
        if failure and not fallbacks:
            raise failure

    def _resource(self, element: Any, uri: str, within: _Within) -> Iterator[Event]:
        path = file_of(uri)
        href, parse, xpointer = element.get("href", ""), element.get("parse", "xml"), element.get("xpointer")
        if parse not in ("xml", "text"):
            raise _fault(within, element, f'xi:include has parse="{parse}", which must be "xml" or "text"')
        if "#" in href:
            raise _fault(within, element, f'xi:include has a # in href="{href}"; give the ID as xpointer="..."')
        if parse == "text":
            if xpointer is not None or element.get("fragid") is not None:
                raise _fault(within, element, 'xi:include with parse="text" takes the whole file, and no pointer')
            yield from self._text(path, element.get("encoding", "utf-8"))
            return
        xpointer = element.get("fragid") if xpointer is None else xpointer
        if (link := (self._identity(path), xpointer)) in within.chain:
            raise _fault(within, element, f"xi:include of {href or 'this document'} makes a loop: it includes itself")
        outer = within._replace(chain=(*within.chain, link))
        if xpointer is None:
            with self._parsed(uri, outer) as inner:
                yield from self._expanded(self._events(inner), inner)
        else:
            yield from self._pointed_at(element, uri, xpointer, outer)

    @contextmanager
    def _parsed(self, uri: str, outer: _Within) -> Iterator[_Within]:
        with self._open(file_of(uri)) as source:
            document = next(self._reader.documents(source))
            yield _Within(document, Scope(uri, ids=document.declarations.ids), outer.chain)

    def _pointed_at(self, element: Any, uri: str, xpointer: str, outer: _Within) -> Iterator[Event]:
        """Yield what the first part of a pointer that selects anything selects."""
        from xmlrel.reading.xinclude.xpointer import PointerError, Unusable, parse_pointer
        from xmlrel.reading.xinclude.xpointer_xpaths import UnincludableError

        causes = []
        for part in parse_pointer(xpointer):
            if isinstance(part, Unusable):
                causes.append(part.cause)
                continue
            try:
                if (yield from self._selected(uri, part, outer)):
                    return
                causes.append(_NOTHING_FOUND)
            except PointerError as error:
                causes.append(str(error))
            except UnincludableError as error:
                raise _fault(outer, element, f'xpointer="{xpointer}" {error}') from None
        raise _UnavailableError(f'xpointer="{xpointer}" {", and ".join(dict.fromkeys(causes))}')

    def _selected(self, uri: str, part: "ChildPath | GeneralXPath", outer: _Within) -> Generator[Event, None, bool]:
        """Yield what one part of a pointer selects, and return whether it selects anything."""
        from xmlrel.reading.xinclude.xpointer import ChildPath
        from xmlrel.reading.xinclude.xpointer_paths import selected_by_path

        # A pointer sees another document with its includes expanded, and its own as written (XInclude 1.0, 4.5).
        is_own = self._identity(file_of(uri)) == self._identity(outer.path)
        with self._parsed(uri, outer) as within:
            searched = within._replace(keeps_includes=is_own)
            events = self._expanded(self._events(searched), searched)
            if isinstance(part, ChildPath):
                selection = selected_by_path(events, part)
            else:
                selection = self._selected_in_tree(events, part, within)
            if (first := next(selection, None)) is None:
                return False
            selection = itertools.chain([first], selection)
            yield from self._expanded(selection, within) if is_own else selection
            return True

    def _selected_in_tree(self, events: Iterator[Event], xpath: "GeneralXPath", within: _Within) -> Iterator[Event]:
        """Make a tree of the events, and yield those of each node that an XPath selects in it."""
        from xmlrel.reading.xinclude.xpointer_xpaths import selected_by_xpath

        root, ids = self._whole_tree(events, within)
        outermost = within.scope._replace(ids=ids)
        given: set[Any] = set()
        for node in selected_by_xpath(root, xpath, ids):
            if isinstance(node, str):
                yield Event("text", str(node))
                continue
            is_document = not etree.iselement(node)
            if not is_document and not isinstance(node.tag, str):
                yield Event("whole", node)
                continue
            ancestors = [] if is_document else list(node.iterancestors())
            scope = functools.reduce(Scope.within, reversed(ancestors), outermost)
            markup = etree.tostring(node, encoding="utf-8", with_tail=False)
            if not given.isdisjoint(ancestors):
                self._charge(len(markup))  # It has been included already, as a part of its ancestor.
            given.add(node)
            # Events consume their tree, so they are taken from a copy.
            yield from events_of(grown([markup], within.document.source.label), scope, _is_plain)

    def _whole_tree(self, events: Iterator[Event], within: _Within) -> tuple[Any, tuple[tuple[str, str], ...]]:
        """Return the root that the events make, and the ID attributes that the DTDs of its files declare."""
        label = within.document.source.label
        declarations = set()
        outer_repeats = self._repeating
        charged = 0

        def noted() -> Iterator[Event]:
            for event in events:
                if event.is_moved:
                    declarations.add(event.scope.ids)
                yield event

        def pieces() -> Iterator[bytes]:
            nonlocal charged
            for piece in markup_of(fixed_up(noted(), within.scope, self._home), label):
                if self._repeating > outer_repeats:
                    charged += len(piece)
                    self._charge(len(piece))
                yield piece

        *_, last = grown(pieces(), label)
        self._added -= charged  # The limit has bounded the tree. Only what is selected adds to the document.
        return last.root, tuple(set(within.scope.ids).union(*declarations))

    def _text(self, path: str, encoding: str) -> Iterator[Event]:
        if (codec := codec_name(encoding)) is None:
            raise _UnavailableError(f"the encoding {encoding!r} is unknown")
        with self._open(path) as source:
            decoder = codecs.getincrementaldecoder("utf-8-sig" if codec == "utf-8" else codec)()
            data: bytes | None = None
            while data != b"":
                data = source.stream.read(BLOCK)
                try:
                    text = decoder.decode(data, final=not data)
                except UnicodeError:
                    cause = f'it is not {encoding}; name its encoding on the xi:include, as encoding="cp1252"'
                    raise LoadError(f"{source.label}: {cause}") from None
                if bad := NOT_XML_CHARACTER.search(text):
                    raise LoadError(f"{source.label}: U+{ord(bad[0]):04X} cannot be included, as XML does not allow it")
                yield Event("text", text)

    def _entity(self, reference: Event, outer: _Within) -> Iterator[Event]:
        mark = reference.node
        path, label = path_of(mark.text), outer.document.source.label
        link = self._identity(path), None
        if link in outer.chain:
            raise LoadError(f"{label}: the external entity {storable(path)} refers to itself")
        if len(outer.chain) > MAX_NESTING:
            raise LoadError(f"{label}: entities are nested more than {MAX_NESTING} deep, which is the limit")
        try:
            with self._open(path) as source:
                document = self._wrapped(source, outer.document, mark.getparent().nsmap)
                scope = reference.scope._replace(base=uri_of(path), is_base_stated=False)
                within = outer._replace(document=document, scope=scope, chain=(*outer.chain, link))
                events = self._events(within, is_wrapped=True)
                next(events)
                if text := next(events).node[1:]:
                    yield Event("text", text)
                yield from self._expanded(content_of(events), within)
                for _ in events:
                    pass
        except _UnavailableError as error:
            raise LoadError(f"{label}: the external entity {storable(path)}: {error}") from None

    def _wrapped(self, source: Source, outer: ParsedDocument, namespaces: dict[str | None, str]) -> ParsedDocument:
        """An entity as a document: under the DTD of `outer`, in a root that begins with a line end of its own."""
        decoder = Decoder(
            source.stream.head, source.stream.read, source.label, self._options.encoding, self._options.repair
        )
        if decoder.codec is None:
            raise LoadError(f"{source.label}: its encoding is unknown; save the file as UTF-8")
        first = decoder.read(BLOCK)
        if declaration := _TEXT_DECLARATION.match(first):
            first = first[declaration.end() :]
        opening = (outer.doctype or "").encode() + b"<entity"
        for prefix, uri in namespaces.items():
            name = f"xmlns:{prefix}" if prefix else "xmlns"
            opening += b' %s="%s"' % (name.encode(), escaped(uri).replace(b'"', b"&quot;"))
        opening += b">\n"
        decoder.unread(first)
        parts: list[Any] = [io.BytesIO(opening), decoder, io.BytesIO(b"</entity>")]
        stream = Stream(_Joined(parts), source.label)  # type: ignore[arg-type]
        wrapped = source._replace(stream=stream, member=outer.source.member)
        start = TextPosition(1 - opening.count(b"\n") + (declaration[0].count(b"\n") if declaration else 0))
        decoder = Decoder(stream.head, stream.read, source.label, "utf-8", self._options.repair)
        return ParsedDocument(self._reader, wrapped, decoder, 1, start)

    def _identity(self, path: str) -> str:
        return os.path.realpath(file) if (file := self._source.folder.on_disk(path)) else path

    @contextmanager
    def _open(self, path: str) -> Iterator[Source]:
        top = self._source
        if is_url(path):
            raise _UnavailableError("xmlrel never uses the network")
        if top.origin is None and not top.member:
            raise _UnavailableError("a stream has no folder to read it from; load the document as a file")
        if top.folder.is_outside(path):
            raise _UnavailableError(
                "it lies outside the folder or archive being loaded; load a folder that holds both, "
                "and choose the document with `include=`"
            )
        home = top.name.removesuffix(top.member) if top.member else posixpath.dirname(top.name)
        name = storable(posixpath.normpath(posixpath.join(home, path)))
        if file := top.folder.on_disk(path):
            self.files.add(file)
        with ExitStack() as stack:
            with reading(name):
                if (opened := top.folder.open(path)) is None:
                    raise _UnavailableError("there is no such file")
                stream = Stream(stack.enter_context(opened), name)
                if (kind := sniff(stream.head)) in DECOMPRESSORS:
                    stream = Stream(stack.enter_context(DECOMPRESSORS[kind](stream)), name)
            with self._counted(self._identity(path), stream):
                yield Source(name, None, stream, top.folder, path)

    @contextmanager
    def _counted(self, identity: str, stream: Stream) -> Iterator[None]:
        if identity in self._seen:
            self._charge(_FIXED_COST)
            self._repeating += 1
            try:
                yield
            finally:
                self._repeating -= 1
        else:
            self._seen.add(identity)
            self._unfinished.append(stream)
            try:
                yield
            finally:
                self._finished += self._unfinished.pop().consumed


class _Joined:
    def __init__(self, parts: list[Any]) -> None:
        self._parts = parts

    def read(self, size: int) -> bytes:
        while self._parts:
            if data := self._parts[0].read(size):
                return bytes(data)
            del self._parts[0]
        return b""


def _is_plain(element: Any) -> bool:
    """Whether an element can pass as one event, because nothing in it is to be expanded."""
    if next(element.iter(*_INCLUDE, *_FALLBACK), None) is not None:
        return False
    return all(each.target != ENTITY_MARK for each in element.iter(etree.PI))


def _fault(within: _Within, element: Any, cause: str) -> LoadError:
    return LoadError(f"{within.document.source.label}:{element.sourceline}: {cause}")
