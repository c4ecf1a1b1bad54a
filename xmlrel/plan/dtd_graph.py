"""The schema graph of a DTD. It describes the documents that are valid under it."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from lxml import etree

from xmlrel.errors import LoadError, UsageError
from xmlrel.model import Kind, Label
from xmlrel.plan.graph import closure
from xmlrel.reading.parser.dtd import PARSER_OPTIONS, Resolver, disk_folder, document_url, dtd_url, qualified, shown_url

_ANYWHERE: tuple[Kind, ...] = ("text", "comment", "processing-instruction")


def read_dtd(path: str) -> etree.DTD:
    """Read a DTD and its modules, which must lie in or below its folder."""
    if not os.path.isfile(path):
        raise LoadError(f"{path}: no such file")
    parser = etree.XMLParser(**PARSER_OPTIONS)
    parser.resolvers.add(resolver := Resolver(disk_folder(None), path))
    try:
        root = etree.fromstring(f'<!DOCTYPE _ SYSTEM "{dtd_url(path)}"><_/>', parser, base_url=document_url(""))
    except etree.XMLSyntaxError as error:
        line, column = error.position
        raise LoadError(
            f"{shown_url(error.filename or path)}:{line}:{column}: the DTD is malformed ({error.msg})"
        ) from None
    if resolver.absent:
        raise LoadError(f"{path}: its module {resolver.absent[0]} cannot be read from the DTD's folder")
    dtd: etree.DTD | None = root.getroottree().docinfo.externalDTD
    if dtd is None or not dtd.elements():
        raise LoadError(f"{path}: the DTD declares no elements")
    return dtd


class DtdGraph:
    """A state for each element name and each of its attributes, and one for each other kind of node.

    A DTD does not say which element is the root. Without `root_name`, it is taken to be any that lies under no
    other (or only under those that it can hold), or any of `possible_roots`.
    """

    root = 0
    knows_all_names = False

    def __init__(self, dtd: etree.DTD, root_name: str | None = None, possible_roots: Collection[str] = ()) -> None:
        self._labels = [Label("document")]
        self._children: dict[int, list[int]] = defaultdict(list)
        self._parents: dict[int, list[int]] = defaultdict(list)
        self._required: set[tuple[int, int]] = set()
        self._namespace = self._add(Label("namespace"))
        others = [self._add(Label(kind)) for kind in _ANYWHERE]
        declared = {self._add(Label("element", e.prefix or "", e.name or "")): e for e in dtd.iterelements()}
        by_local = defaultdict(list)  # lxml drops the prefixes in a content model.
        for state in declared:
            by_local[self.label(state).local].append(state)
        named = {s: {c for name in _names(e.content) for c in by_local[name]} for s, e in declared.items()}
        for state, element in declared.items():
            children = declared if element.type == "any" else named[state]
            self._connect(state, [*children, *others] if element.type != "empty" else [])
            self._parents[self._namespace].append(state)
            self._required |= {(state, *by_local[n]) for n in _required(element.content) if len(by_local[n]) == 1}  # type: ignore[misc]
            for attribute in element.iterattributes():
                if qualified(attribute).partition(":")[0] != "xmlns":
                    self._connect(
                        state, [added := self._add(Label("attribute", attribute.prefix or "", attribute.name or ""))]
                    )
                    if attribute.default == "required":
                        self._required.add((state, added))
        roots = self._roots(named, root_name, possible_roots)
        self._connect(self.root, [*roots, *others[1:]])
        if len(roots) == 1:
            self._required.add((self.root, roots[0]))

    def _add(self, label: Label) -> int:
        self._labels.append(label)
        return len(self._labels) - 1

    def _connect(self, parent: int, children: Sequence[int]) -> None:
        self._children[parent] += children
        for child in children:
            self._parents[child].append(parent)

    def _roots(self, named: dict[int, set[int]], root_name: str | None, possible: Collection[str]) -> list[int]:
        if root_name is not None:
            if roots := [state for state in named if self.label(state).name == root_name]:
                return roots
            raise UsageError(f"the DTD declares no element {root_name}")
        below = {state: closure([state], named.__getitem__) for state in named}
        inner = {lower for upper in named for lower in below[upper] if upper not in below[lower]}
        return [state for state in named if state not in inner or self.label(state).name in possible]

    def label(self, state: int) -> Label:
        return self._labels[state]

    def children(self, state: int) -> Sequence[int]:
        return self._children.get(state, ())

    def parents(self, state: int) -> Sequence[int]:
        return self._parents.get(state, ())

    def namespaces(self, state: int) -> Sequence[int]:
        return (self._namespace,)

    def requires(self, parent: int, child: int) -> bool:
        return (parent, child) in self._required


def _parts(group: Any) -> Iterator[Any]:
    """The members of a sequence or choice, which libxml2 holds as a chain of pairs."""
    rest = group
    while rest.type == group.type and (rest is group or rest.occur == "once"):
        yield rest.left
        rest = rest.right
    yield rest


def _names(model: Any) -> set[str]:
    if model is None or model.type == "pcdata":
        return set()
    return {model.name} if model.type == "element" else set().union(*map(_names, _parts(model)))


def _required(model: Any) -> set[str]:
    """The names that every match of a content model has."""
    if model is None or model.type == "pcdata" or model.occur in ("opt", "mult"):
        return set()
    if model.type == "element":
        return {model.name}
    first, *rest = map(_required, _parts(model))
    return first.union(*rest) if model.type == "seq" else first.intersection(*rest)
