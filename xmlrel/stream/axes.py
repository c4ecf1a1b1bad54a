"""Each axis as a walk over cursors that read ahead."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from operator import itemgetter

from xmlrel.model import DOCID, MAXORDER, ORDER, PATHID, XML_NAMESPACE, Row
from xmlrel.plan.links import Link
from xmlrel.plan.nodes import Hop
from xmlrel.storage.file.catalog import namespace_path
from xmlrel.storage.reads.cursors import MergedCursor, Navigator
from xmlrel.stream.spill import in_document_order

Axis = Callable[[Row, bool], Iterator[Row]]
"""From one node on a hop's heads to its tails, in document order or, if the flag is set, in reverse."""


def axis(navigator: Navigator, hop: Hop) -> Axis:
    match hop.direction:
        case "self":
            return lambda row, _: iter((row,))
        case "namespace":
            return lambda row, reverse: iter(_namespace_nodes(navigator, hop, row)[:: -1 if reverse else 1])
        case "down" | "up" | "both":
            parts = [_up(navigator, hop.up)] if hop.up else []
            parts += [_down(navigator, hop.down)] if hop.down else []
            if len(parts) == 1:
                return parts[0]
            return lambda row, reverse: (
                found for part in parts[:: -1 if reverse else 1] for found in part(row, reverse)
            )
    return _sideways(navigator, hop)


def _down(navigator: Navigator, link: Link) -> Axis:
    cursor = MergedCursor(navigator.snapshot, link.lower)
    if link.is_exact and not link.or_self:
        return lambda row, reverse: cursor.range(row[ORDER] + 1, row[MAXORDER], reverse)

    def below(row: Row, reverse: bool) -> Iterator[Row]:
        own = row[PATHID]
        itself = [row] if own in link.lower and own in link.uppers(own) else []
        found = cursor.range(row[ORDER] + 1, row[MAXORDER], reverse)
        if not link.is_exact:
            found = (lower for lower in found if own in link.uppers(lower[PATHID]))
        for part in (found, itself) if reverse else (itself, found):
            yield from part

    return below


def _up(navigator: Navigator, link: Link) -> Axis:
    def above(row: Row, reverse: bool) -> Iterator[Row]:
        paths = link.uppers(row[PATHID]) if row[PATHID] in link.lower else ()
        return (navigator.ancestor(row, pathid) for pathid in (paths[::-1] if reverse else paths))

    return above


def _sideways(navigator: Navigator, hop: Hop) -> Axis:
    assert hop.down
    cursor, link, catalog = MergedCursor(navigator.snapshot, hop.tails), hop.down, navigator.catalog
    is_sibling, is_forward = hop.direction.endswith("sibling"), hop.direction.startswith("following")

    def beside(row: Row, reverse: bool) -> Iterator[Row]:
        scope = navigator.parent_range(row) if is_sibling else navigator.document(row)
        if is_forward:
            found = cursor.range(int(row[MAXORDER]) + 1, scope[MAXORDER], reverse)
        else:
            found = cursor.range(scope[ORDER] + 1, math.ceil(row[ORDER]) - 1, reverse)
        if is_sibling and link.nests:
            return (other for other in found if catalog[other[PATHID]].parent == scope[PATHID])
        return found if is_sibling or is_forward else (other for other in found if other[MAXORDER] < row[ORDER])

    return beside


def enclosing(navigator: Navigator, hop: Hop, row: Row) -> Row:
    """The parent or document within which a sideways hop stays."""
    return navigator.parent_range(row) if hop.is_sibling else navigator.document(row)


def members(navigator: Navigator, hop: Hop) -> Callable[[Row], Iterator[Row]]:
    """From what `enclosing` gives, to all the nodes in it that are on a sideways hop's tails."""
    cursor, catalog = MergedCursor(navigator.snapshot, hop.tails), navigator.catalog

    def within(above: Row) -> Iterator[Row]:
        found = cursor.range(above[ORDER] + 1, above[MAXORDER])
        return (row for row in found if catalog[row[PATHID]].parent == above[PATHID]) if hop.is_sibling else found

    return within


class Meter:
    """Counts the nodes that sideways walks pass."""

    rows = 0

    def counted(self, rows: Iterator[Row]) -> Iterator[Row]:
        for row in rows:
            self.rows += 1
            yield row


def outermost(navigator: Navigator, hop: Hop, rows: Iterable[Row]) -> Iterator[Row]:
    """For a sideways hop, the few of the rows that lead to all that any of them does, and to nothing twice."""
    is_forward = hop.direction.startswith("following")
    if not hop.direction.endswith("sibling"):
        for _, group in groupby(rows, key=itemgetter(DOCID)):
            yield (min if is_forward else max)(group, key=itemgetter(MAXORDER if is_forward else ORDER))
        return
    latest: dict[int, tuple[float, Row]] = {}  # By the parent's path, on which only one parent is open at a time.
    for row in rows:
        parent = navigator.parent_range(row)
        order, previous = latest.get(parent[PATHID], (None, None))
        latest[parent[PATHID]] = (parent[ORDER], row)
        if order != parent[ORDER] and (edge := row if is_forward else previous):
            yield edge
    if not is_forward:
        yield from (row for _, row in latest.values())


def from_each(walk: Callable[[Row], Iterable[Row]], stays_sorted: bool) -> Callable[[Iterator[Row]], Iterator[Row]]:
    def stage(rows: Iterator[Row]) -> Iterator[Row]:
        found = (other for row in rows for other in walk(row))
        return found if stays_sorted else in_document_order(found)

    return stage


def _namespace_nodes(navigator: Navigator, hop: Hop, row: Row) -> list[Row]:
    declarations = [0, *navigator.namespaces(row, row[PATHID]).values()]
    nodes: list[Row] = []
    for place, declaration in enumerate(declarations, start=1):
        if (pathid := namespace_path(row[PATHID], declaration)) in hop.tails:
            order = row[ORDER] + place / (len(declarations) + 1)
            uri = navigator.catalog.label(declaration).uri if declaration else XML_NAMESPACE
            nodes.append((order, order, pathid, row[DOCID], uri, row[ORDER], row[MAXORDER]))
    return nodes
