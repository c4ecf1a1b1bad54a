"""Feed a document to lxml a chunk at a time, so that its tree can be consumed while it grows."""

import functools
import itertools
import posixpath
import re
from collections.abc import Iterator
from typing import NamedTuple, NoReturn

from lxml import etree

from xmlrel.errors import LoadError
from xmlrel.model import MAX_DEPTH
from xmlrel.reading.archives.unpack import Source
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.parser.body import Body
from xmlrel.reading.parser.dtd import (
    MAX_DTD,
    PARSER_OPTIONS,
    Declarations,
    Folder,
    Resolver,
    document_url,
    dtd_url,
    read_declarations,
    require_entity_guard,
    shown_url,
    undefined_entity,
)
from xmlrel.reading.parser.entities import Entities, EntityError, Expansion
from xmlrel.reading.parser.error_messages import (
    FULL_LOG,
    LOGS_LATE_FATAL_ERROR,
    TOO_DEEP,
    XML_1_1,
    Scene,
    explain,
    is_harmless,
    quoted,
)
from xmlrel.reading.sources.filetypes import sniff
from xmlrel.reading.text import chunks
from xmlrel.reading.text.encoding import Decoder
from xmlrel.reading.text.prolog import as_one_subset, has_internal_subset, read_prolog, with_empty_parameters

_NO_DTD = Declarations(), Entities({})
_PARSER_LIMITS_DEPTH = etree.LIBXML_VERSION >= (2, 14)


class PartialTree(NamedTuple):
    """The tree after a chunk. Any node that has a following sibling is complete, and may be deleted."""

    root: etree._Element
    may_declare: bool
    """Whether the new part can hold namespace declarations, which are slow to look for."""
    is_complete: bool


class TextPosition(NamedTuple):
    line: int = 1
    column: int = 1

    def after(self, data: bytes) -> "TextPosition":
        lines = data.count(b"\n")
        width = len(data[data.rfind(b"\n") + 1 :].decode("utf-8", "replace"))
        return TextPosition(self.line + lines, width + (1 if lines else self.column))


