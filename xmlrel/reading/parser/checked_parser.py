"""Feed bytes to lxml's pull parser, and raise a LoadError for the first fault in them.

lxml raises for only some errors, so its log is read after each call as well.
"""

import posixpath
import re

from lxml import etree

from xmlrel.errors import LoadError
from xmlrel.model import MAX_DEPTH
from xmlrel.reading.archives.unpack import Source
from xmlrel.reading.limits import MAX_DTD_BYTES
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.parser.declarations import Declarations, undefined_entity_name
from xmlrel.reading.parser.dtd import PARSER_OPTIONS, Resolver, close_with_resolvers, relative_path_of
from xmlrel.reading.parser.error_log import LOGS_LATE_FATAL_ERROR, MAX_LOGGED_ERRORS, is_harmless
from xmlrel.reading.parser.error_messages import TOO_DEEP, ErrorContext, explain_error
from xmlrel.reading.parser.input_tracker import START_OF_TEXT, InputTracker
from xmlrel.reading.sources.filetypes import sniff
from xmlrel.reading.text.patterns import LOOSE_TAG
from xmlrel.reading.text.positions import TextPosition
from xmlrel.reading.text.prolog import Prolog

_LIBXML2_LIMITS_DEPTH = etree.LIBXML_VERSION >= (2, 14)
_DEPTH_SEARCH_LEVELS = 32
"""How far one search for deep elements goes. It divides MAX_DEPTH, and most documents need just one search."""
_END_TAG_SEARCH_BYTES = 4096
"""How near the end of the input the root's end tag is sought."""
_UNFINISHED_CODES = ("ERR_TAG_NOT_FINISHED", "ERR_CDATA_NOT_FINISHED", "ERR_COMMENT_NOT_FINISHED")


