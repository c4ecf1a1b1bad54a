"""Test one node for words by reading its text. This is the definition of `contains-text`, and needs no index.

The text of an element or a document is the passages under it, attributes aside. That of a node within a passage, and
of every other kind of node, is its string value.
"""

from collections.abc import Iterable

from xmlrel.model import GAP, MAXORDER, ORDER, PATHID, VALUE, XML_SPACE, Row
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext.lookup import is_passage_sql
from xmlrel.storage.fulltext.passages import not_blank, passages
from xmlrel.storage.reads.cursors import Cursor, Navigator
from xmlrel.words.syntax import Search

NARROW = 2_000 * GAP
"""A node with no more numbers than this has its texts read at once. More holds more of them in memory."""
_HAS_TEXT = f"""SELECT EXISTS (
    SELECT 1 FROM Value WHERE "order" BETWEEN ? AND ? AND pathid = ? AND {not_blank("value")})"""


class ScanMatcher:
    """It is good for one snapshot, and is quickest when asked about nodes in document order."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot, self._catalog = snapshot, snapshot.catalog
        self._navigator, self._values = Navigator(snapshot), Cursor(snapshot, "Value", None)
        self._texts_above: dict[int, list[int]] = {}
        self._last: dict[int, tuple[Row, bool]] = {}

    def matches(self, row: Row, search: Search) -> bool:
        if (value := row[VALUE]) is not None:
            return search.matches((value,))
        catalog, pathid = self._catalog, row[PATHID]
        if catalog.table(pathid) == "Attribute":
            return self.matches_whole(row, search)
        if row[MAXORDER] - row[ORDER] <= NARROW:
            pieces = [p for p in self._values.range(row[ORDER], row[MAXORDER]) if p[PATHID] in catalog.text_paths]
            whole = "".join([piece[VALUE] or "" for piece in pieces])
            if any(catalog[p[PATHID]].parent == pathid and (p[VALUE] or "").strip(XML_SPACE) for p in pieces):
                return search.matches((whole,))
            if not search.may_be_in(whole):
                return False
        return self.matches_whole(row, search) if self._is_within(row) else search.matches(self._passages(row))

    def matches_whole(self, row: Row, search: Search) -> bool:
        """For a node that is known to be a passage or within one."""
        return search.matches((self._navigator.string_value(row),))

    def _passages(self, row: Row) -> Iterable[str]:
        return (each.text for each in passages(self._snapshot.execute, row[ORDER], row[MAXORDER], attributes=False))

    def _is_within(self, row: Row) -> bool:
        catalog, pathid = self._catalog, row[PATHID]
        if pathid not in self._texts_above:
            above = catalog.lineage(catalog[pathid].parent)
            texts = [child for path in above for child in catalog.children(path) if child in catalog.text_paths]
            self._texts_above[pathid] = texts
        return any(self._ancestor_has_text(row, text) for text in self._texts_above[pathid])

    def _ancestor_has_text(self, row: Row, text: int) -> bool:
        """Whether the ancestor has a text on a path that is not blank. An index counts only the outermost such."""
        last = self._last.get(text)
        if last is None or not last[0][ORDER] <= row[ORDER] <= last[0][MAXORDER]:
            above, execute = self._navigator.ancestor(row, self._catalog[text].parent or 0), self._snapshot.execute
            if self._catalog.has_word_index:
                found = execute(f"SELECT {is_passage_sql('?')}", (above[ORDER],))
            else:
                found = execute(_HAS_TEXT, (above[ORDER], above[MAXORDER], text))
            last = self._last[text] = above, bool(found.fetchone()[0])
        return last[1]
