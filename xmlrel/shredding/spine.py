"""Follow a tree while the parser is still adding to it, and shred each part as soon as it is complete.

The root, its last child, that one's last child and so on form the *spine*: the elements that may still be open. All
else is complete, and is deleted from the tree once it is shredded, which is what bounds the memory of a load.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, TypeVar

from lxml import etree

from xmlrel.model import GAP
from xmlrel.shredding.messages import PackedRowBatch, RowBatch

SlotT = TypeVar("SlotT")
"""A *slot* is a shredder's record of one label path: an object in Python, and an address in the compiled form."""

Ancestry = list[Any]
"""The elements from the root down to some element, which is the last of them."""

MANY_CHILDREN = 64
"""An element with more children than this is a list of records, and gets extra room at its end for appends."""


def end_gap(children: int) -> int:
    """Return how far an element's maxorder lies beyond the last number within it."""
    return GAP * children if children > MANY_CHILDREN else GAP


def common_length(ancestry: Iterable[Any], other: Iterable[Any]) -> int:
    """Return how many elements two ancestries have in common, from the root down."""
    return sum(1 for element, counterpart in zip(ancestry, other, strict=False) if element is counterpart)


@dataclass
class SpineElement(Generic[SlotT]):
    """An element whose start tag has been shredded, and whose end has not."""

    element: Any
    slot: SlotT
    order: int
    parent_order: int
    rank: int
    """Its position among the document's elements and attributes of the same depth."""
    children: int = 0
    """How many of its children, apart from texts, have been shredded."""


