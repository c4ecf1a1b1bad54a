"""Follow a pointer's path of child steps through a stream of events, in one pass and in flat memory."""

from collections.abc import Collection, Iterator
from dataclasses import dataclass
from typing import Any

from lxml import etree

from xmlrel.model import XML_NAMESPACE
from xmlrel.reading.xinclude.events import Event, content_of
from xmlrel.reading.xinclude.xpointer import ChildPath, Step

_XML_ID = f"{{{XML_NAMESPACE}}}id"


@dataclass
class _Parent:
    """An open element that the path has reached, and how many of its children have passed the next step's tests."""

    matches: int = 0


class _Cursor(Iterator[Event]):
    """A stream of events, in which an element that came whole can be entered."""

    def __init__(self, events: Iterator[Event]) -> None:
        self._sources = [events]

    def __next__(self) -> Event:
        while self._sources:
            if (event := next(self._sources[-1], None)) is not None:
                return event
            self._sources.pop()
        raise StopIteration

    def enter(self, element: Event) -> None:
        """Make the content of the element that was just given come next, and then its end."""
        if element.kind == "whole":
            self._sources.append(_content_and_end(element))


def _content_and_end(whole: Event) -> Iterator[Event]:
    if whole.node.text:
        yield Event("text", whole.node.text)
    for child in whole.node:
        is_element = isinstance(child.tag, str)
        yield Event("whole", child, whole.scope.within(child) if is_element else whole.scope)
        if child.tail:
            yield Event("text", child.tail)
    yield Event("end", whole.node)


def selected_by_path(events: Iterator[Event], path: ChildPath) -> Iterator[Event]:
    """Yield the events of the nodes that a path selects. All events are consumed."""
    cursor = _Cursor(events)
    if path.id is None:
        yield from _selected_below(cursor, path)
    elif element := _element_with_id(cursor, path.id):
        if path.steps or path.last_test:
            cursor.enter(element)
            yield from _selected_below(cursor, path)
        else:
            yield from _node(element, cursor)
    _skip(events)


def _element_with_id(cursor: _Cursor, wanted: str) -> Event | None:
    for event in cursor:
        if not event.is_element:
            continue
        declared = event.scope.ids
        if wanted in ids_of(event.node, declared):
            return event
        descendants = event.node.iterdescendants(etree.Element) if event.kind == "whole" else ()
        if any(wanted in ids_of(descendant, declared) for descendant in descendants):
            cursor.enter(event)
    return None


def ids_of(element: Any, declared: Collection[tuple[str, str]]) -> list[str]:
    """Return an element's IDs. `declared` has the names of each element and its ID attribute, as a DTD writes them."""
    values = [element.get(_XML_ID)]
    if declared:
        local_name = etree.QName(element).localname
        name = f"{element.prefix}:{local_name}" if element.prefix else local_name
        values += [_attribute(element, attribute) for owner, attribute in declared if owner == name]
    return [value.strip(" ") for value in values if value is not None]


def _attribute(element: Any, qualified_name: str) -> str | None:
    prefix, _, local_name = qualified_name.rpartition(":")
    if prefix and prefix not in element.nsmap:
        return None
    key = f"{{{element.nsmap[prefix]}}}{local_name}" if prefix else local_name
    return dict[str, str](element.items()).get(key)


def _selected_below(cursor: _Cursor, path: ChildPath) -> Iterator[Event]:
    """Take the steps from the node whose content comes next, and stop at its end."""
    parents = [_Parent()]
    for event in cursor:
        if event.kind == "end":
            parents.pop()
            if not parents:
                return
        elif len(parents) > len(path.steps):
            if path.last_test == "node()" or (event.kind == "text" and event.node):
                yield from _node(event, cursor)
            else:
                _skip(_node(event, cursor))
        elif not event.is_element or not _takes(path.steps[len(parents) - 1], event.node, parents[-1]):
            _skip(_node(event, cursor))
        elif len(parents) == len(path.steps) and path.last_test is None:
            yield from _node(event, cursor)
        else:
            cursor.enter(event)
            parents.append(_Parent())


def _takes(step: Step, element: Any, parent: _Parent) -> bool:
    """Whether a step selects an element, which is counted if it passes the tests."""
    has_name = element.tag.startswith(step.name[:-1]) if step.name.endswith("*") else element.tag == step.name
    if not has_name:
        return False
    attributes = dict(element.items()) if step.attributes else {}
    for name, value in step.attributes:
        if name not in attributes or value not in (None, attributes[name]):
            return False
    parent.matches += 1
    return step.position in (None, parent.matches)


def _node(first: Event, events: Iterator[Event]) -> Iterator[Event]:
    """Yield all the events of the node that `first` begins."""
    yield first
    if first.kind == "start":
        yield from content_of(events)
        yield Event("end", first.node)


def _skip(events: Iterator[Event]) -> None:
    for _ in events:
        pass
