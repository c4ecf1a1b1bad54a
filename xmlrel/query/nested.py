"""Turn nodes into nested dicts. The catalog decides their shape, so it is the same in every record."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from xmlrel.model import DOCUMENT_PATH, PATHID, XML_SPACE, Label, Row
from xmlrel.query.origins import Origin
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.reads.contents import SubtreeNode, SubtreeReader, content_markup, text_of
from xmlrel.storage.reads.cursors import Navigator

ExpandedName = tuple[str, str, str]
"""A label's kind, namespace URI and local name, which mean the same in every document and every shard."""
_ParentAndChild = tuple[ExpandedName, ExpandedName]


@dataclass(frozen=True, slots=True)
class _PathShape:
    """How the nodes of one label path appear in the dict of their parent."""

    kind: str
    depth: int
    key: str = ""
    is_repeated: bool = False
    """Whether they are gathered in a list."""
    is_dict: bool = False
    """Whether each is a dict, because it can have attributes or elements. Otherwise it is its text."""
    can_have_elements: bool = False


_END_PATH = -1
_END_SHAPE = _PathShape("end", depth=-1)
_END_NODE = (0, _END_PATH, "")
"""A made-up node that follows a subtree. It is at the depth of a document, and so closes every open element."""


def expanded_name(label: Label) -> ExpandedName:
    """Return a label without its prefix."""
    return label.kind, label.uri, label.local


def repeating_children(catalog: Catalog, pathid: int) -> set[ExpandedName]:
    """Return the names of the elements of which one node on the path may have several.

    A name that is written with two prefixes has two label paths, and a node may have a child on each.
    """
    elements = [catalog[child] for child in catalog.children(pathid) if catalog.table(child) == "Element"]
    spellings = Counter(expanded_name(info.label) for info in elements)
    with_several_prefixes = {name for name, count in spellings.items() if count > 1}
    return with_several_prefixes | {expanded_name(info.label) for info in elements if info.nodes > info.parents}


