"""The shredders for a load with `drop` or `strip_space`.

A complete subtree shows at once what it loses, and `pruning` removes that. An element of the spine does not: its
latest text may yet be joined by the text after a dropped child, and its whitespace is wanted after all if other text
follows, however late. So that whitespace is withheld, with numbers from the middle of the gaps, and its rows are sent
late if they are sent at all.
"""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from io import StringIO
from itertools import islice
from typing import Any, Generic

from lxml import etree

from xmlrel.model import GAP, INLINE_LIMIT, XML_SPACE
from xmlrel.reading.name_paths import DEAD_STATE
from xmlrel.shredding.compiled_shredder import CompiledShredder
from xmlrel.shredding.messages import ROW_WIDTH, VALUE_COLUMN, PackedRowBatch, RowBatch
from xmlrel.shredding.pending_whitespace import PendingWhitespace
from xmlrel.shredding.pruning import Pruner
from xmlrel.shredding.shredder import PathIdAllocator, PathSlot, Shredder
from xmlrel.shredding.spine import IncrementalShredder, SlotT, SpineElement, end_gap


@dataclass
class _OpenContent(Generic[SlotT]):
    """What is still undecided about the content of an element of the spine."""

    opened: SpineElement[SlotT]
    state: int
    """The matcher's state at the element. It is negative if the element, or an ancestor, is being dropped."""
    is_preserved: bool = False
    """Whether `xml:space` preserves the element's whitespace."""
    keeps_space: bool = False
    """Whether its whitespace is known to be stored: it is preserved, or not stripped, or stands beside other text."""
    text: str = ""
    """The text since the last child that was kept, as far as the first child that was dropped."""
    more_text: StringIO | None = None
    """The rest of that text. A buffer keeps the joining linear, however many children are dropped."""
    whitespace: PendingWhitespace = field(default_factory=PendingWhitespace)
    has_lost_space: bool = False
    """Whether an earlier piece ended with some of the element's whitespace withheld."""

    @property
    def is_dropped(self) -> bool:
        return self.state < 0

    def add_text(self, text: str | None) -> None:
        if not text:
            return
        if not self.text:
            self.text = text
            return
        if self.more_text is None:
            self.more_text = StringIO(newline="")
        self.more_text.write(text)

    def take_text(self) -> str:
        """Return all the text since the last child that was kept, and forget it."""
        text = self.text + self.more_text.getvalue() if self.more_text else self.text
        self.text = ""
        self.more_text = None
        return text