def _is_too_deep(root: etree._Element) -> bool:
    stride = 32  # It divides the limit, and is deeper than most documents, which so cost one search.
    level = [root]
    for _ in range(MAX_DEPTH // stride):
        if not (level := [below for element in level for below in element.xpath("/".join("*" * stride))]):
            return False
    return True


class SourceReader:
    """Reads the documents of the sources of one load, parsing each distinct DTD's declarations once."""

    def __init__(self, options: ReadOptions) -> None:
        self.options = options
        self.declarations = functools.lru_cache(maxsize=16)(self._declarations)

    def _declarations(self, prolog: bytes, folder: Folder, url: str) -> tuple[Declarations, Entities]:
        found = read_declarations(as_one_subset(prolog), Resolver(folder, self.options.dtd), url)
        return found, Entities(dict(found.internal_entities), found.incomplete_entities)

    def documents(self, source: Source) -> Iterator["ParsedDocument"]:
        """Yield one document, or with `multi` each in turn. One must be consumed before the next is asked for."""
        stream, options = source.stream, self.options
        decoder = Decoder(stream.head, stream.read, source.label, options.encoding, options.repair, options.recover)
        start = TextPosition()
        for number in itertools.count(1):
            document = ParsedDocument(self, source, decoder, number, start)
            yield document
            if not self.options.multi:
                return
            start = document.pass_over()
            decoder.unread(more := decoder.read(4096))
            if not more:
                return


class ParsedDocument:
    def __init__(
        self, reader: SourceReader, source: Source, decoder: Decoder, number: int, start: TextPosition
    ) -> None:
        options = self._options = reader.options
        self.source, self._decoder, self._start = source, decoder, start
        self.suffix = f"#{number}" if options.multi else ""
        self.codec, self.size = decoder.codec, 0
        """`size` counts the bytes that the parser has been given."""
        self.notes: list[str] = []
        self.can_go_on = False
        """After an error: whether the source itself is sound, so that its next document can be found."""
        prolog = read_prolog(decoder, options.dtd and dtd_url(options.dtd), options.ignore_dtd, number == 1)
        body = self._body = Body(decoder, prolog, options)
        self.repairs = body.repairs
        """How many repairs of each kind have been made."""
        if options.repair:
            prolog = body.repaired_prolog(prolog)
        self.doctype = prolog.doctype.decode("utf-8", "replace") if prolog.doctype else None
        self._url = document_url(source.member)
        has_dtd = prolog.doctype or options.dtd
        if prolog.has_doctype and (not prolog.doctype or not prolog.root or has_internal_subset(prolog.doctype)):
            require_entity_guard(source.label)
        self.declarations, entities = reader.declarations(prolog.text, source.folder, self._url) if has_dtd else _NO_DTD
        size, may_declare = len(prolog.text) + self.declarations.size, self.declarations.may_declare_namespaces
        self._expansion = Expansion(entities, size, decoder.codec is not None, may_declare)
        self._prolog = prolog = with_empty_parameters(prolog, self.declarations.undefined_parameters)
        self._dtd_errors = 0
        self.resolver = Resolver(source.folder, options.dtd)
        self._chunk, self._place = prolog.text, TextPosition()
        self._fed = ((TextPosition(), b""), (TextPosition(), prolog.text))
        """The last two pieces that the parser was given, with its own idea of their places. It may complain late."""
        self._is_altered = False
        self._root: etree._Element | None = None

    def __iter__(self) -> Iterator[PartialTree]:
        if self._prolog.stray_text and not self._options.repair:
            self.can_go_on = self._body.is_split
            self._fail(
                TextPosition().after(self._prolog.text[: self._prolog.stray_at]),
                f"{quoted(self._prolog.stray_text)} stands before the root element, where XML does not allow it; "
                "`repair=True` leaves it out",
            )
        parser = self._parser()
        if self._prolog.text:
            self._feed(parser, self._prolog.text)
        self.resolver.in_body = self._prolog.root is not None
        if self._options.repair:
            dtd = [self._prolog.text, *self.resolver.files] if self.declarations.may_declare_namespaces else []
            self._body.use_dtd(self._entity_names, b" ".join(dtd).replace(b"\0", b""))
        declares = False
        while chunk := self._next_chunk():
            if self._prolog.root is None and (b"<!DOCTYPE" in chunk or not self._decoder.codec):
                require_entity_guard(self.source.label)  # The parser may find a DTD where none was seen.
            if self._options.repair:
                chunk = self._body.repaired(chunk)
            if self._root is not None:  # The last chunk is held back, so that a small document is handled once.
                yield PartialTree(self._root, declares, is_complete=False)
                declares = False
            try:
                self._feed(parser, self._remembered(self._expansion.expand(chunk)))
            except EntityError as error:
                self.can_go_on = self._body.is_split
                self._fail(self._place.after(chunk[: error.offset]), str(error))
            declares = declares or b"xmlns" in chunk or self.declarations.may_declare_namespaces
        if self._body.stop and self._body.stop.ending:
            self._feed(parser, self._body.stop.ending)
        self._feed(parser, None)
        if self._root is None:
            self._fail(
                TextPosition().after(self._prolog.text), "the root's name holds a character that XML does not allow"
            )
        self._take_notes()
        yield PartialTree(self._root, declares, is_complete=True)

    @functools.cached_property
    def _entity_names(self) -> set[str]:
        return {name for name, _ in (*self.declarations.internal_entities, *self.declarations.external_entities)}

    def _take_notes(self) -> None:
        decoder, stop = self._decoder, self._body.stop
        notes = [*self._body.left_out, *filter(None, [decoder.doubt])]
        if decoder.unreadable:
            self.repairs["undecodable character"], decoder.unreadable = decoder.unreadable, 0
        if self._options.repair and self._body.mender.has_replaced_xml_1_1:
            notes.append(f"U+FFFD stands for each reference to {XML_1_1}")
        self.notes += [f"{self.source.label}: {note}." for note in notes]
        if stop or (decoder.is_cut and self._is_last()):
            line, column = self._in_file(self._place)
            outcome = "nothing before this place is missing, but no checksum has confirmed it"
            if stop:
                outcome = "what follows this place was incomplete, and is left out"
                outcome += f"; {stop.unfinished} is unfinished, and was closed here" if stop.unfinished else ""
            self.notes.append(f"{self.source.label}:{line}:{column}: the file ends early: {outcome}.")

    def _is_last(self) -> bool:
        self._decoder.unread(more := self._decoder.read(4096))
        return not more

    def pass_over(self) -> TextPosition:
        """Skip what is unread of this document, and return the place in the file where it ends."""
        while self._next_chunk():
            pass
        return self._in_file(self._place)

    def _next_chunk(self) -> bytes:
        self._place, self._chunk, self.can_go_on = self._place.after(self._chunk), b"", False
        try:
            self._chunk = next(self._body.chunks, b"")
        except chunks.TooLongError:
            limit = f"a text, comment or tag is longer than {chunks.MAX_TEXT:,} bytes, which is the limit"
            self._fail(self._place, limit)
        return self._chunk

    def _remembered(self, data: bytes) -> bytes:
        last_place, last = self._fed[1]
        self.size += len(data)
        self._fed = (self._fed[1], (last_place.after(last) if self._is_altered else self._place, data))
        self._is_altered = self._is_altered or data is not self._chunk
        return data

    def _parser(self) -> etree.XMLPullParser:
        # The one event wanted is the root's start. Naming its tag spares making an object for every element.
        name = (self._prolog.root or b"").decode("ascii", "replace").rpartition(":")[2]
        tag = "{*}" + name if re.fullmatch(r"[\w.-]+", name, re.ASCII) else None
        parser = etree.XMLPullParser(events=("start",), tag=tag, base_url=self._url, **PARSER_OPTIONS)
        parser.resolvers.add(self.resolver)
        return parser

    def _feed(self, parser: etree.XMLPullParser, data: bytes | None) -> None:
        """Parse more, or with None finish. lxml raises for only some errors, so its log is read as well."""
        failure, self.can_go_on = None, self._body.is_split
        try:
            if data is None:
                parser.close()
            else:
                parser.feed(data)
        except etree.XMLSyntaxError as error:
            failure = error
        for _, element in parser.read_events():
            if self._root is None:
                self._root = element
        if self.resolver.refused:
            self._refuse_external_entity()
        log = [entry for entry in parser.feed_error_log if entry.level > 1 or "UNDECLARED" in entry.type_name]
        for entry in log[self._dtd_errors :]:
            # An undefined parameter entity only means that a part of the DTD is absent.
            is_late = not self.resolver.in_body and undefined_entity(entry) in self.declarations.late_parameters
            if not is_harmless(entry.type_name) and not (is_late and entry.level < 3):
                self._report(entry, at_end=data is None)
        if not self.resolver.in_body:
            self._dtd_errors = len(log)
        if not _PARSER_LIMITS_DEPTH and self._root is not None and _is_too_deep(self._root):
            self._fail(self._place, TOO_DEEP)
        if self._root is not None and self._prolog.root is None:  # The guards of the body would not be in force.
            self._fail(TextPosition(), f"the root element does not begin within {MAX_DTD:,} bytes, which is the limit")
        if len(log) >= FULL_LOG:  # libxml2 logs no more, so a harmful error could now go unseen.
            if not LOGS_LATE_FATAL_ERROR or not self.resolver.in_body:
                self._fail(TextPosition(log[0].line, log[0].column), f"{log[0].message.strip()}, and 99 more errors")
            self._check_unlogged(data or b"")
        if failure is not None and (not log or self._root is None):
            self._fail(self._place, failure.msg)

    def _check_unlogged(self, data: bytes) -> None:
        from xmlrel.reading.parser.namespaces import unlogged_error

        if self._root is None:
            return
        texts, used = dict(self.declarations.internal_entities), [data]
        for markup in used:  # It grows by the text of each entity that is used.
            names = {name.decode("utf-8", "replace") for name in re.findall(rb"&([^\s&;#]+);", markup)}
            used += [texts.pop(name).encode() for name in names & texts.keys()]
        if error := unlogged_error(self._root, b"".join(used), self._entity_names):
            self._fail(self._place, f"at or after this place, {explain(*error, self._scene(self._place))}")

    def _scene(self, place: TextPosition, in_dtd: bool = False, is_cut: bool = False) -> Scene:
        (start, previous), (_, last) = self._fed
        data = previous + last
        *above, line = data.split(b"\n", max(place.line - start.line, 0))
        width = max(place.column - (start.column if not above else 1), 0)
        within = line.decode("utf-8", "surrogateescape")[:width].encode("utf-8", "surrogateescape")
        offset = len(data) - len(line) + len(within)
        codec, absent, is_1_1 = self._decoder.codec, self.resolver.absent, self._prolog.is_xml_1_1
        root = self._prolog.root if self._has_root_tag() else None
        return Scene(self._options, codec, absent, in_dtd, root, is_1_1, is_cut, data[:offset], data[offset:])

    def _is_cut(self, code: str) -> bool:
        """Whether a complaint at the end of the input is of that end. The parser also waits till then for a `;`."""
        if not self._has_root_tag():
            return self._start != TextPosition()  # The documents before this one can be kept.
        end_tag = rb"</%s\s*>[^<]*\Z" % re.escape(self._prolog.root or b"")
        is_open = code in ("ERR_TAG_NOT_FINISHED", "ERR_CDATA_NOT_FINISHED", "ERR_COMMENT_NOT_FINISHED")
        return is_open or not re.search(end_tag, self._fed[1][1][-4096:])

    def _has_root_tag(self) -> bool:
        """The parser makes a root even of a start tag that does not end."""
        (_, previous), (_, last) = self._fed
        return self._root is not None and (previous is not self._prolog.text or bool(re.match(chunks.LOOSE_TAG, last)))

    def _report(self, entry: etree._LogEntry, at_end: bool) -> NoReturn:
        in_document = entry.filename == self._url
        place = TextPosition(entry.line, entry.column)
        in_dtd = not self.resolver.in_body and (self._prolog.has_doctype or not in_document)
        scene = self._scene(place, in_dtd, at_end and self._is_cut(entry.type_name))
        cause = explain(entry.type_name, entry.message, scene)
        if at_end and not scene.root and not scene.is_cut and b">" not in self._fed[1][1]:
            cause += ": the file ends before any element has begun, so there is nothing to keep"
        if sniff(self.source.stream.head) == "HTML":
            hint = "; if all its tags are closed, `repair=True` may load it" if "`repair=True`" in cause else ""
            cause = f"this is HTML, not XML ({entry.message.strip()}){hint}"
        if not in_document and in_dtd and entry.filename not in (None, "<string>"):
            raise LoadError(
                f"{self.source.label}: {shown_url(entry.filename or '')}:{entry.line}:{entry.column}: {cause}"
            )
        self._fail(place if in_document else self._place, cause)

    def _refuse_external_entity(self) -> NoReturn:
        wanted = posixpath.basename(self.resolver.refused[0])
        declared = self.declarations.external_entities
        name, url = next(((n, u) for n, u in declared if posixpath.basename(u) == wanted), ("", wanted))
        place = self._place.after(self._chunk[: max(self._chunk.find(f"&{name};".encode()), 0)])
        hint = "`external_entities=True` reads those that lie within the folder or archive being loaded"
        self._fail(place, f"&{name}; is an external entity ({url}); {hint}")

    def _in_file(self, place: TextPosition) -> TextPosition:
        line, column = place
        if line == self._prolog.text.count(b"\n") + 1 and column > len(self._prolog.text.rpartition(b"\n")[2]):
            column -= self._prolog.shift
        return TextPosition(line + self._start.line - 1, max(column + (self._start.column - 1 if line == 1 else 0), 1))

    def _fail(self, place: TextPosition, cause: str) -> NoReturn:
        line, column = self._in_file(place)
        raise LoadError(f"{self.source.label}:{line}:{column}: {cause}")