class IncrementalShredder(ABC, Generic[SlotT]):
    """Decides which part of a growing tree to shred next. Subclasses number the nodes and gather their rows.

    One instance shreds one document, or one piece of a split document.
    """

    number: int
    """The last number that was given to a node, or to the end of an element."""
    lost_significant_space = False
    """Whether an earlier piece stripped, as indentation, whitespace of an element that has turned out to have text."""

    def __init__(self, order: int, top_slot: SlotT) -> None:
        """`order` and `top_slot` are those of the node above all that is shredded: usually, the document node."""
        self.order = order
        self.number = order
        self._top_slot = top_slot
        self._spine: list[SpineElement[SlotT]] = []
        self._closed: list[int] = []
        """The `closed` of the next batch."""
        self._is_complete = False
        self._is_first_piece = True

    def advance(self, root: etree._Element, *, may_declare: bool, is_complete: bool) -> None:
        """Shred whatever has become complete since the last call.

        `may_declare` says that the new part can hold namespace declarations, and `is_complete` that it is the last.
        """
        if may_declare:
            self._find_declarations(root)
        if not self._spine:
            if not is_complete and not len(root):
                return
            self._begin(root, is_complete=is_complete)
        still_open = 0 if is_complete else self._count_still_open()
        while len(self._spine) > still_open:
            self._close_deepest()
        if is_complete:
            self._shred(root.itersiblings(), self._top_slot, self.order)
            self._end_document()
        else:
            while self._descend():
                pass

    def place_to_cut(self, record: Ancestry, shared_ancestors: int) -> Ancestry:
        """Return the ancestry of the element before which to cut, so that a record falls in the next piece.

        `shared_ancestors` counts those that the record has in common with the one before it. The element is the
        highest of the others that has not been begun, or else the record itself. The result is empty if the record
        has been begun, or if the cut would leave an ancestor's copy without children.
        """
        begun = self._count_begun(record)
        depth = max(shared_ancestors, begun)
        if depth == len(record):
            return []
        has_sibling_in_tree = record[depth].getprevious() is not None
        has_shredded_sibling = begun == depth and self._spine[depth - 1].children > 0
        if has_sibling_in_tree or has_shredded_sibling:
            return record[: depth + 1]
        return []

    def end_before(self, cut: Ancestry) -> None:
        """Shred all that precedes the last element of `cut`, and end this piece there. The tree keeps the rest."""
        root = cut[0]
        self._find_declarations(root)
        if not self._spine:
            self._begin(root, is_complete=False)
        begun = self._count_begun(cut)
        while len(self._spine) > begun:
            self._close_deepest()
        for element in cut[begun:]:
            earlier_siblings = element.getparent().index(element)
            self._shred_first_children(earlier_siblings)
            if element is not cut[-1]:
                self._open_first_child()
        while self._spine:
            self._spine[-1].element.text = None  # This piece has the text, so the next must not.
            self._close_deepest_at_cut(has_open_child=len(self._spine) < len(cut) - 1)
        self._end_document()

    def resume_after(self, previous: "IncrementalShredder[Any]", root: etree._Element) -> None:
        """Begin a piece at the cut where the shredder of the previous piece ended."""
        self._is_first_piece = False
        self._find_declarations(root)

    @abstractmethod
    def take(self) -> RowBatch | PackedRowBatch:
        """Return the rows gathered since the last call."""

    def late_batches(self) -> Iterable[RowBatch | PackedRowBatch]:
        """Return batches of the whitespace that was withheld and has turned out to be wanted.

        Ask for them after each `advance` or `end_before`, and before `take`.
        """
        return ()

    def dropped(self) -> dict[str, int]:
        """Return how many nodes each path of `drop` has left out."""
        return {}

    def close(self) -> None:
        """Delete any temporary files."""

    def _count_still_open(self) -> int:
        """Return how many elements of the spine may still be open. One that has a following sibling has ended."""
        for depth in range(1, len(self._spine)):
            if self._spine[depth].element.getnext() is not None:
                return depth
        return len(self._spine)

    def _count_begun(self, ancestry: Ancestry) -> int:
        """Return how many elements of an ancestry are on the spine."""
        return common_length(ancestry, (opened.element for opened in self._spine))

    def _begin(self, root: etree._Element, *, is_complete: bool) -> None:
        """Shred the comments and instructions before the root, and then the root, as far as it is complete."""
        if self._is_first_piece:
            nearest_first = list(root.itersiblings(preceding=True))
            self._shred(reversed(nearest_first), self._top_slot, self.order)
        self._shred_root(root, is_complete=is_complete)

    def _shred_root(self, root: etree._Element, *, is_complete: bool) -> None:
        self._shred([root], self._top_slot, self.order, leave_open=not is_complete)

    def _end_document(self) -> None:
        self.number += GAP
        self._closed += (self.order, self.number)
        self._is_complete = True

    def _descend(self) -> bool:
        """Shred all but the last child of the deepest open element, and open that child if it has children.

        Return whether a child was opened.
        """
        element = self._spine[-1].element
        complete_children = len(element) - 1
        if complete_children > 0:
            self._shred_first_children(complete_children)
        if not len(element[0]):
            return False
        self._open_first_child()
        return True

    def _shred_first_children(self, count: int) -> None:
        """Shred and delete the first children of the deepest open element, which must be complete."""
        parent = self._spine[-1]
        self._shred(islice(parent.element, count), parent.slot, parent.order)
        parent.children += count
        del parent.element[:count]

    def _open_first_child(self) -> None:
        """Extend the spine by the first child of the deepest open element."""
        parent = self._spine[-1]
        self._shred([parent.element[0]], parent.slot, parent.order, leave_open=True)

    def _close_deepest(self) -> None:
        """Shred the rest of the deepest open element, which has ended, and delete it from the tree."""
        ended = self._spine.pop()
        self._shred(ended.element, ended.slot, ended.order)
        self.number += end_gap(ended.children + len(ended.element))
        self._add_element_row(ended)
        self._closed += (ended.order, self.number)
        if self._spine:
            parent = self._spine[-1]
            self._add_tail(ended.element, parent.slot)
            parent.children += 1
            ended.element.clear()  # Removing a subtree that is still referred to would walk all of it.
            del parent.element[0]

    def _close_deepest_at_cut(self, *, has_open_child: bool) -> None:
        """End the deepest open element with the children that have been shredded. It goes on in the next piece."""
        ended = self._spine.pop()
        children = ended.children + 1 if has_open_child else ended.children
        self.number += end_gap(children)
        self._add_element_row(ended)
        self._closed += (ended.order, self.number)

    @abstractmethod
    def _shred(self, nodes: Iterable[Any], parent_slot: SlotT, parent_order: int, *, leave_open: bool = False) -> None:
        """Shred complete siblings, with their subtrees and the text after each.

        With `leave_open`, `nodes` is one element that has children. Stop after its attributes and its first text,
        and put it on the spine.
        """

    @abstractmethod
    def _add_element_row(self, ended: SpineElement[SlotT]) -> None:
        """Add the row of an element of the spine, whose maxorder is the current number."""

    @abstractmethod
    def _add_tail(self, element: etree._Element, parent_slot: SlotT) -> None:
        """Add the text that follows an element, if there is any."""

    @abstractmethod
    def _find_declarations(self, root: etree._Element) -> None:
        """Prepare to store the namespace declarations in what is left of the tree."""
