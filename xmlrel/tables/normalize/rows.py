"""Walk documents once, and deal their values out to the rows of linked tables."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, count
from typing import Any

from xmlrel.model import DOCID, DOCUMENT_PATH, XML_SPACE, Row
from xmlrel.query.nested import name_of
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.contents import SubtreeNode, SubtreeReader, content_markup, text_of
from xmlrel.storage.reads.documents import document_name
from xmlrel.tables.normalize.schema import Layout, Place

Cells = list[Any]
_OTHER, _CELL, _TEXT, _STRAY, _ELEMENT = range(5)
_Step = tuple[int, int, Any]
"""What to do with a node on some path, its depth, and the columns that it is for."""


class Dealer:
    """Rows are numbered across all tables in document order, and each is given out when its element ends."""

    def __init__(self, whole: Catalog, top: Place, layouts: dict[Place, Layout]) -> None:
        """`whole` is the catalog that the tables were laid out from. A shard has its own ids for those paths."""
        self._whole, self._top, self._layouts = whole, top, layouts
        self._next_id: Callable[[], int] = count(1).__next__
        self._plans: dict[object, tuple[dict[int, _Step], list[int]]] = {}

    def rows(self, snapshot: Snapshot, documents: Iterable[Row]) -> Iterator[tuple[Layout, Cells]]:
        catalog = snapshot.catalog
        if catalog.shape not in self._plans:
            self._plans[catalog.shape] = self._plan(catalog)
        steps, unwanted = self._plans[catalog.shape]
        contents = SubtreeReader(snapshot, unwanted)
        for row in documents:
            yield from self._walk(catalog, steps, contents.under(row), document_name(snapshot.execute, row[DOCID]))

    def _plan(self, catalog: Catalog) -> tuple[dict[int, _Step], list[int]]:
        """The step for each path of one file, and the paths that need no reading."""
        places, in_prose, unwanted = {DOCUMENT_PATH: self._top}, set(), []
        in_whole = {DOCUMENT_PATH: DOCUMENT_PATH}
        steps: dict[int, _Step] = {-1: (_OTHER, 0, None)}
        for pathid, (label, parent, depth, *_) in catalog.items():
            if parent is None:
                continue
            above, in_whole[pathid] = places[parent], self._whole.path_ids[in_whole[parent], label]
            is_words = label.kind == "text" and in_whole[parent] not in above.indented
            if label.kind == "element":
                place = places[pathid] = above.children[name_of(label)]
                if place.xml or parent in in_prose:
                    in_prose.add(pathid)
                layout = self._layouts.get(place)
                entry = (layout, len(layout.columns), *layout.entries[above]) if layout else None
                steps[pathid] = (_ELEMENT, depth, (place.present, place.text, place.xml, entry))
            elif label.kind == "attribute":
                steps[pathid] = (_CELL, depth, above.attributes[name_of(label)])
            elif is_words and (above.stray or above.text) and not above.xml:
                steps[pathid] = (_STRAY if above.stray else _TEXT, depth, above.stray or above.text)
            else:
                steps[pathid] = (_OTHER, depth, None)
                if parent not in in_prose:
                    unwanted.append(pathid)
        return steps, unwanted

    def _walk(
        self, catalog: Catalog, steps: dict[int, _Step], events: Iterator[SubtreeNode], document: str
    ) -> Iterator[tuple[Layout, Cells]]:
        """Only rows and mixed elements have anything to do at their ends, so only they go on the stack."""
        next_id, level, open_prose = self._next_id, -1, 0
        cells: Cells = [None]
        stack: list[tuple[int, Cells, Layout | None, int, int, int]] = []
        prose: list[SubtreeNode] = []
        for event in chain(events, [(0, -1, "")]):
            action, depth, target = steps[event[1]]
            while depth <= level:
                outer_level, outer, layout, text, xml, start = stack.pop()
                if xml:
                    inner = prose[start:]
                    cells[text] = text_of(catalog, inner)
                    if any(steps[pathid][0] == _ELEMENT for _, pathid, _ in inner):
                        cells[xml] = content_markup(catalog, inner, level)
                    if not (open_prose := open_prose - 1):
                        prose.clear()
                if layout:
                    yield layout, cells
                level, cells = outer_level, outer
            if open_prose:
                prose.append(event)
            if action == _CELL:
                cells[target] = event[2]
            elif action == _TEXT:
                cells[target] += event[2]
            elif action == _ELEMENT:
                present, text, xml, entry = target
                if entry or xml:
                    stack.append((level, cells, entry and entry[0], text, xml, len(prose)))
                    level, open_prose = depth, open_prose + (xml > 0)
                if entry:
                    table, width, key, under = entry
                    parent, cells = cells[0], [None] * width
                    # A column that the table lacks has the index 0, which is why `_id` is set last.
                    cells[table.parent] = cells[key] = parent
                    cells[table.under] = under
                    cells[table.document] = None if depth else document
                    cells[0] = next_id()
                if text:
                    cells[text] = ""
                elif present:
                    cells[present] = True
            elif action == _STRAY and event[2].strip(XML_SPACE):
                cells[target] = f"{cells[target]}\n{event[2]}" if cells[target] else event[2]
