"""The shredders for a load that leaves something out.

A complete subtree shows at once what it loses. An element of the spine does not: its latest text may yet be joined by
the text after a dropped child, and its whitespace is wanted after all if other text follows, however late. So that
whitespace is withheld, with numbers from the middle of the gaps, and its rows are sent late if they are sent at all.
"""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from io import StringIO
from itertools import islice
from typing import Any, Generic

from lxml import etree

from xmlrel.model import GAP, INLINE_LIMIT
from xmlrel.reading.name_paths import NOWHERE
from xmlrel.shredding.compiled_shredder import PackingShredder
from xmlrel.shredding.messages import PackedRowBatch, RowBatch
from xmlrel.shredding.pending_whitespace import Withheld
from xmlrel.shredding.pruning import BLANKS, Pruner
from xmlrel.shredding.shredder import MANY_CHILDREN, Open, PathIdAllocator, S, Shredder, Slot, Spine


@dataclass
class _Content(Generic[S]):
    """What is undecided in an element of the spine. With a negative state, the element is being dropped."""

    frame: Open[S]
    state: int
    preserves: bool = False
    keeps_space: bool = False
    text: str = ""
    """What has come since the last child that was kept, or the first part of that."""
    more_text: StringIO | None = None
    withheld: Withheld = field(default_factory=Withheld)
    has_lost_space: bool = False
    """Whether an earlier piece ended with some of its whitespace withheld."""

    def add_text(self, text: str | None) -> None:
        if text and self.text:
            self.more_text = self.more_text or StringIO(newline="")
            self.more_text.write(text)
        elif text:
            self.text = text

    def take_text(self) -> str:
        text = self.text + self.more_text.getvalue() if self.more_text else self.text
        self.text, self.more_text = "", None
        return text


