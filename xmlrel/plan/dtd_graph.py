"""The schema graph of a DTD, which describes the documents that are valid under the DTD."""

import os
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from lxml import etree

from xmlrel.errors import LoadError, UsageError
from xmlrel.model import Label
from xmlrel.plan.graph import closure
from xmlrel.reading.parser.dtd import PARSER_OPTIONS, Resolver, document_url, dtd_url, qualified_name, relative_path_of
from xmlrel.reading.sources.boundary import disk_folder


def read_dtd(path: str) -> etree.DTD:
    """Read a DTD and its modules, which must lie in or below its folder."""
    if not os.path.isfile(path):
        raise LoadError(f"{path}: no such file")
    parser = etree.XMLParser(**PARSER_OPTIONS)
    resolver = Resolver(disk_folder(None), path)
    parser.resolvers.add(resolver)
    try:
        root = etree.fromstring(f'<!DOCTYPE _ SYSTEM "{dtd_url(path)}"><_/>', parser, base_url=document_url(""))
    except etree.XMLSyntaxError as error:
        line, column = error.position
        file = relative_path_of(error.filename or path)
        raise LoadError(f"{file}:{line}:{column}: the DTD is malformed ({error.msg})") from None
    if resolver.absent:
        raise LoadError(f"{path}: its module {resolver.absent[0]} cannot be read from the DTD's folder")
    dtd: etree.DTD | None = root.getroottree().docinfo.externalDTD
    if dtd is None or not dtd.elements():
        raise LoadError(f"{path}: the DTD declares no elements")
    return dtd


class DtdGraph:
    """A SchemaGraph with a state for each element name and each of its attributes, and for each other kind of node.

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
        self._namespace = self._add_state(Label("namespace"))
        text = self._add_state(Label("text"))
        comment = self._add_state(Label("comment"))
        instruction = self._add_state(Label("processing-instruction"))

        declarations = {}
        states_by_local_name = defaultdict(list)  # lxml drops the prefixes in a content model.
        for declaration in dtd.iterelements():
            state = self._add_state(Label("element", declaration.prefix or "", declaration.name or ""))
            declarations[state] = declaration
            states_by_local_name[self.label(state).local].append(state)

        named_children: dict[int, set[int]] = {}
        for state, declaration in declarations.items():
            names = _allowed_names(declaration.content)
            named_children[state] = {child for name in names for child in states_by_local_name[name]}
            if declaration.type != "empty":
                elements = declarations if declaration.type == "any" else named_children[state]
                self._connect(state, [*elements, text, comment, instruction])
            for name in _required_names(declaration.content):
                self._require_if_only(state, states_by_local_name[name])
            self._add_attributes(state, declaration)
            self._parents[self._namespace].append(state)

        roots = self._root_elements(named_children, root_name, possible_roots)
        self._connect(self.root, [*roots, comment, instruction])
        self._require_if_only(self.root, roots)

    def _add_state(self, label: Label) -> int:
        self._labels.append(label)
        return len(self._labels) - 1

    def _connect(self, parent: int, children: Sequence[int]) -> None:
        self._children[parent] += children
        for child in children:
            self._parents[child].append(parent)

    def _require_if_only(self, parent: int, candidates: Sequence[int]) -> None:
        """Record that a parent always has one of the candidates, which proves something only if there is just one."""
        if len(candidates) == 1:
            self._required.add((parent, candidates[0]))

    def _add_attributes(self, element: int, declaration: Any) -> None:
        for attribute in declaration.iterattributes():
            first_part, _, _ = qualified_name(attribute).partition(":")
            if first_part == "xmlns":
                continue  # To XPath, a namespace declaration is no attribute.
            state = self._add_state(Label("attribute", attribute.prefix or "", attribute.name or ""))
            self._connect(element, [state])
            if attribute.default == "required":
                self._required.add((element, state))

    def _root_elements(
        self, named_children: dict[int, set[int]], root_name: str | None, possible_roots: Collection[str]
    ) -> list[int]:
        """Return the states that the root element can be in. `named_children` has the children in each model."""
        if root_name is not None:
            if roots := [state for state in named_children if self.label(state).name == root_name]:
                return roots
            raise UsageError(f"the DTD declares no element {root_name}")
        below = {state: closure([state], named_children.__getitem__) for state in named_children}
        inner = set()
        for upper, lowers in below.items():
            inner |= {lower for lower in lowers if upper not in below[lower]}
        return [state for state in named_children if state not in inner or self.label(state).name in possible_roots]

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


def _members(group: Any) -> Iterator[Any]:
    """Yield the members of a sequence or choice in a content model, which libxml2 holds as a chain of pairs."""
    rest = group
    while rest.type == group.type and (rest is group or rest.occur == "once"):
        yield rest.left
        rest = rest.right
    yield rest


def _allowed_names(model: Any) -> set[str]:
    """Return the element names that appear in a content model."""
    if model is None or model.type == "pcdata":
        return set()
    if model.type == "element":
        return {model.name}
    return set().union(*map(_allowed_names, _members(model)))


def _required_names(model: Any) -> set[str]:
    """Return the element names that every match of a content model has."""
    if model is None or model.type == "pcdata" or model.occur in ("opt", "mult"):  # `?` and `*`
        return set()
    if model.type == "element":
        return {model.name}
    first, *rest = map(_required_names, _members(model))
    return first.union(*rest) if model.type == "seq" else first.intersection(*rest)
