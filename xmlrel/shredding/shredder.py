"""Number the nodes of a tree and gather their rows (Wang and Xie's storage scheme).

The tree may still be growing. Its last child, that one's last child and so on form the open spine; all
else is complete, and is deleted as soon as it is shredded.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Any, Generic, TypeVar

from lxml import etree

from xmlrel.model import DOCUMENT_PATH, GAP, INLINE_LIMIT, XML_NAMESPACE, Label
from xmlrel.shredding.messages import ROW_WIDTH, PackedRowBatch, RowBatch

S = TypeVar("S")
MANY_CHILDREN = 64
"""An element with more children than this is a list of records, and gets extra room at its end for appends."""


class PathIdAllocator:
    """Gives each label path an id, going on from those that the store has."""

    def __init__(self, known: Mapping[tuple[int, Label], int]) -> None:
        self._ids = dict(known)
        self._last = max(known.values(), default=DOCUMENT_PATH)
        self.new: list[tuple[int, int, str, str, str, str, int]] = []

    def id(self, parent: int, label: Label, depth: int) -> int:
        if (parent, label) not in self._ids:
            self._last = self._ids[parent, label] = self._last + 1
            self.new.append((self._last, parent, *label, depth))
        return self._ids[parent, label]


class Slot:
    """One label path, with the rows gathered for it. `children` is keyed by whatever lxml gives fastest."""

    __slots__ = ("attributes", "children", "depth", "is_leaf", "last_parent", "pathid", "rows", "text")

    def __init__(self, pathid: int, depth: int, is_leaf: bool = False) -> None:
        self.pathid, self.depth, self.is_leaf = pathid, depth, is_leaf
        self.children: dict[object, Slot] = {}
        self.attributes: dict[object, Slot] = {}
        self.rows: list[Any] = []
        self.text = 0
        self.last_parent: int | None = None


@dataclass
class Open(Generic[S]):
    """An element of the spine."""

    element: Any
    slot: S
    order: int
    parent: int
    rank: int
    children: int = 0


def shared(some: Iterable[Any], others: Iterable[Any]) -> int:
    """How many elements two lines of descent begin with in common."""
    return sum(one is other for one, other in zip(some, others, strict=False))


class Spine(ABC, Generic[S]):
    """Follows a growing tree, and has each part shredded as it becomes complete. An S stands for a label path."""

    number: int
    """The last number given."""
    misjudged = False
    """Whether an earlier piece left out, as indentation, whitespace of an element that has turned out to have text."""

    def __init__(self, order: int, top: S) -> None:
        self.order = self.number = order
        self._top = top
        self._spine: list[Open[S]] = []
        self._closed: list[int] = []
        self._is_complete = False
        self._is_first_piece = True

    def advance(self, root: etree._Element, may_declare: bool, is_complete: bool) -> None:
        """Shred whatever of a document has become complete."""
        if may_declare:
            self._find_declarations(root)
        spine = self._spine
        if not spine:
            if not is_complete and not len(root):
                return
            self._begin(root, is_complete)
        ended = (index for index in range(1, len(spine)) if spine[index].element.getnext() is not None)
        keep = 0 if is_complete else next(ended, len(spine))
        while len(spine) > keep:
            self._close()
        if is_complete:
            self._shred(root.itersiblings(), self._top, self.order)
            self._complete()
        else:
            while self._descend():
                pass

    def place_to_cut(self, record: list[Any], common: int) -> list[Any]:
        """The line down to a record, or to the highest ancestor below the first `common` that has not been begun.

        It is empty if the record has been begun, or if the cut would leave an ancestor's copy without children.
        """
        begun = shared(record, (frame.element for frame in self._spine))
        if (depth := max(common, begun)) == len(record):
            return []
        is_first = record[depth].getprevious() is None and not (begun == depth and self._spine[depth - 1].children)
        return [] if is_first else record[: depth + 1]

    def end_before(self, line: list[Any]) -> None:
        """Shred all that precedes the last element of a line from the root, and end there. The tree keeps the rest."""
        self._find_declarations(line[0])
        if not self._spine:
            self._begin(line[0], is_complete=False)
        begun = shared(line, (frame.element for frame in self._spine))
        while len(self._spine) > begun:
            self._close()
        for element in line[begun:]:
            self._shred_first(element.getparent().index(element))
            if element is not line[-1]:
                self._open_first()
        while self._spine:
            self._spine[-1].element.text = None
            self._interrupt(has_open_child=len(self._spine) < len(line) - 1)
        self._complete()

    def go_on_from(self, earlier: "Spine[Any]", root: etree._Element) -> None:
        """Begin a piece where the shredder of the last one ended."""
        self._is_first_piece = False
        self._find_declarations(root)

    @abstractmethod
    def take(self) -> RowBatch | PackedRowBatch:
        """Return the rows gathered since the last call."""

    def overdue(self) -> Iterable[RowBatch | PackedRowBatch]:
        """After each `advance`: batches of what was left out earlier, and has turned out to be wanted."""
        return ()

    def dropped(self) -> dict[str, int]:
        """How many nodes each path of `drop` has left out."""
        return {}

    def close(self) -> None:
        """Let go of any temporary files."""

    def _begin(self, root: etree._Element, is_complete: bool) -> None:
        if self._is_first_piece:
            self._shred(list(root.itersiblings(preceding=True))[::-1], self._top, self.order)
        self._root(root, is_complete)

    def _complete(self) -> None:
        self.number += GAP
        self._closed += (self.order, self.number)
        self._is_complete = True

    def _root(self, root: etree._Element, is_complete: bool) -> None:
        self._shred([root], self._top, self.order, leave_open=not is_complete)

    def _descend(self) -> bool:
        """Shred all but the last child of the deepest open element, and open that child if it has children."""
        element = self._spine[-1].element
        if (complete := len(element) - 1) > 0:
            self._shred_first(complete)
        if not len(element[0]):
            return False
        self._open_first()
        return True

    def _shred_first(self, count: int) -> None:
        frame = self._spine[-1]
        self._shred(islice(frame.element, count), frame.slot, frame.order)
        frame.children += count
        del frame.element[:count]

    def _open_first(self) -> None:
        frame = self._spine[-1]
        self._shred([frame.element[0]], frame.slot, frame.order, leave_open=True)

    def _interrupt(self, has_open_child: bool) -> None:
        """End the deepest open element with the children that have been shredded."""
        frame = self._spine.pop()
        children = frame.children + has_open_child
        self.number += GAP * children if children > MANY_CHILDREN else GAP
        self._end(frame)
        self._closed += (frame.order, self.number)

    def _close(self) -> None:
        frame = self._spine.pop()
        self._shred(frame.element, frame.slot, frame.order)
        children = frame.children + len(frame.element)
        self.number += GAP * children if children > MANY_CHILDREN else GAP
        self._end(frame)
        self._closed += (frame.order, self.number)
        if self._spine:
            parent = self._spine[-1]
            self._tail(frame.element, parent.slot)
            parent.children += 1
            frame.element.clear()  # Removing a subtree that is still referred to would walk all of it.
            del parent.element[0]

    @abstractmethod
    def _shred(self, nodes: Iterable[Any], slot: S, parent: int, leave_open: bool = False) -> None: ...

    @abstractmethod
    def _end(self, frame: Open[S]) -> None: ...

    @abstractmethod
    def _tail(self, element: etree._Element, slot: S) -> None: ...

    @abstractmethod
    def _find_declarations(self, root: etree._Element) -> None: ...


class Shredder(Spine[Slot]):
    """Shreds one document, or one fragment, whose parent has the given order, path and depth."""

    def __init__(self, paths: PathIdAllocator, order: int, pathid: int = DOCUMENT_PATH, depth: int = -1) -> None:
        super().__init__(order, Slot(pathid, depth))
        self._taken = order
        self.level_sizes = [0] * (depth + 1)
        self._paths = paths
        self._values: list[Any] = []
        self._filled: list[Slot] = []
        self._declared: dict[Any, list[tuple[str, str]]] = {}
        self._prefixes: dict[str, str | None] = {XML_NAMESPACE: "xml"}  # None for a URI that has several.

    @property
    def waiting(self) -> int:
        """A measure of what `take` would return."""
        return (self.number - self._taken) // GAP

    def fragment(self, wrapper: etree._Element) -> None:
        """Shred the content of an element as the children of this shredder's parent."""
        self._find_declarations(wrapper)
        self._text(wrapper.text, self._top)
        self._shred(wrapper, self._top, self.order)

    def take(self) -> RowBatch:
        nodes: list[Any] = []
        runs = []
        for slot in self._filled:
            rows, slot.rows = slot.rows, []
            parents = rows[2::ROW_WIDTH]
            new_parents = len(set(parents)) - (parents[0] == slot.last_parent)
            runs.append((slot.pathid, len(parents), new_parents, rows[5::ROW_WIDTH].count(None)))
            slot.last_parent = parents[-1]
            nodes += rows
        batch = RowBatch(self._paths.new, self._values, nodes, runs, self._closed)
        self._paths.new, self._values, self._filled, self._closed = [], [], [], []
        self._taken = self.number
        return batch

    def _shred(self, nodes: Iterable[Any], slot: Slot, parent: int, leave_open: bool = False) -> None:
        """Shred complete siblings and their subtrees. This loop is most of a load, so it calls next to nothing.

        With `leave_open`, stop inside the first element, after its attributes and text, and put it on the spine.
        """
        number, values, sizes, filled, declared = (
            self.number,
            self._values,
            self.level_sizes,
            self._filled,
            self._declared,
        )
        stack: list[tuple[Iterator[Any], Slot, int, Any, int, int]] = []
        siblings = iter(nodes)
        while True:
            for node in siblings:
                order = number = number + GAP
                own = slot.children.get(node.tag) or self._child(slot, node)
                if own.is_leaf:
                    values += (order, own.pathid, node.text or "")
                else:
                    sizes[own.depth] = rank = sizes[own.depth] + 1
                    if declared and node in declared:
                        number = self._declare(own, declared[node], number)
                    for key, text in node.items():
                        number += GAP
                        attribute = own.attributes.get(key) or self._attribute(own, node, key)
                        sizes[attribute.depth] = place = sizes[attribute.depth] + 1
                        if not attribute.rows:
                            filled.append(attribute)
                        attribute.rows += (
                            number,
                            number,
                            order,
                            None,
                            place,
                            text if len(text) <= INLINE_LIMIT else None,
                        )
                        values += (number, attribute.pathid, text)
                    if text := node.text or "":
                        number += GAP
                        values += (number, own.text or self._text_path(own), text)
                    if children := len(node):
                        if leave_open:
                            self.number = number
                            self._spine.append(Open(node, own, order, parent, rank))
                            return
                        stack.append((siblings, slot, parent, node, rank, children))
                        siblings, slot, parent = iter(node), own, order
                        break
                    number += GAP
                    if not own.rows:
                        filled.append(own)
                    own.rows += (order, number, parent, None, rank, text if len(text) <= INLINE_LIMIT else None)
                if text := node.tail:
                    number += GAP
                    values += (number, slot.text or self._text_path(slot), text)
            else:
                if not stack:
                    self.number = number
                    return
                own, order = slot, parent
                siblings, slot, parent, node, rank, children = stack.pop()
                number += GAP * children if children > MANY_CHILDREN else GAP
                if not own.rows:
                    filled.append(own)
                own.rows += (order, number, parent, None, rank, None)
                if text := node.tail:
                    number += GAP
                    values += (number, slot.text or self._text_path(slot), text)

    def _end(self, frame: Open[Slot]) -> None:
        if not frame.slot.rows:
            self._filled.append(frame.slot)
        frame.slot.rows += (frame.order, self.number, frame.parent, None, frame.rank, None)

    def _tail(self, element: etree._Element, slot: Slot) -> None:
        self._text(element.tail, slot)

    def _text(self, text: str | None, slot: Slot) -> None:
        if text:
            self.number += GAP
            self._values += (self.number, slot.text or self._text_path(slot), text)

    def _text_path(self, slot: Slot) -> int:
        slot.text = self._paths.id(slot.pathid, Label("text"), slot.depth + 1)
        return slot.text

    def _slot(self, parent: Slot, label: Label) -> Slot:
        depth = parent.depth + 1
        is_leaf = label.kind not in ("element", "attribute")
        if depth == len(self.level_sizes):
            self.level_sizes.append(0)
        return Slot(self._paths.id(parent.pathid, label, depth), depth, is_leaf)

    def _child(self, parent: Slot, node: Any) -> Slot:
        tag = node.tag
        key = (tag, node.target) if tag is etree.PI else (tag, node.prefix) if tag is not etree.Comment else tag
        if slot := parent.children.get(key):
            return slot
        if tag is etree.Comment:
            label = Label("comment")
        elif tag is etree.PI:
            label = Label("processing-instruction", local=node.target)
        else:
            uri, _, local = tag.removeprefix("{").rpartition("}")
            label = Label("element", node.prefix or "", local, uri)
            key = key if uri else tag
        slot = parent.children[key] = self._slot(parent, label)
        return slot

    def _attribute(self, owner: Slot, node: Any, name: str) -> Slot:
        uri, _, local = name.removeprefix("{").rpartition("}")
        prefix = self._prefixes.get(uri) if uri else ""
        if prefix is None:  # lxml reveals an attribute's prefix only through XPath.
            written = node.xpath("name(@*[local-name() = $local and namespace-uri() = $uri])", local=local, uri=uri)
            prefix = written.partition(":")[0]
        key = (name, prefix) if uri else name
        if key not in owner.attributes:
            owner.attributes[key] = self._slot(owner, Label("attribute", prefix, local, uri))
        return owner.attributes[key]

    def _find_declarations(self, root: etree._Element) -> None:
        self._declared = {}
        pending: list[tuple[str, str]] = []
        item: Any
        for event, item in etree.iterwalk(root, events=("start-ns", "start")):
            if event == "start-ns":
                prefix, uri = item[0] or "", item[1] or ""
                pending.append((prefix, uri))
                if prefix and self._prefixes.setdefault(uri, prefix) != prefix:
                    self._prefixes[uri] = None
            elif pending:
                self._declared[item], pending = pending, []

    def _declare(self, slot: Slot, declarations: list[tuple[str, str]], number: int) -> int:
        for prefix, uri in declarations:
            number += GAP
            self._values += (
                number,
                self._paths.id(slot.pathid, Label("namespace", "", prefix, uri), slot.depth + 1),
                uri,
            )
        return number