class CheckedParser:
    """The parser of one document. Its caller keeps `tracker` up to date with what is fed."""

    def __init__(
        self,
        *,
        source: Source,
        url: str,
        options: ReadOptions,
        codec: str | None,
        prolog: Prolog,
        declarations: Declarations,
        resolver: Resolver,
        tracker: InputTracker,
    ) -> None:
        self._source = source
        self._url = url
        self._options = options
        self._codec = codec
        self._prolog = prolog
        self._declarations = declarations
        self._resolver = resolver
        self._tracker = tracker
        # The one event wanted is the root's start. Naming its tag spares making an object for every element.
        root_tag = _tag_filter(prolog.root_name)
        self._parser = etree.XMLPullParser(events=("start",), tag=root_tag, base_url=url, **PARSER_OPTIONS)
        self._parser.resolvers.add(resolver)
        self._accepted_prolog_errors = 0
        self.root: etree._Element | None = None
        """The root element, once the parser has met it."""

    def feed(self, data: bytes) -> None:
        """Parse more of the document."""
        self._parse(data)

    def close(self) -> None:
        """Finish the document."""
        self._parse(None)

    def _parse(self, data: bytes | None) -> None:
        failure = None
        try:
            if data is not None:
                self._parser.feed(data)
            elif self.root is None or self._declarations.external_entities:  # What is left may name a file.
                close_with_resolvers(self._parser)
            else:
                self._parser.close()
        except etree.XMLSyntaxError as error:
            failure = error
        for _, element in self._parser.read_events():
            if self.root is None:
                self.root = element
        if self._resolver.refused_entities:
            raise self._external_entity_error()
        errors = [entry for entry in self._parser.feed_error_log if _is_error(entry)]
        if errors:
            self._check_log(errors, at_end=data is None)
        if self.root is not None:
            self._check_limits(self.root)
        if len(errors) >= MAX_LOGGED_ERRORS:
            self._check_past_full_log(errors[0], data or b"")
        if failure is not None and (not errors or self.root is None):
            raise self._tracker.error(failure.msg)

    def _check_log(self, errors: list[etree._LogEntry], *, at_end: bool) -> None:
        for entry in errors[self._accepted_prolog_errors :]:
            if not is_harmless(entry) and not self._is_late_parameter(entry):
                raise self._logged_error(entry, at_end=at_end)
        if not self._resolver.in_body:
            self._accepted_prolog_errors = len(errors)

    def _is_late_parameter(self, entry: etree._LogEntry) -> bool:
        """Whether an error only says that a parameter entity is not declared yet, as when a DTD's module is absent."""
        if self._resolver.in_body or entry.level >= etree.ErrorLevels.FATAL:
            return False
        return undefined_entity_name(entry) in self._declarations.late_parameters

    def _check_limits(self, root: etree._Element) -> None:
        if not _LIBXML2_LIMITS_DEPTH and _is_too_deep(root):
            raise self._tracker.error(TOO_DEEP)
        if self._prolog.root_name is None:  # The guards of the body would not be in force.
            cause = f"the root element does not begin within {MAX_DTD_BYTES:,} bytes, which is the limit"
            raise self._tracker.error(cause, START_OF_TEXT)

    def _check_past_full_log(self, first_error: etree._LogEntry, data: bytes) -> None:
        """Look for the harmful errors that libxml2 no longer logs, or give up where they cannot be found."""
        from xmlrel.reading.parser.namespaces import find_unlogged_error

        if not LOGS_LATE_FATAL_ERROR or not self._resolver.in_body:
            cause = f"{first_error.message.strip()}, and {MAX_LOGGED_ERRORS - 1} more errors"
            raise self._tracker.error(cause, TextPosition(first_error.line, first_error.column))
        if self.root is None:
            return
        unlogged = find_unlogged_error(self.root, self._with_entity_texts(data), self._declarations.entity_names())
        if unlogged:
            cause = explain_error(unlogged.code, unlogged.message, self._error_context(self._tracker.position))
            raise self._tracker.error(f"at or after this place, {cause}")

    def _with_entity_texts(self, data: bytes) -> bytes:
        """Return some markup, followed by the text of every entity that it uses, directly or not."""
        unused_texts = dict(self._declarations.internal_entities)
        parts = [data]
        for markup in parts:  # The list grows as it is read.
            names = {name.decode("utf-8", "replace") for name in re.findall(rb"&([^\s&;#]+);", markup)}
            parts += [unused_texts.pop(name).encode() for name in names & unused_texts.keys()]
        return b"".join(parts)

    def _logged_error(self, entry: etree._LogEntry, *, at_end: bool) -> LoadError:
        """Return the error for an entry of the log, which may be about the document, a DTD or an entity's text."""
        in_document = entry.filename == self._url
        in_dtd = not self._resolver.in_body and (self._prolog.has_doctype or not in_document)
        position = TextPosition(entry.line, entry.column)
        is_truncated = at_end and self._is_truncated(entry.type_name)
        context = self._error_context(position, in_dtd=in_dtd, is_truncated=is_truncated)
        cause = self._explain(entry, context, at_end=at_end)
        if in_document:
            return self._tracker.error(cause, position)
        if in_dtd and entry.filename not in (None, "<string>"):
            dtd = relative_path_of(entry.filename or "")
            return LoadError(f"{self._source.label}: {dtd}:{entry.line}:{entry.column}: {cause}")
        return self._tracker.error(cause)

    def _explain(self, entry: etree._LogEntry, context: ErrorContext, *, at_end: bool) -> str:
        cause = explain_error(entry.type_name, entry.message, context)
        if at_end and not context.root_name and not context.is_truncated and b">" not in self._tracker.last_fed:
            cause += ": the file ends before any element has begun, so there is nothing to keep"
        if sniff(self._source.stream.head) == "HTML":
            hint = "; if all its tags are closed, `repair=True` may load it" if "`repair=True`" in cause else ""
            return f"this is HTML, not XML ({entry.message.strip()}){hint}"
        return cause

    def _error_context(
        self, position: TextPosition, *, in_dtd: bool = False, is_truncated: bool = False
    ) -> ErrorContext:
        before, after = self._tracker.bytes_around(position)
        return ErrorContext(
            options=self._options,
            codec=self._codec,
            absent_dtds=self._resolver.absent,
            in_dtd=in_dtd,
            root_name=self._prolog.root_name if self._has_root_start_tag() else None,
            is_xml_1_1=self._prolog.is_xml_1_1,
            is_truncated=is_truncated,
            before=before,
            after=after,
        )

    def _is_truncated(self, code: str) -> bool:
        """Whether an error at the end of the input is about that end, and `recover` could keep something.

        It need not be, since the parser also waits until the end for the `;` after a bare `&`.
        """
        if not self._has_root_start_tag():
            return self._tracker.start_in_file != START_OF_TEXT  # The documents before this one can be kept.
        if code in _UNFINISHED_CODES:
            return True
        root_end_tag = rb"</%s\s*>[^<]*\Z" % re.escape(self._prolog.root_name or b"")
        return not re.search(root_end_tag, self._tracker.last_fed[-_END_TAG_SEARCH_BYTES:])

    def _has_root_start_tag(self) -> bool:
        """Whether the root's whole start tag has been fed. The parser makes a root even of one that does not end."""
        if self.root is None:
            return False
        return self._tracker.fed_chunks != 1 or re.match(LOOSE_TAG, self._tracker.last_fed) is not None

    def _external_entity_error(self) -> LoadError:
        """Return the error for the first external entity that the resolver refused. It knows only the entity's path."""
        file_name = posixpath.basename(self._resolver.refused_entities[0])
        declared = self._declarations.external_entities
        candidates = ((name, url) for name, url in declared if posixpath.basename(url) == file_name)
        name, url = next(candidates, ("", file_name))
        chunk = self._tracker.chunk
        offset = max(chunk.find(f"&{name};".encode()), 0)
        hint = "`external_entities=True` reads those that lie within the folder or archive being loaded"
        position = self._tracker.position.after(chunk[:offset])
        return self._tracker.error(f"&{name}; is an external entity ({url}); {hint}", position)


def _tag_filter(root_name: bytes | None) -> str | None:
    """Return lxml's filter for the root's name in any namespace, or None if the name is unknown or not plain ASCII."""
    local_name = (root_name or b"").decode("ascii", "replace").rpartition(":")[2]
    return "{*}" + local_name if re.fullmatch(r"[\w.-]+", local_name, re.ASCII) else None


def _is_error(entry: etree._LogEntry) -> bool:
    """Whether an entry of the log counts as an error. libxml2 may only warn of an undeclared entity, and drop it."""
    return entry.level >= etree.ErrorLevels.ERROR or "UNDECLARED" in entry.type_name


def _is_too_deep(root: etree._Element) -> bool:
    """Whether a tree has more than MAX_DEPTH levels."""
    descent = "/".join("*" * _DEPTH_SEARCH_LEVELS)
    level = [root]
    for _ in range(MAX_DEPTH // _DEPTH_SEARCH_LEVELS):
        level = [descendant for element in level for descendant in element.xpath(descent)]
        if not level:
            return False
    return True