class Trimming(Spine[S]):
    """Follows the spine for either form of the shredder. The last child of an open element is never changed."""

    def _trim_with(self, pruner: Pruner) -> None:
        self._pruner = pruner
        self._contents: list[_Content[S]] = []
        self._overdue: list[tuple[S, Withheld]] = []
        self._cut: dict[Any, _Content[S]] = {}
        self._resumed: dict[Any, _Content[S]] = {}
        """What was known of each element that the last piece left unfinished."""

    def go_on_from(self, earlier: Spine[Any], root: etree._Element) -> None:
        super().go_on_from(earlier, root)
        assert isinstance(earlier, Trimming)
        self._resumed, self.misjudged = earlier._cut, earlier.misjudged

    def overdue(self) -> Iterator[RowBatch | PackedRowBatch]:
        is_complete, self._is_complete = self._is_complete, False  # None of these batches is the last.
        for slot, withheld in self._overdue:
            for part in withheld.parts():
                for order, text in part:
                    number, self.number = self.number, order - GAP
                    self._text(text, slot)
                    self.number = number
                yield self.take()
            withheld.close()
        self._overdue, self._is_complete = [], is_complete

    def dropped(self) -> dict[str, int]:
        counts: Counter[str] = Counter()
        for state, count in self._dropped_states():
            counts.update(dict.fromkeys(self._pruner.matcher.matched(state), count))
        return dict(counts)

    def close(self) -> None:
        for withheld in [content.withheld for content in self._contents] + [late for _, late in self._overdue]:
            withheld.close()

    def _dropped_states(self) -> Iterable[tuple[int, int]]:
        return self._pruner.dropped.items()

    def _root(self, root: etree._Element, is_complete: bool) -> None:
        state = self._pruner.state_at_root(root)
        if is_complete and not self._resumed:
            self._whole(root, self._top, self.order, state, False)
        else:
            self._open(root, self._top, self.order, state, False)
            while self._spine[-1].element[0] in self._resumed:
                self._open_first()

    def _open(self, element: Any, slot: S, parent: int, state: int, preserves: bool) -> None:
        if state < 0:
            self._spine.append(Open(element, slot, parent, parent, 0))
            self._contents.append(_Content(self._spine[-1], state))
            return
        preserves = self._pruner.start_tag(element, state, preserves)
        text, element.text = element.text or "", None
        self._shred([element], slot, parent, leave_open=True)
        keeps_space = preserves or not self._pruner.strip_space
        self._contents.append(content := _Content(self._spine[-1], state, preserves, keeps_space, text))
        if earlier := self._resumed.get(element):
            content.keeps_space, content.has_lost_space = earlier.keeps_space, earlier.has_lost_space

    def _shred_first(self, count: int) -> None:
        content = self._contents[-1]
        self._children(content, islice(content.frame.element, count))
        del content.frame.element[:count]

    def _open_first(self) -> None:
        content = self._contents[-1]
        frame, state, first = content.frame, content.state, content.frame.element[0]
        if state >= 0 and (state := self._pruner.state_at(first, state)) >= 0:
            self._settle_text(content)
            frame.children += 1
        self._open(first, frame.slot, frame.order, state, content.preserves)

    def _close(self) -> None:
        element = self._spine[-1].element
        self._children(self._contents[-1], element)
        self._end_deepest()
        if self._contents:
            if (parent := self._contents[-1]).state >= 0:
                parent.add_text(element.tail)
            element.clear()
            del parent.frame.element[0]

    def _interrupt(self, has_open_child: bool) -> None:
        content = self._end_deepest()
        content.has_lost_space |= bool(content.withheld) and not content.keeps_space
        self._cut[content.frame.element] = content

    def _end_deepest(self) -> _Content[S]:
        content = self._contents[-1]
        frame = content.frame
        if content.state >= 0:
            text = self._settle_text(content)
            self.number += GAP * frame.children if frame.children > MANY_CHILDREN else GAP
            if frame.children:
                self._end(frame)
            else:
                self._end_leaf(frame, text)
            self._closed += (frame.order, self.number)
        if not content.keeps_space:
            content.withheld.close()
        del self._spine[-1], self._contents[-1]
        return content

    def _children(self, content: _Content[S], nodes: Iterable[Any]) -> None:
        """Shred complete children of an open element."""
        frame, above = content.frame, content.state
        for node in nodes if above >= 0 else ():
            tail = node.tail
            if (state := above and self._pruner.state_at(node, above)) >= NOWHERE:
                if content.text:
                    self._settle_text(content)
                self._whole(node, frame.slot, frame.order, state, content.preserves)
                frame.children += 1
            if tail:
                content.add_text(tail)

    def _settle_text(self, content: _Content[S]) -> str:
        """Store or withhold a text that can grow no more. Return what was stored."""
        if not (text := content.take_text()):
            return ""
        if not content.keeps_space:
            if not text.strip(BLANKS):
                content.withheld.add(self.number + GAP // 2, text)
                return ""
            content.keeps_space = True
            self.misjudged |= content.has_lost_space
            self._overdue.append((content.frame.slot, content.withheld))
        self._text(text, content.frame.slot)
        return text

    @abstractmethod
    def _whole(self, node: Any, slot: S, parent: int, state: int, preserves: bool) -> None:
        """Shred what is kept of a complete node, without the text after it."""

    @abstractmethod
    def _text(self, text: str | None, slot: S) -> None: ...

    @abstractmethod
    def _end_leaf(self, frame: Open[S], text: str) -> None:
        """End an element that lost all its children. `text` is the latest value, unless it is empty."""


class TrimmingShredder(Shredder, Trimming[Slot]):
    def __init__(self, paths: PathIdAllocator, order: int, pruner: Pruner) -> None:
        super().__init__(paths, order)
        self._trim_with(pruner)

    def _whole(self, node: Any, slot: Slot, parent: int, state: int, preserves: bool) -> None:
        self._pruner.prune(node, state, preserves)
        node.tail = None
        self._shred([node], slot, parent)

    def _end_leaf(self, frame: Open[Slot], text: str) -> None:
        self._end(frame)
        frame.slot.rows[-1] = text if len(text) <= INLINE_LIMIT else None


class TrimmingPackingShredder(PackingShredder, Trimming[int]):
    def __init__(self, paths: PathIdAllocator, order: int, pruner: Pruner) -> None:
        super().__init__(paths, order)
        self._trim_with(pruner)
        self._walk.trim_with(pruner.matcher.move, pruner.strip_space)

    def _dropped_states(self) -> Iterable[tuple[int, int]]:
        return [*super()._dropped_states(), *self._walk.dropped()]

    def _whole(self, node: Any, slot: int, parent: int, state: int, preserves: bool) -> None:
        self._walk.shred_trimmed(node, slot, parent, state, preserves)

    def _children(self, content: _Content[int], nodes: Iterable[Any]) -> None:
        """Indented records are the usual case, and the walk takes them without a call for each."""
        nodes, frame = iter(nodes), content.frame
        if content.state == NOWHERE and not (content.keeps_space or content.more_text or content.text.strip(BLANKS)):
            count, spaces, content.text = self._walk.shred_indented(nodes, frame.slot, frame.order, content.text)
            if spaces:
                content.withheld.extend(spaces)
            frame.children += count
        super()._children(content, nodes)

    def _text(self, text: str | None, slot: int) -> None:
        self._walk.text((text or "").encode(), slot)

    def _end_leaf(self, frame: Open[int], text: str) -> None:
        if not text:
            self._text("", frame.slot)
        self._walk.close(frame.slot, frame.order, frame.parent, frame.rank, True)
