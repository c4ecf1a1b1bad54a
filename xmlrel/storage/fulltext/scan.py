"""Test one node for words by reading its text. This is the definition of `contains-text`, and needs no index.

The text of an element or a document is the passages under it, attributes aside. The text of a node within a passage,
and of every other kind of node, is its string value, with the tags in it.
"""

from collections.abc import Iterable

from xmlrel.model import GAP, MAXORDER, ORDER, PATHID, VALUE, XML_SPACE, Row
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.fulltext.lookup import is_passage_sql
from xmlrel.storage.fulltext.paragraphs import is_paragraph
from xmlrel.storage.fulltext.passages import not_blank_sql, passages, tagged_text
from xmlrel.storage.reads.cursors import Cursor, Navigator
from xmlrel.words.syntax import Search
from xmlrel.words.tokenizer import TAG

MAX_NARROW_SPAN = 2_000 * GAP
"""A node that spans no more `order` numbers than this has all its texts read into memory at once."""
_HAS_TEXT_ON_PATH = f"""SELECT EXISTS (
    SELECT 1 FROM Value WHERE "order" BETWEEN ? AND ? AND pathid = ? AND {not_blank_sql("value")})"""


class ScanMatcher:
    """Tests the nodes of one snapshot against searches. Asking in document order is quickest."""

    def __init__(self, snapshot: Snapshot) -> None:
        self._snapshot = snapshot
        self._catalog = snapshot.catalog
        self._navigator = Navigator(snapshot)
        self._values = Cursor(snapshot, "Value", None)
        self._ancestor_text_paths: dict[int, list[int]] = {}
        """For each path asked about, the paths of its ancestors' text children."""
        self._paths_in_paragraphs: set[int] = set()
        """The paths asked about that lie under the path of a paragraph."""
        self._last_ancestor: dict[int, tuple[Row, bool]] = {}
        """For each path of texts, the last parent that was looked at, and the answer for it."""

    def matches(self, row: Row, search: Search) -> bool:
        """Whether a node's text matches a search."""
        value = row[VALUE]
        if value is not None:
            return search.matches((value,))
        catalog = self._catalog
        pathid = row[PATHID]
        if catalog.table(pathid) == "Attribute":
            return self.matches_as_passage(row, search)
        if row[MAXORDER] - row[ORDER] <= MAX_NARROW_SPAN:
            # One read settles most small nodes, without finding their passages or looking at their ancestors.
            leaves = self._values.range(row[ORDER], row[MAXORDER])
            texts = [leaf for leaf in leaves if leaf[PATHID] in catalog.text_paths]
            values = [text[VALUE] or "" for text in texts]
            has_text_child = any(
                catalog[text[PATHID]].parent == pathid and (text[VALUE] or "").strip(XML_SPACE) for text in texts
            )
            if has_text_child:  # So the node is a passage, or lies within one.
                return search.matches((TAG.join(values),))
            if not search.may_be_in("".join(values)):
                return False
        if self._is_within_passage(row):
            return self.matches_as_passage(row, search)
        return search.matches(self._passage_texts(row))

    def matches_as_passage(self, row: Row, search: Search) -> bool:
        """Whether a node matches, given that it is a passage or lies within one."""
        return search.matches((tagged_text(self._navigator, row),))

    def _is_within_passage(self, row: Row) -> bool:
        """Whether an ancestor of the node is a passage. For a node that has no text, the answer may be either."""
        pathid = row[PATHID]
        if pathid not in self._ancestor_text_paths:
            self._ancestor_text_paths[pathid] = self._find_ancestor_text_paths(pathid)
            ancestors = self._catalog.lineage(self._catalog[pathid].parent)
            if any(is_paragraph(self._catalog.label(ancestor)) for ancestor in ancestors):
                self._paths_in_paragraphs.add(pathid)
        if pathid in self._paths_in_paragraphs:
            return True
        return any(self._ancestor_has_text(row, text_path) for text_path in self._ancestor_text_paths[pathid])

    def _passage_texts(self, row: Row) -> Iterable[str]:
        under_node = passages(self._snapshot.execute, row[ORDER], row[MAXORDER], attributes=False)
        return (passage.text for passage in under_node)

    def _find_ancestor_text_paths(self, pathid: int) -> list[int]:
        catalog = self._catalog
        text_paths = []
        for ancestor in catalog.lineage(catalog[pathid].parent):
            text_paths += [child for child in catalog.children(ancestor) if child in catalog.text_paths]
        return text_paths

    def _ancestor_has_text(self, row: Row, text_path: int) -> bool:
        """Whether an ancestor of the node has a text child on this path that is not blank.

        With a word index, the answer is yes only for the outermost such ancestor, which is the passage.
        """
        if text_path in self._last_ancestor:
            ancestor, has_text = self._last_ancestor[text_path]
            if ancestor[ORDER] <= row[ORDER] <= ancestor[MAXORDER]:
                return has_text
        ancestor = self._navigator.ancestor(row, self._catalog[text_path].parent or 0)
        if self._catalog.has_word_index:
            cursor = self._snapshot.execute(f"SELECT {is_passage_sql('?')}", (ancestor[ORDER],))
        else:
            cursor = self._snapshot.execute(_HAS_TEXT_ON_PATH, (ancestor[ORDER], ancestor[MAXORDER], text_path))
        has_text = bool(cursor.fetchone()[0])
        self._last_ancestor[text_path] = (ancestor, has_text)
        return has_text