class TrimmingMixin(IncrementalShredder[SlotT]):
    """Follows the spine while leaving things out, for either form of the shredder.

    The last child of an open element is never changed, since the parser may still be adding to it.
    """

    def _start_trimming(self, pruner: Pruner) -> None:
        """Initialise the mixin. Each subclass's constructor calls this."""
        self._pruner = pruner
        self._contents: list[_OpenContent[SlotT]] = []
        """One for each element of the spine."""
        self._late_whitespace: list[tuple[SlotT, PendingWhitespace]] = []
        """The whitespace that has turned out to be wanted, with the slot of its element."""
        self._cut_contents: dict[Any, _OpenContent[SlotT]] = {}
        """What is known of each element that this piece leaves unfinished."""
        self._resumed_contents: dict[Any, _OpenContent[SlotT]] = {}
        """What was known of each element that the previous piece left unfinished."""

    def resume_after(self, previous: IncrementalShredder[Any], root: etree._Element) -> None:
        super().resume_after(previous, root)
        assert isinstance(previous, TrimmingMixin)
        self._resumed_contents = previous._cut_contents
        self.lost_significant_space = previous.lost_significant_space

    def late_batches(self) -> Iterator[RowBatch | PackedRowBatch]:
        was_complete = self._is_complete
        self._is_complete = False  # None of these batches is the document's last.
        for slot, whitespace in self._late_whitespace:
            for block in whitespace.blocks():
                last_number = self.number
                for order, text in block:
                    self.number = order - GAP  # So that the next number is the one that was set aside.
                    self._add_text(text, slot)
                self.number = last_number
                yield self.take()
            whitespace.close()
        self._late_whitespace = []
        self._is_complete = was_complete

    def dropped(self) -> dict[str, int]:
        counts: Counter[str] = Counter()
        for state, count in self._dropped_by_state():
            for path in self._pruner.matcher.matched(state):
                counts[path] += count
        return dict(counts)

    def close(self) -> None:
        for content in self._contents:
            content.whitespace.close()
        for _, whitespace in self._late_whitespace:
            whitespace.close()

    def _dropped_by_state(self) -> Iterable[tuple[int, int]]:
        """Return pairs of a matcher's state and a number of nodes that were dropped at it."""
        return self._pruner.dropped.items()

    def _shred_root(self, root: etree._Element, *, is_complete: bool) -> None:
        state = self._pruner.state_at_root(root)
        if is_complete and not self._resumed_contents:
            self._shred_pruned(root, self._top_slot, self.order, state, in_preserved=False)
            return
        self._open(root, self._top_slot, self.order, state, in_preserved=False)
        while self._spine[-1].element[0] in self._resumed_contents:
            self._open_first_child()

    def _open(self, element: Any, parent_slot: SlotT, parent_order: int, state: int, *, in_preserved: bool) -> None:
        """Put an element on the spine. One that is dropped goes there too, so that its children are deleted."""
        if state < 0:
            placeholder = SpineElement(element, parent_slot, parent_order, parent_order, rank=0)
            self._spine.append(placeholder)
            self._contents.append(_OpenContent(placeholder, state))
            return
        is_preserved = self._pruner.prune_start_tag(element, state, in_preserved=in_preserved)
        first_text = element.text or ""
        element.text = None
        self._shred([element], parent_slot, parent_order, leave_open=True)
        keeps_space = is_preserved or not self._pruner.strip_space
        content = _OpenContent(self._spine[-1], state, is_preserved, keeps_space, first_text)
        if earlier := self._resumed_contents.get(element):
            content.keeps_space = earlier.keeps_space
            content.has_lost_space = earlier.has_lost_space
        self._contents.append(content)

    def _shred_first_children(self, count: int) -> None:
        content = self._contents[-1]
        self._shred_children(content, islice(content.opened.element, count))
        del content.opened.element[:count]

    def _open_first_child(self) -> None:
        content = self._contents[-1]
        parent = content.opened
        child = parent.element[0]
        state = content.state if content.is_dropped else self._pruner.state_at(child, content.state)
        if state >= 0:
            self._flush_text(content)
            parent.children += 1
        self._open(child, parent.slot, parent.order, state, in_preserved=content.is_preserved)

    def _close_deepest(self) -> None:
        element = self._spine[-1].element
        self._shred_children(self._contents[-1], element)
        self._end_deepest()
        if self._contents:
            parent = self._contents[-1]
            if not parent.is_dropped:
                parent.add_text(element.tail)
            element.clear()
            del parent.opened.element[0]

    def _close_deepest_at_cut(self, *, has_open_child: bool) -> None:
        # `has_open_child` is not needed: here a child is counted when it is opened.
        content = self._end_deepest()
        if content.whitespace and not content.keeps_space:
            content.has_lost_space = True
        self._cut_contents[content.opened.element] = content

    def _end_deepest(self) -> _OpenContent[SlotT]:
        """Take the deepest element off the spine, add its row unless it is dropped, and return its content."""
        content = self._contents[-1]
        ended = content.opened
        if not content.is_dropped:
            text = self._flush_text(content)
            self.number += end_gap(ended.children)
            if ended.children:
                self._add_element_row(ended)
            else:
                self._add_childless_row(ended, text)
            self._closed += (ended.order, self.number)
        if not content.keeps_space:
            content.whitespace.close()
        self._spine.pop()
        self._contents.pop()
        return content

    def _shred_children(self, content: _OpenContent[SlotT], children: Iterable[Any]) -> None:
        """Shred what is kept of some complete children of an open element."""
        if content.is_dropped:
            return
        parent = content.opened
        parent_state = content.state
        for child in children:
            tail = child.tail
            state = DEAD_STATE if parent_state == DEAD_STATE else self._pruner.state_at(child, parent_state)
            if state >= 0:
                if content.text:
                    self._flush_text(content)
                self._shred_pruned(child, parent.slot, parent.order, state, in_preserved=content.is_preserved)
                parent.children += 1
            if tail:
                content.add_text(tail)

    def _flush_text(self, content: _OpenContent[SlotT]) -> str:
        """Store or withhold an element's latest text, which can grow no more. Return what was stored."""
        text = content.take_text()
        if not text:
            return ""
        if not content.keeps_space:
            if not text.strip(XML_SPACE):
                content.whitespace.add(self.number + GAP // 2, text)
                return ""
            # The element has other text, so its whitespace was no indentation.
            content.keeps_space = True
            self._late_whitespace.append((content.opened.slot, content.whitespace))
            if content.has_lost_space:
                self.lost_significant_space = True
        self._add_text(text, content.opened.slot)
        return text

    @abstractmethod
    def _shred_pruned(
        self, node: Any, parent_slot: SlotT, parent_order: int, state: int, *, in_preserved: bool
    ) -> None:
        """Shred what is kept of a complete node, without the text after it."""

    @abstractmethod
    def _add_text(self, text: str | None, parent_slot: SlotT) -> None:
        """Add a text node with the next number, unless it is empty."""

    @abstractmethod
    def _add_childless_row(self, ended: SpineElement[SlotT], text: str) -> None:
        """Add the row of an element that lost all its children. `text` was the last value added, unless it is empty."""


class TrimmingShredder(Shredder, TrimmingMixin[PathSlot]):
    """The Python shredder with `drop` and `strip_space`. It prunes each complete subtree, and then shreds it."""

    def __init__(self, paths: PathIdAllocator, order: int, pruner: Pruner) -> None:
        super().__init__(paths, order)
        self._start_trimming(pruner)

    def _shred_pruned(
        self, node: Any, parent_slot: PathSlot, parent_order: int, state: int, *, in_preserved: bool
    ) -> None:
        self._pruner.prune_subtree(node, state, in_preserved=in_preserved)
        node.tail = None
        self._shred([node], parent_slot, parent_order)

    def _add_childless_row(self, ended: SpineElement[PathSlot], text: str) -> None:
        self._add_element_row(ended)
        rows = ended.slot.rows
        last_row = len(rows) - ROW_WIDTH
        rows[last_row + VALUE_COLUMN] = text if len(text) <= INLINE_LIMIT else None


class CompiledTrimmingShredder(CompiledShredder, TrimmingMixin[int]):
    """The compiled shredder with `drop` and `strip_space`. Its walk passes over what a complete subtree loses."""

    def __init__(self, paths: PathIdAllocator, order: int, pruner: Pruner) -> None:
        super().__init__(paths, order)
        self._start_trimming(pruner)
        self._walk.trim_with(pruner.matcher.move, pruner.strip_space)

    def _dropped_by_state(self) -> Iterable[tuple[int, int]]:
        return [*super()._dropped_by_state(), *self._walk.dropped()]

    def _shred_pruned(self, node: Any, parent_slot: int, parent_order: int, state: int, *, in_preserved: bool) -> None:
        self._walk.shred_trimmed(node, parent_slot, parent_order, state, in_preserved)

    def _shred_children(self, content: _OpenContent[int], children: Iterable[Any]) -> None:
        # Indented records are the usual case, and the walk takes them without a call for each.
        remaining = iter(children)
        is_only_indented = not (content.keeps_space or content.more_text or content.text.strip(XML_SPACE))
        if content.state == DEAD_STATE and is_only_indented:
            parent = content.opened
            count, spaces, content.text = self._walk.shred_indented(remaining, parent.slot, parent.order, content.text)
            if spaces:
                content.whitespace.extend(spaces)
            parent.children += count
        super()._shred_children(content, remaining)

    def _add_text(self, text: str | None, parent_slot: int) -> None:
        self._walk.text((text or "").encode(), parent_slot)

    def _add_childless_row(self, ended: SpineElement[int], text: str) -> None:
        if not text:
            self._add_text("", ended.slot)  # The walk copies its latest value, which must not be an attribute's.
        self._walk.close(ended.slot, ended.order, ended.parent_order, ended.rank, is_simple=True)
