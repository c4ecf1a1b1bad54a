"""Replace each xi:include and external entity in a stream of events with the events of what it refers to."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any, NamedTuple

from lxml import etree

from xmlrel.errors import LoadError
from xmlrel.model import storable
from xmlrel.reading.limits import MAX_EXPANSION_DEPTH
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.parser.declarations import IdAttributes
from xmlrel.reading.parser.document import ParsedDocument, SourceReader
from xmlrel.reading.parser.dtd import ENTITY_PLACEHOLDER, url_to_path
from xmlrel.reading.xinclude.events import Event, apply_fixup, content_events, mark_moved, skip_events, tree_events
from xmlrel.reading.xinclude.external_entities import wrap_entity
from xmlrel.reading.xinclude.fixup import NodeScope, path_to_uri, resolve_uri, uri_to_path
from xmlrel.reading.xinclude.resources import ResourceError, ResourceOpener
from xmlrel.reading.xinclude.serialize import parse_spliced, serialize
from xmlrel.reading.xinclude.tags import FALLBACK_TAGS, INCLUDE_TAGS

if TYPE_CHECKING:
    from xmlrel.reading.xinclude.xpointer import ChildPath, GeneralXPath

_NOTHING_FOUND = "finds no element (an ID is an xml:id, or declared in the DTD; a name in a namespace needs a prefix)"
_MAX_NOTES = 100
"""Once a document has this many notes, it gets no more about fallbacks."""


class _Inclusion(NamedTuple):
    """What one include or entity refers to. The same one within itself is a loop."""

    file_identity: str
    xpointer: str | None = None


_FALLBACK_INCLUSION = _Inclusion(file_identity="", xpointer="")
"""Stands in a chain for a fallback, which counts towards the limit on nesting."""


class _FileContext(NamedTuple):
    """The file whose events are being expanded, and how it was reached."""

    document: ParsedDocument
    scope: NodeScope
    """What the file's root inherits. Its base is the file's location."""
    chain: tuple[_Inclusion, ...]
    """The document being loaded, and each inclusion that led from it to here."""
    keeps_includes: bool = False
    """Whether only entities are expanded, because an xpointer is to see the includes as they are written."""

    @property
    def label(self) -> str:
        return self.document.source.label

    def entering(self, inclusion: _Inclusion) -> "_FileContext":
        return self._replace(chain=(*self.chain, inclusion))

    def error(self, element: Any, cause: str) -> LoadError:
        """Return the error for a fault in one of the file's elements."""
        return LoadError(f"{self.label}:{element.sourceline}: {cause}")


