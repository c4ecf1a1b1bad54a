"""Choose where a growing tree is cut into pieces. The parser has seen every tag, so no cut can be a false one."""

from collections.abc import Iterator
from typing import Any

from lxml import etree

from xmlrel.reading.name_paths import NOWHERE, NamePathMatcher
from xmlrel.shredding.shredder import Spine, shared

Lineage = list[Any]
"""An element, after all its ancestors."""


class Cutter:
    """Finds the cuts of one document. It looks at the tree only until the first record, and when a cut is due."""

    def __init__(self, records: NamePathMatcher, dropped: NamePathMatcher, size: int) -> None:
        self._records, self._dropped, self._size = records, dropped, size
        self._read = self._used = 0
        self._previous: Lineage = []
        """The last record that was seen, which is always in the present piece."""
        self.shredder: Spine[Any]

    def cuts(self, root: Any, read: int) -> Iterator[Lineage]:
        """Yield each element that is to begin a piece, and expect a new `shredder`. `read` counts the bytes so far."""
        at_least, self._read = self._used + read - self._read, read
        for record in list(self._found(root)) if at_least >= self._size or not self._previous else ():
            if (common := shared(record, self._previous)) == len(record):
                continue
            if self._previous and self._used >= self._size and (cut := self.shredder.place_to_cut(record, common)):
                yield cut
                self._used = at_least = 0
            self._previous = record
            if len(record) > 1:
                self._used += len(etree.tostring(record[-1], encoding="utf-8"))
        self._used = max(self._used, at_least)

    def notes(self, label: str, path: str) -> list[str]:
        if not self._previous:
            advice = "names match as the file writes them, prefixes included"
            return [f"{label}: `split={path!r}` matched nothing, so it is all one piece; {advice}."]
        if len(self._previous) == 1:
            return [
                f"{label}: `split={path!r}` matches the root, so it is all one piece; `split='/*/*'` cuts below it."
            ]
        if self.shredder.misjudged:
            return [
                f"{label}: there is text between the records, but only after the first cut, so "
                "`strip_space=True` took the "
                "whitespace between the earlier ones for indentation; load it without one of the two to keep that."
            ]
        return []

    def _found(self, root: Any) -> Iterator[Lineage]:
        """The outermost matches that are not left out, in document order."""
        lineage: Lineage = []
        stack = [(iter([root]), self._records.start, self._dropped.start)]
        while stack:
            siblings, above, dropped_above = stack[-1]
            for element in siblings:
                name = element.prefix or "", element.tag.rpartition("}")[2]
                state = self._records.move(above, False, *name)
                if state == NOWHERE or (dropped := self._dropped.move(dropped_above, False, *name)) < 0:
                    continue
                if state < 0:
                    yield [*lineage, element]
                elif len(element):
                    lineage.append(element)
                    stack.append((element.iterchildren("*"), state, dropped))
                    break
            else:
                del stack[-1], lineage[-1:]
