"""Nodes as nested dicts. The catalog decides their shape, so it is the same in every record."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator
from itertools import groupby
from typing import TYPE_CHECKING, Any

from xmlrel.model import PATHID, XML_SPACE, Label, Row
from xmlrel.plan.inference import states_of
from xmlrel.plan.links import DOCUMENTS
from xmlrel.query.origins import Origin
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.reads.contents import SubtreeNode, SubtreeReader, content_markup, text_of
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.xpath.syntax import Expr

if TYPE_CHECKING:
    from xmlrel.query.results import Node

ExpandedName = tuple[str, str, str]
"""A label without its prefix, which means the same in every document and every shard."""
_Step = tuple[str, int, str, bool, bool, bool]
"""A path's kind, depth and key, and whether its nodes go in a list, are dicts, and can hold elements."""


def name_of(label: Label) -> ExpandedName:
    return label.kind, label.uri, label.local


def repeating_children(catalog: Catalog, pathid: int) -> set[ExpandedName]:
    """The elements of which one node on the path may have several. One name under two prefixes may be two."""
    elements = [catalog[child] for child in catalog.children(pathid) if catalog.table(child) == "Element"]
    spellings = Counter(name_of(info.label) for info in elements)
    return {name for info in elements if spellings[name := name_of(info.label)] > 1 or info.nodes > info.parents}


class Nesting:
    """The shape of the nodes on some paths of the whole store's catalog.

    It goes by an element's name and its parent's, so records on different paths agree, as do the levels of a recursion.
    """

    def __init__(self, catalog: Catalog, paths: Collection[int]) -> None:
        self._keys: dict[ExpandedName, dict[ExpandedName, str]] = defaultdict(dict)
        self._lists: set[tuple[ExpandedName, ExpandedName]] = set()
        self._dicts: set[tuple[ExpandedName, ExpandedName]] = set()
        self._branches: set[tuple[ExpandedName, ExpandedName]] = set()
        self._known: dict[Origin, dict[int, _Step]] = defaultdict(dict)
        labels = map(catalog.label, paths)
        self._is_named = len({name_of(label) for label in labels if label.kind == "element"}) > 1
        taken: set[tuple[ExpandedName, str]] = set()
        for pathid in sorted({*paths, *catalog.below(paths)}):
            own = name_of(catalog.label(pathid))
            pair = (name_of(catalog.label(catalog[pathid].parent or 0)), own)
            self._lists.update((own, child) for child in repeating_children(catalog, pathid))
            for label in map(catalog.label, catalog.children(pathid)):
                if label.kind not in ("element", "attribute"):
                    continue
                self._dicts.add(pair)
                if label.kind == "element":
                    self._branches.add(pair)
                if name_of(label) not in self._keys[own]:
                    is_taken = (own, label.step) in taken
                    key = label._replace(prefix="", local=f"{{{label.uri}}}{label.local}") if is_taken else label
                    self._keys[own][name_of(label)] = key.step
                    taken.add((own, label.step))

    def dicts(self, origin: Origin, rows: Iterable[Row]) -> Iterator[dict[str, Any]]:
        catalog, steps = origin.catalog, self._known[origin]
        with origin.snapshot() as snapshot:
            contents, navigator = SubtreeReader(snapshot), Navigator(snapshot)
            for row in rows:
                label = catalog.label(row[PATHID])
                if label.kind == "element" or label.kind == "document":
                    record = {"#name": label.name} if self._is_named and label.name else {}
                    self._fill(record, catalog, steps, row[PATHID], list(contents.under(row)))
                    yield record
                else:
                    yield {label.step if label.kind == "attribute" else "#" + label.kind: navigator.string_value(row)}

    def _step(self, catalog: Catalog, pathid: int) -> _Step:
        label, parent, depth, *_ = catalog[pathid]
        pair = (name_of(catalog.label(parent or 0)), name_of(label))
        key = self._keys[pair[0]].get(pair[1], "")
        return label.kind, depth, key, pair in self._lists, pair in self._dicts, pair in self._branches

    def _fill(
        self, record: dict[str, Any], catalog: Catalog, steps: dict[int, _Step], top: int, events: list[SubtreeNode]
    ) -> None:
        """The innermost open element is in local variables, and those around it are on the stack."""
        step = steps.get(top) or steps.setdefault(top, self._step(catalog, top))
        members, level, start, has_children = record, step[1], 0, False
        texts: list[str] = []
        stack: list[tuple[dict[str, Any], _Step, int, list[str]]] = []
        steps[-1] = ("end", -1, "", False, False, False)
        events.append((0, -1, ""))
        for index, (_, pathid, value) in enumerate(events):
            found = steps.get(pathid) or steps.setdefault(pathid, self._step(catalog, pathid))
            while found[1] <= level:
                content: Any = members
                if stack and not step[4]:
                    content = "".join(texts)
                elif texts:
                    text = "".join(texts)
                    if not has_children:
                        if not step[5] or "\n" not in text or text.strip(XML_SPACE):
                            members["#text"] = text
                    elif text.strip(XML_SPACE) or "\n" not in text:
                        _add_mixed(members, catalog, events[start:index], level, text)
                if not stack:
                    return
                key, is_list = step[2], step[3]
                members, step, start, texts = stack.pop()
                level, has_children = level - 1, True
                if not is_list:
                    members[key] = content
                elif key in members:
                    members[key].append(content)
                else:
                    members[key] = [content]
            kind = found[0]
            if kind == "text":
                texts.append(value)
            elif kind == "element":
                stack.append((members, step, start, texts))
                members, step, level, start, texts, has_children = {}, found, found[1], index + 1, [], False
            elif kind == "attribute":
                members[found[2]] = value


def _add_mixed(members: dict[str, Any], catalog: Catalog, events: list[SubtreeNode], depth: int, own_text: str) -> None:
    """Spaces alone are text where they only part elements, and indentation where they come before the first too."""
    if not own_text.strip(XML_SPACE):
        kinds = (catalog.label(pathid).kind for _, pathid, _ in events)
        if next(kind for kind in kinds if kind in ("text", "element")) == "text":
            return
    members["#text"], members["#xml"] = text_of(catalog, events), content_markup(catalog, events, depth)


def nested_nodes(catalog: Catalog, query: Expr, nodes: Iterable["Node"]) -> Iterator[dict[str, Any]]:
    """The nodes of a query on several files, whose paths together make `catalog`."""
    nesting = Nesting(catalog, states_of(catalog, DOCUMENTS, query))
    for origin, found in groupby(nodes, lambda node: node._origin):
        yield from nesting.dicts(origin, (node._row for node in found))