class Splicer:
    """Expands one document."""

    def __init__(
        self,
        document: ParsedDocument,
        options: ReadOptions,
        *,
        sought_on_disk: set[str],
        on_parsed: Callable[[ParsedDocument], None],
    ) -> None:
        """Each path that is sought is added to `sought_on_disk`, and `on_parsed` is called as each file ends."""
        self._document = document
        self._options = options
        self._on_parsed = on_parsed
        self._reader = SourceReader(dataclasses.replace(options, multi=False, recover=False))
        self._resources = ResourceOpener(document.source, sought_on_disk)
        self._budget = self._resources.budget

    def markup(self) -> Iterator[bytes]:
        """Yield the markup of the expanded document."""
        path = self._resources.document_path
        scope = NodeScope(path_to_uri(path), ids=self._document.declarations.ids)
        context = _FileContext(self._document, scope, chain=(_Inclusion(self._resources.identity(path)),))
        events = apply_fixup(self._expanded_events(context), scope, self._resources.home_uri)
        for markup in serialize(events, context.label):
            if self._budget.open_repeats:
                self._budget.charge(len(markup))
            yield markup

    def _file_events(self, context: _FileContext, may_be_whole: Callable[[Any], bool]) -> Iterator[Event]:
        """Parse a file, and yield its events as they are."""
        context.document.resolver.gives_placeholders = self._options.external_entities
        yield from tree_events(context.document, context.scope, may_be_whole)
        self._on_parsed(context.document)

    def _expanded_events(self, context: _FileContext) -> Iterator[Event]:
        """Parse a file, and return its events with all that it refers to spliced in."""
        return self._expand(self._file_events(context, _has_nothing_to_expand), context)

    def _expand(self, events: Iterator[Event], context: _FileContext) -> Iterator[Event]:
        expands_entities = self._options.external_entities
        expands_includes = self._options.xinclude and not context.keeps_includes
        for event in events:
            tag = event.node.tag if event.kind in ("start", "whole") else None
            if tag is etree.PI and expands_entities and _is_entity_placeholder(event.node):
                yield from self._entity_events(event, context)
            elif tag in INCLUDE_TAGS and expands_includes:
                yield from mark_moved(self._include_events(event, content_events(events), context))
            elif tag in INCLUDE_TAGS and context.keeps_includes:
                yield event._replace(is_moved=True)  # It may stand in an external entity, whose base its href needs.
            elif tag in FALLBACK_TAGS and expands_includes:
                raise context.error(event.node, "xi:fallback may stand only directly within xi:include")
            else:
                yield event

    def _include_events(self, start: Event, content: Iterator[Event], context: _FileContext) -> Iterator[Event]:
        """Yield what replaces an xi:include: the resource, or else the fallback in its `content`."""
        include = start.node
        if len(context.chain) > MAX_EXPANSION_DEPTH:
            cause = f"includes are nested more than {MAX_EXPANSION_DEPTH} deep, which is the limit"
            raise context.error(include, cause)
        href = include.get("href", "")
        uri = resolve_uri(start.scope.base, href.replace("?", "%3F")) if href else context.scope.base
        failure = None
        try:
            yield from self._resource_events(include, uri, context)
        except ResourceError as error:
            failure = context.error(include, f"xi:include of {href or 'this document'}: {error}")
        yield from self._fallback_events(content, failure, context)

    def _fallback_events(
        self, content: Iterator[Event], failure: LoadError | None, context: _FileContext
    ) -> Iterator[Event]:
        """Check and consume an xi:include's content. After a failure, yield its fallback, or raise if it has none."""
        has_fallback = False
        for child in content:
            if child.kind != "start":
                continue
            is_fallback = child.node.tag in FALLBACK_TAGS
            if child.node.tag in INCLUDE_TAGS or (is_fallback and has_fallback):
                raise context.error(child.node, "xi:include may hold one xi:fallback, and no other xi:include")
            has_fallback |= is_fallback
            child_content = content_events(content)
            if failure and is_fallback:
                if len(self._document.notes) < _MAX_NOTES:
                    self._document.notes.append(f"{failure}; its fallback was used.")
                yield from self._expand(child_content, context.entering(_FALLBACK_INCLUSION))
            skip_events(child_content)
        if failure and not has_fallback:
            raise failure

    def _resource_events(self, include: Any, uri: str, context: _FileContext) -> Iterator[Event]:
        """Yield what an xi:include refers to, or raise ResourceError."""
        path = uri_to_path(uri)
        href = include.get("href", "")
        parse = include.get("parse", "xml")
        xpointer = include.get("xpointer", include.get("fragid"))
        if parse not in ("xml", "text"):
            raise context.error(include, f'xi:include has parse="{parse}", which must be "xml" or "text"')
        if "#" in href:
            raise context.error(include, f'xi:include has a # in href="{href}"; give the ID as xpointer="..."')
        if parse == "text":
            if xpointer is not None:
                raise context.error(include, 'xi:include with parse="text" takes the whole file, and no pointer')
            for text in self._resources.read_text(path, include.get("encoding", "utf-8")):
                yield Event("text", text)
            return
        inclusion = _Inclusion(self._resources.identity(path), xpointer)
        if inclusion in context.chain:
            raise context.error(include, f"xi:include of {href or 'this document'} makes a loop: it includes itself")
        referrer = context.entering(inclusion)
        if xpointer is None:
            with self._open_document(uri, referrer) as included:
                yield from self._expanded_events(included)
        else:
            yield from self._pointer_events(include, uri, xpointer, referrer)

    @contextmanager
    def _open_document(self, uri: str, referrer: _FileContext) -> Iterator[_FileContext]:
        with self._resources.open(uri_to_path(uri)) as source:
            document = next(self._reader.documents(source))
            yield _FileContext(document, NodeScope(uri, ids=document.declarations.ids), referrer.chain)

    def _pointer_events(self, include: Any, uri: str, xpointer: str, referrer: _FileContext) -> Iterator[Event]:
        """Try each part of an xpointer in turn, and yield the nodes of the first that selects any."""
        from xmlrel.reading.xinclude.xpointer import PointerError, UnusablePart, parse_pointer
        from xmlrel.reading.xinclude.xpointer_xpaths import UnincludableError

        causes = []
        for part in parse_pointer(xpointer):
            if isinstance(part, UnusablePart):
                causes.append(part.cause)
                continue
            try:
                has_selected = yield from self._part_events(uri, part, referrer)
                if has_selected:
                    return
                causes.append(_NOTHING_FOUND)
            except PointerError as error:
                causes.append(str(error))
            except UnincludableError as error:
                raise referrer.error(include, f'xpointer="{xpointer}" {error}') from None
        distinct_causes = ", and ".join(dict.fromkeys(causes))
        raise ResourceError(f'xpointer="{xpointer}" {distinct_causes}')

    def _part_events(
        self, uri: str, part: "ChildPath | GeneralXPath", referrer: _FileContext
    ) -> Generator[Event, None, bool]:
        """Yield what one part of an xpointer selects, and return whether it selects anything."""
        from xmlrel.reading.xinclude.xpointer import ChildPath
        from xmlrel.reading.xinclude.xpointer_paths import select_by_path

        # A pointer sees another document with its includes expanded, and its own as written (XInclude 1.0, 4.5).
        identity = self._resources.identity
        is_same_document = identity(uri_to_path(uri)) == identity(uri_to_path(referrer.scope.base))
        with self._open_document(uri, referrer) as context:
            events = self._expanded_events(context._replace(keeps_includes=is_same_document))
            if isinstance(part, ChildPath):
                selection = select_by_path(events, part)
            else:
                selection = self._select_in_tree(events, part, context)
            first = next(selection, None)
            if first is None:
                return False
            selection = itertools.chain([first], selection)
            yield from self._expand(selection, context) if is_same_document else selection
            return True

    def _select_in_tree(self, events: Iterator[Event], xpath: "GeneralXPath", context: _FileContext) -> Iterator[Event]:
        """Build a tree of the events, and yield those of each node that an XPath selects in it."""
        from xmlrel.reading.xinclude.xpointer_xpaths import select_by_xpath

        root, ids = self._build_tree(events, context)
        document_scope = context.scope._replace(ids=ids)
        selected: set[Any] = set()
        for node in select_by_xpath(root, xpath, ids):
            if isinstance(node, str):
                yield Event("text", str(node))
                continue
            is_document = not etree.iselement(node)
            if not is_document and not isinstance(node.tag, str):  # A comment or a processing instruction.
                yield Event("whole", node)
                continue
            ancestors = [] if is_document else list(node.iterancestors())
            parent_scope = functools.reduce(NodeScope.within, reversed(ancestors), document_scope)
            markup = etree.tostring(node, encoding="utf-8", with_tail=False)
            if not selected.isdisjoint(ancestors):
                self._budget.charge(len(markup))  # It has been included already, as a part of its ancestor.
            selected.add(node)
            # Events consume their tree, so they are taken from a copy.
            yield from tree_events(parse_spliced([markup], context.label), parent_scope, _has_nothing_to_expand)

    def _build_tree(self, events: Iterator[Event], context: _FileContext) -> tuple[Any, IdAttributes]:
        """Return the root that a file's events make, and the ID attributes of its DTD and those of its includes."""
        ids_by_dtd = {context.scope.ids}
        outer_repeats = self._budget.open_repeats
        charged = 0

        def events_noting_ids() -> Iterator[Event]:
            for event in events:
                if event.is_moved:
                    ids_by_dtd.add(event.scope.ids)
                yield event

        def charged_markup() -> Iterator[bytes]:
            nonlocal charged
            fixed_events = apply_fixup(events_noting_ids(), context.scope, self._resources.home_uri)
            for markup in serialize(fixed_events, context.label):
                if self._budget.open_repeats > outer_repeats:
                    charged += len(markup)
                    self._budget.charge(len(markup))
                yield markup

        *_, complete_tree = parse_spliced(charged_markup(), context.label)
        self._budget.refund(charged)  # The limit has bounded the tree. Only what is selected adds to the document.
        return complete_tree.root, tuple(set(itertools.chain.from_iterable(ids_by_dtd)))

    def _entity_events(self, reference: Event, referrer: _FileContext) -> Iterator[Event]:
        """Yield the content of the external entity that a placeholder stands for."""
        placeholder = reference.node
        path = url_to_path(placeholder.text)
        inclusion = _Inclusion(self._resources.identity(path))
        if inclusion in referrer.chain:
            raise LoadError(f"{referrer.label}: the external entity {storable(path)} refers to itself")
        if len(referrer.chain) > MAX_EXPANSION_DEPTH:
            cause = f"entities are nested more than {MAX_EXPANSION_DEPTH} deep, which is the limit"
            raise LoadError(f"{referrer.label}: {cause}")
        try:
            with self._resources.open(path) as source:
                document = wrap_entity(self._reader, source, referrer.document, placeholder.getparent().nsmap)
                scope = reference.scope._replace(base=path_to_uri(path), is_base_stated=False)
                context = referrer.entering(inclusion)._replace(document=document, scope=scope)
                # The made-up root is left out, and so is the line feed that its text begins with.
                events = self._file_events(context, _is_below_root_with_nothing_to_expand)
                _root_start = next(events)
                if first_text := next(events).node.removeprefix("\n"):
                    yield Event("text", first_text)
                yield from self._expand(content_events(events), context)
                skip_events(events)
        except ResourceError as error:
            raise LoadError(f"{referrer.label}: the external entity {storable(path)}: {error}") from None


def _is_entity_placeholder(instruction: Any) -> bool:
    return instruction.target == ENTITY_PLACEHOLDER and instruction.getparent() is not None


def _has_nothing_to_expand(element: Any) -> bool:
    """Whether an element can pass as one event, because it neither is nor holds an include or an entity."""
    if next(element.iter(*INCLUDE_TAGS, *FALLBACK_TAGS), None) is not None:
        return False
    return all(instruction.target != ENTITY_PLACEHOLDER for instruction in element.iter(etree.PI))


def _is_below_root_with_nothing_to_expand(element: Any) -> bool:
    return element.getparent() is not None and _has_nothing_to_expand(element)
