"""Follow a pointer's path of child steps through a stream of events, in one pass and in flat memory."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from lxml import etree

from xmlrel.model import XML_NAMESPACE
from xmlrel.reading.parser.declarations import IdAttributes
from xmlrel.reading.xinclude.events import Event, content_events, skip_events
from xmlrel.reading.xinclude.xpointer import ChildPath, ChildStep

_XML_ID = f"{{{XML_NAMESPACE}}}id"


@dataclass
class _ReachedElement:
    """An open element that the path has reached, and how many of its children have passed the next step's tests."""

    matches: int = 0


class _EventCursor(Iterator[Event]):
    """A stream of events, in which an element that came whole can be entered."""

    def __init__(self, events: Iterator[Event]) -> None:
        self._sources = [events]

    def __next__(self) -> Event:
        while self._sources:
            event = next(self._sources[-1], None)
            if event is not None:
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


def select_by_path(events: Iterator[Event], path: ChildPath) -> Iterator[Event]:
    """Yield the events of the nodes that a path selects. All events are consumed."""
    cursor = _EventCursor(events)
    if path.id is None:
        yield from _select_below(cursor, path)
    elif element := _find_element_with_id(cursor, path.id):
        if path.steps or path.last_test:
            cursor.enter(element)
            yield from _select_below(cursor, path)
        else:
            yield from _node_events(element, cursor)
    skip_events(events)


def _find_element_with_id(cursor: _EventCursor, wanted: str) -> Event | None:
    """Advance the cursor to the first element that has an ID, and return its event."""
    for event in cursor:
        if not event.is_element:
            continue
        declared = event.scope.ids
        if wanted in element_ids(event.node, declared):
            return event
        descendants = event.node.iterdescendants(etree.Element) if event.kind == "whole" else ()
        if any(wanted in element_ids(descendant, declared) for descendant in descendants):
            cursor.enter(event)
    return None


def element_ids(element: Any, declared: IdAttributes) -> list[str]:
    """Return the values of an element's xml:id, and of those of its attributes that a DTD has declared as IDs."""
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


def _select_below(cursor: _EventCursor, path: ChildPath) -> Iterator[Event]:
    """Take the steps from the node whose content comes next, and stop at its end."""
    parents = [_ReachedElement()]
    for event in cursor:
        if event.kind == "end":
            parents.pop()
            if not parents:
                return
        elif len(parents) > len(path.steps):
            if path.last_test == "node()" or (event.kind == "text" and event.node):
                yield from _node_events(event, cursor)
            else:
                skip_events(_node_events(event, cursor))
        elif not event.is_element or not _step_selects(path.steps[len(parents) - 1], event.node, parents[-1]):
            skip_events(_node_events(event, cursor))
        elif len(parents) == len(path.steps) and path.last_test is None:
            yield from _node_events(event, cursor)
        else:
            cursor.enter(event)
            parents.append(_ReachedElement())


def _step_selects(step: ChildStep, element: Any, parent: _ReachedElement) -> bool:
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


def _node_events(first: Event, events: Iterator[Event]) -> Iterator[Event]:
    """Yield all the events of the node that `first` begins."""
    yield first
    if first.kind == "start":
        yield from content_events(events)
        yield Event("end", first.node)
