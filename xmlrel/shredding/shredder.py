"""Number the nodes of a tree and gather their rows, in Python (Wang and Xie's storage scheme).

Nodes are numbered in document order, `GAP` apart. An element takes one number at its start, its `order`, and another
at its end, its `maxorder`. This module is the definition of those rows, and `compiled_shredder` must give the same.
"""

from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from lxml import etree

from xmlrel.model import DOCUMENT_PATH, GAP, INLINE_LIMIT, XML_NAMESPACE, Label
from xmlrel.shredding.messages import PARENTORDER_COLUMN, ROW_WIDTH, VALUE_COLUMN, NewPath, PathIncrement, RowBatch
from xmlrel.shredding.spine import MANY_CHILDREN, IncrementalShredder, SpineElement


class PathIdAllocator:
    """Gives each label path an id, going on from those that the store has."""

    def __init__(self, known: Mapping[tuple[int, Label], int]) -> None:
        """`known` gives the id of each stored path, by its parent's id and its last label."""
        self._ids = dict(known)
        self._last_id = max(known.values(), default=DOCUMENT_PATH)
        self.new: list[NewPath] = []
        """The paths that have been given ids since the last `take_new`."""

    def id(self, parent: int, label: Label, depth: int) -> int:
        """Return the id of the path that extends path `parent` by a label, giving it one if it is new."""
        if (parent, label) not in self._ids:
            self._last_id += 1
            self._ids[parent, label] = self._last_id
            self.new.append((self._last_id, parent, *label, depth))
        return self._ids[parent, label]

    def take_new(self) -> list[NewPath]:
        """Return the paths that have been given ids since the last call."""
        new_paths = self.new
        self.new = []
        return new_paths


class PathSlot:
    """The shredder's record of one label path: the paths below it, and its rows for the next batch."""

    __slots__ = ("attributes", "children", "depth", "is_leaf", "last_parent", "pathid", "rows", "text_pathid")

    def __init__(self, pathid: int, depth: int, *, is_leaf: bool = False) -> None:
        self.pathid = pathid
        self.depth = depth
        self.is_leaf = is_leaf
        """Whether its nodes are comments or processing instructions, which have only a row of Value."""
        self.children: dict[object, PathSlot] = {}
        """The slots of its children. A name in no namespace is its own key, which makes the usual look-up quick."""
        self.attributes: dict[object, PathSlot] = {}
        self.rows: list[Any] = []
        """Its part of the next `RowBatch.nodes`."""
        self.text_pathid = 0
        """The id of the path of its text children, or 0 until there is one."""
        self.last_parent: int | None = None
        """The parentorder of its last row in earlier batches."""


def attribute_prefix(element: Any, local: str, uri: str) -> str:
    """Return the prefix with which an element's attribute is written. lxml reveals it only through XPath."""
    name: str = element.xpath("name(@*[local-name() = $local and namespace-uri() = $uri])", local=local, uri=uri)
    return name.partition(":")[0]


