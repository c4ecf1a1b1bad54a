"""The XPointers that can be followed in one pass: an ID, and the element() scheme."""

import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

from lxml import etree

from xmlrel.model import XML_NAMESPACE
from xmlrel.reading.events import Event, content_of

_NAME = r"[^\W\d][-\w.]*"
_PART = re.compile(
    rf"""\s*(?:element\((?!\))(?P<id>{_NAME})?(?P<steps>(?:/[1-9][0-9]{{0,17}})*)\)"""
    rf"""|xpointer\(id\(["'](?P<quoted>{_NAME})["']\)\)|(?P<xmlns>xmlns)\([^()]*\))\s*"""
)


class Pointer(NamedTuple):
    """The numbers of the children to follow, from the element with an ID or else from the document."""

    id: str | None
    steps: tuple[int, ...] = ()


def parse_pointers(text: str) -> list[Pointer]:
    """The alternatives, of which the first that finds an element counts. There are none if one is not understood."""
    if re.fullmatch(_NAME, text):
        return [Pointer(text)]
    pointers, at = [], 0
    while part := _PART.match(text, at):
        at = part.end()
        if not part["xmlns"]:
            pointers.append(
                Pointer(part["id"] or part["quoted"], tuple(map(int, (part["steps"] or "").split("/")[1:])))
            )
    return pointers if at == len(text) else []


def selected(events: Iterator[Event], pointer: Pointer, ids: Collection[tuple[str, str]]) -> Iterator[Event]:
    """The events of the element that is pointed at, if any. No element may come whole. All events are consumed."""
    found = None
    if pointer.id:
        found = next((each for each in events if each.kind == "start" and _has_id(each.node, pointer.id, ids)), None)
    for number, step in enumerate(pointer.steps):
        if found is not None or not (number or pointer.id):
            found = _child(events, step)
    if found is not None:
        yield found
        yield from content_of(events)
        yield Event("end", found.node)
    for _ in events:
        pass


def _child(events: Iterator[Event], number: int) -> Event | None:
    depth = 0
    for event in content_of(events):
        if event.kind == "start" and not depth and not (number := number - 1):
            return event
        depth += (event.kind == "start") - (event.kind == "end")
    return None


def _has_id(element: Any, wanted: str, ids: Collection[tuple[str, str]]) -> bool:
    for key, value in element.items():
        if value.strip() == wanted:
            name = ":".join(filter(None, (element.prefix, etree.QName(element).localname)))
            if key == f"{{{XML_NAMESPACE}}}id" or (name, key) in ids:
                return True
    return False