class DictBuilder:
    """Builds the dicts of the nodes on some label paths of the whole store's catalog.

    An element's shape goes by its name and its parent's, and not by its whole path. So records on different paths
    agree, as do the levels of a recursion.
    """

    def __init__(self, catalog: Catalog, paths: Collection[int]) -> None:
        self._keys: dict[_ParentAndChild, str] = {}
        self._used_keys: set[tuple[ExpandedName, str]] = set()
        self._repeated: set[_ParentAndChild] = set()
        self._dicts: set[_ParentAndChild] = set()
        self._with_elements: set[_ParentAndChild] = set()
        self._shapes: dict[Origin, dict[int, _PathShape]] = defaultdict(lambda: {_END_PATH: _END_SHAPE})
        """By path id. Each file has its own ids."""
        record_names = {expanded_name(label) for label in map(catalog.label, paths) if label.kind == "element"}
        self._records_need_names = len(record_names) > 1
        for pathid in sorted({*paths, *catalog.below(paths)}):
            self._learn_children(catalog, pathid)

    def _learn_children(self, catalog: Catalog, pathid: int) -> None:
        """Note what the attributes and elements under one label path mean for the shape."""
        parent, name = _parent_and_child(catalog, pathid)
        self._repeated.update((name, child) for child in repeating_children(catalog, pathid))
        for label in map(catalog.label, catalog.children(pathid)):
            if label.kind not in ("element", "attribute"):
                continue
            self._dicts.add((parent, name))
            if label.kind == "element":
                self._with_elements.add((parent, name))
            if (name, expanded_name(label)) not in self._keys:
                self._keys[name, expanded_name(label)] = self._new_key(name, label)

    def _new_key(self, parent: ExpandedName, label: Label) -> str:
        """Return a child's key: its name as written, or `{uri}local` if a sibling in another namespace has that."""
        if (parent, label.step) in self._used_keys:
            return label._replace(prefix="", local=f"{{{label.uri}}}{label.local}").step
        self._used_keys.add((parent, label.step))
        return label.step

    def dicts(self, origin: Origin, rows: Iterable[Row]) -> Iterator[dict[str, Any]]:
        """Yield a dict for each of one file's rows."""
        catalog = origin.catalog
        shapes = self._shapes[origin]
        with origin.snapshot() as snapshot:
            subtrees = SubtreeReader(snapshot)
            navigator = Navigator(snapshot)
            for row in rows:
                label = catalog.label(row[PATHID])
                if label.kind in ("element", "document"):
                    record = {"#name": label.name} if self._records_need_names and label.name else {}
                    self._fill(record, catalog, shapes, row[PATHID], list(subtrees.under(row)))
                    yield record
                else:
                    key = label.step if label.kind == "attribute" else "#" + label.kind
                    yield {key: navigator.string_value(row)}

    def _shape_of(self, catalog: Catalog, pathid: int) -> _PathShape:
        info = catalog[pathid]
        names = _parent_and_child(catalog, pathid)
        return _PathShape(
            info.label.kind,
            info.depth,
            self._keys.get(names, ""),
            is_repeated=names in self._repeated,
            is_dict=names in self._dicts,
            can_have_elements=names in self._with_elements,
        )

    def _fill(
        self,
        record: dict[str, Any],
        catalog: Catalog,
        shapes: dict[int, _PathShape],
        record_path: int,
        nodes: list[SubtreeNode],
    ) -> None:
        """Fill a record from the nodes under it, which come in document order.

        The loop runs for each node, so it is kept in one piece: a call for each element would slow it.
        """
        # The innermost open element is in these variables, and the elements around it are on the stack.
        shape = shapes.get(record_path) or shapes.setdefault(record_path, self._shape_of(catalog, record_path))
        members = record
        depth = shape.depth
        content_start = 0
        texts: list[str] = []
        has_elements = False
        stack: list[tuple[dict[str, Any], _PathShape, int, list[str]]] = []

        nodes.append(_END_NODE)
        for index, (_, pathid, value) in enumerate(nodes):
            node_shape = shapes.get(pathid) or shapes.setdefault(pathid, self._shape_of(catalog, pathid))

            # Close each open element that this node is not within.
            while node_shape.depth <= depth:
                content: Any = members
                if stack and not shape.is_dict:
                    content = "".join(texts)
                elif texts:
                    text = "".join(texts)
                    is_indentation = shape.can_have_elements and "\n" in text and not text.strip(XML_SPACE)
                    if has_elements and not is_indentation:
                        _add_mixed_content(members, catalog, nodes[content_start:index], depth, text)
                    elif not is_indentation:
                        members["#text"] = text
                if not stack:
                    return
                closed = shape
                members, shape, content_start, texts = stack.pop()
                depth -= 1
                has_elements = True
                if closed.is_repeated:
                    members.setdefault(closed.key, []).append(content)
                else:
                    members[closed.key] = content

            kind = node_shape.kind
            if kind == "text":
                texts.append(value)
            elif kind == "element":
                stack.append((members, shape, content_start, texts))
                shape = node_shape
                members = {}
                depth = node_shape.depth
                content_start = index + 1
                texts = []
                has_elements = False
            elif kind == "attribute":
                members[node_shape.key] = value


def _parent_and_child(catalog: Catalog, pathid: int) -> _ParentAndChild:
    """Return the last two names of a label path. A document counts as its own parent."""
    info = catalog[pathid]
    return expanded_name(catalog.label(info.parent or DOCUMENT_PATH)), expanded_name(info.label)


def _add_mixed_content(
    members: dict[str, Any], catalog: Catalog, nodes: list[SubtreeNode], depth: int, direct_text: str
) -> None:
    """Give `#text` and `#xml` to an element that has both elements and text.

    Spaces alone count as text where they only part elements, and as indentation where they come before the first too.
    """
    if not direct_text.strip(XML_SPACE):
        kinds = (catalog.label(pathid).kind for _, pathid, _ in nodes)
        first_kind = next(kind for kind in kinds if kind in ("text", "element"))
        if first_kind == "text":
            return
    members["#text"] = text_of(catalog, nodes)
    members["#xml"] = content_markup(catalog, nodes, depth)