class Shredder(IncrementalShredder[PathSlot]):
    """Shreds one document, or one fragment, into `RowBatch`es."""

    def __init__(self, paths: PathIdAllocator, order: int, pathid: int = DOCUMENT_PATH, depth: int = -1) -> None:
        """`order`, `pathid` and `depth` are those of the document node, or of the fragment's parent."""
        super().__init__(order, PathSlot(pathid, depth))
        self.level_sizes = [0] * (depth + 1)
        """How many elements and attributes have been shredded at each depth."""
        self._paths = paths
        self._number_at_last_take = order
        self._values: list[Any] = []
        self._slots_with_rows: list[PathSlot] = []
        self._declarations: dict[Any, list[tuple[str, str]]] = {}
        """The prefixes and URIs that each element declares."""
        self._prefix_of_uri: dict[str, str | None] = {XML_NAMESPACE: "xml"}
        """The prefix of each namespace, or None if it has several."""

    @property
    def batch_size(self) -> int:
        """About how many nodes `take` would return."""
        return (self.number - self._number_at_last_take) // GAP

    def fragment(self, wrapper: etree._Element) -> None:
        """Shred the content of a complete element, as the children of the parent that this shredder was made for."""
        self._find_declarations(wrapper)
        self._add_text(wrapper.text, self._top_slot)
        self._shred(wrapper, self._top_slot, self.order)

    def take(self) -> RowBatch:
        nodes: list[Any] = []
        runs: list[PathIncrement] = []
        for slot in self._slots_with_rows:
            parents = slot.rows[PARENTORDER_COLUMN::ROW_WIDTH]
            new_parents = len(set(parents))
            if parents[0] == slot.last_parent:  # An earlier batch counted it.
                new_parents -= 1
            spilled = slot.rows[VALUE_COLUMN::ROW_WIDTH].count(None)
            runs.append((slot.pathid, len(parents), new_parents, spilled))
            nodes += slot.rows
            slot.rows = []
            slot.last_parent = parents[-1]
        batch = RowBatch(self._paths.take_new(), self._values, nodes, runs, self._closed)
        self._values = []
        self._slots_with_rows = []
        self._closed = []
        self._number_at_last_take = self.number
        return batch

    def _shred(  # noqa: C901
        self, nodes: Iterable[Any], parent_slot: PathSlot, parent_order: int, *, leave_open: bool = False
    ) -> None:
        # This loop is most of a load in pure Python, and a call for each node would slow it. So it is not split: it
        # walks depth-first with a stack of its own, uses local variables, and writes out `end_gap` and `_add_text`.
        number = self.number
        values = self._values
        level_sizes = self.level_sizes
        slots_with_rows = self._slots_with_rows
        declarations = self._declarations
        stack: list[tuple[Iterator[Any], PathSlot, int, Any, int, int]] = []
        siblings = iter(nodes)
        while True:
            for node in siblings:
                order = number = number + GAP
                slot = parent_slot.children.get(node.tag) or self._child_slot(parent_slot, node)
                if slot.is_leaf:
                    values += (order, slot.pathid, node.text or "")
                else:
                    # The start tag: namespace declarations, and then attributes.
                    rank = level_sizes[slot.depth] = level_sizes[slot.depth] + 1
                    if declarations and node in declarations:
                        number = self._add_declarations(slot, declarations[node], number)
                    for name, text in node.items():
                        number += GAP
                        attribute = slot.attributes.get(name) or self._attribute_slot(slot, node, name)
                        attribute_rank = level_sizes[attribute.depth] = level_sizes[attribute.depth] + 1
                        if not attribute.rows:
                            slots_with_rows.append(attribute)
                        inline_value = text if len(text) <= INLINE_LIMIT else None
                        attribute.rows += (number, number, order, None, attribute_rank, inline_value)
                        values += (number, attribute.pathid, text)

                    # The text before the first child.
                    if text := node.text or "":
                        number += GAP
                        values += (number, slot.text_pathid or self._text_pathid(slot), text)

                    # An element with children is entered, and gets its row when they have ended.
                    if children := len(node):
                        if leave_open:
                            self.number = number
                            self._spine.append(SpineElement(node, slot, order, parent_order, rank))
                            return
                        stack.append((siblings, parent_slot, parent_order, node, rank, children))
                        siblings = iter(node)
                        parent_slot = slot
                        parent_order = order
                        break

                    # An element without children ends here, and its row has a copy of a short text.
                    number += GAP
                    if not slot.rows:
                        slots_with_rows.append(slot)
                    slot.rows += (order, number, parent_order, None, rank, text if len(text) <= INLINE_LIMIT else None)
                if text := node.tail:
                    number += GAP
                    values += (number, parent_slot.text_pathid or self._text_pathid(parent_slot), text)
            else:
                # The siblings have ended, and so has their parent.
                if not stack:
                    self.number = number
                    return
                slot = parent_slot
                order = parent_order
                siblings, parent_slot, parent_order, node, rank, children = stack.pop()
                number += GAP * children if children > MANY_CHILDREN else GAP
                if not slot.rows:
                    slots_with_rows.append(slot)
                slot.rows += (order, number, parent_order, None, rank, None)
                if text := node.tail:
                    number += GAP
                    values += (number, parent_slot.text_pathid or self._text_pathid(parent_slot), text)

    def _add_element_row(self, ended: SpineElement[PathSlot]) -> None:
        if not ended.slot.rows:
            self._slots_with_rows.append(ended.slot)
        ended.slot.rows += (ended.order, self.number, ended.parent_order, None, ended.rank, None)

    def _add_tail(self, element: etree._Element, parent_slot: PathSlot) -> None:
        self._add_text(element.tail, parent_slot)

    def _add_text(self, text: str | None, parent_slot: PathSlot) -> None:
        if text:
            self.number += GAP
            self._values += (self.number, parent_slot.text_pathid or self._text_pathid(parent_slot), text)

    def _add_declarations(self, slot: PathSlot, declarations: list[tuple[str, str]], number: int) -> int:
        """Add an element's namespace declarations, numbered on from `number`. Return the last number used."""
        for prefix, uri in declarations:
            number += GAP
            label = Label("namespace", "", prefix, uri)
            self._values += (number, self._paths.id(slot.pathid, label, slot.depth + 1), uri)
        return number

    def _text_pathid(self, parent_slot: PathSlot) -> int:
        """Return the id of the path of a slot's text children, and keep it in the slot."""
        parent_slot.text_pathid = self._paths.id(parent_slot.pathid, Label("text"), parent_slot.depth + 1)
        return parent_slot.text_pathid

    def _new_slot(self, parent_slot: PathSlot, label: Label) -> PathSlot:
        depth = parent_slot.depth + 1
        if depth == len(self.level_sizes):
            self.level_sizes.append(0)
        pathid = self._paths.id(parent_slot.pathid, label, depth)
        return PathSlot(pathid, depth, is_leaf=label.kind not in ("element", "attribute"))

    def _child_slot(self, parent_slot: PathSlot, node: Any) -> PathSlot:
        """Return the slot of a node whose tag alone did not find it: it is new, in a namespace, or an instruction."""
        tag = node.tag
        key: object
        if tag is etree.PI:
            key = (tag, node.target)
        elif tag is etree.Comment:
            key = tag
        else:
            key = (tag, node.prefix)  # The tag has the URI, but a label has the prefix too.
        if slot := parent_slot.children.get(key):
            return slot

        if tag is etree.PI:
            label = Label("processing-instruction", local=node.target)
        elif tag is etree.Comment:
            label = Label("comment")
        else:
            uri, _, local = tag.removeprefix("{").rpartition("}")
            label = Label("element", node.prefix or "", local, uri)
            if not uri:
                key = tag
        slot = self._new_slot(parent_slot, label)
        parent_slot.children[key] = slot
        return slot

    def _attribute_slot(self, element_slot: PathSlot, element: Any, name: str) -> PathSlot:
        """Return the slot of an attribute whose name alone did not find it: it is new, or in a namespace."""
        uri, _, local = name.removeprefix("{").rpartition("}")
        prefix = self._prefix_of_uri.get(uri) if uri else ""
        if prefix is None:
            prefix = attribute_prefix(element, local, uri)
        key = (name, prefix) if uri else name
        if key not in element_slot.attributes:
            element_slot.attributes[key] = self._new_slot(element_slot, Label("attribute", prefix, local, uri))
        return element_slot.attributes[key]

    def _find_declarations(self, root: etree._Element) -> None:
        self._declarations = {}
        for_next_element: list[tuple[str, str]] = []
        item: Any
        for event, item in etree.iterwalk(root, events=("start-ns", "start")):
            if event == "start-ns":
                prefix, uri = item
                prefix = prefix or ""
                uri = uri or ""
                for_next_element.append((prefix, uri))
                if prefix and self._prefix_of_uri.setdefault(uri, prefix) != prefix:
                    self._prefix_of_uri[uri] = None
            elif for_next_element:
                self._declarations[item] = for_next_element
                for_next_element = []
