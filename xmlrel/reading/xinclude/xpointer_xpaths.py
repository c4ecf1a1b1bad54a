"""Evaluate a pointer's general XPath with lxml, on a tree that is held whole."""

import functools
import re
from typing import Any

from lxml import etree

from xmlrel.reading.parser.declarations import IdAttributes
from xmlrel.reading.xinclude.xpointer import GeneralXPath, PointerError
from xmlrel.reading.xinclude.xpointer_paths import element_ids

_LITERAL_OR_ID_CALL = re.compile(r"""("[^"]*"|'[^']*')|(?<![\w.:$-])id(?=\s*\()""")


class UnincludableError(Exception):
    """A pointer selects an attribute or a namespace node, which no fallback answers (XInclude 1.0, 4.5)."""


def select_by_xpath(root: Any, xpath: GeneralXPath, declared_ids: IdAttributes) -> list[Any]:
    """Return the selected nodes in document order. Text is a string, and the document node is lxml's tree."""
    results: list[tuple[list[Any], float]] = []

    def keep(context: Any, nodes: list[Any], count: float) -> bool:
        results.append((nodes, count))
        return True

    # The tree has no DTD, so libxml2's own id() would find nothing.
    expression = _LITERAL_OR_ID_CALL.sub(lambda match: match[1] or "by-id", xpath.expression)
    functions: Any = {(None, "keep"): keep, (None, "by-id"): _IdFunction(root, declared_ids)}
    # lxml starts from the root element, and leaves the document node out of a result. A predicate starts from the
    # document node, as a pointer must, and the count tells whether that node was selected.
    from_document = f"/self::node()[keep(({expression}), count({expression}))]"
    try:
        etree.XPath(xpath.expression)  # It must be an expression by itself, and not only within the predicate.
        etree.XPath(from_document, namespaces=dict(xpath.namespaces), extensions=functions, regexp=False)(root)
    except etree.XPathError as error:
        raise PointerError(f"is not an XPath 1.0 that selects nodes ({error})") from None
    ((nodes, count),) = results
    if any(isinstance(node, tuple) or getattr(node, "is_attribute", False) for node in nodes):
        raise UnincludableError("selects an attribute or a namespace, which cannot be included")
    return [root.getroottree(), *nodes] if count > len(nodes) else nodes


class _IdFunction:
    """XPath's id() (XPath 1.0, 4.1)."""

    def __init__(self, root: Any, declared_ids: IdAttributes) -> None:
        self._root = root
        self._declared_ids = declared_ids

    def __call__(self, context: Any, *arguments: Any) -> list[Any]:
        if len(arguments) != 1:
            raise etree.XPathEvalError("id() takes one argument")
        items = arguments[0] if isinstance(arguments[0], list) else [arguments[0]]
        text = " ".join(map(_string_value, items))
        ids = re.findall(r"[^ \t\r\n]+", text)
        elements_by_position = dict(self._index[value] for value in ids if value in self._index)
        return [elements_by_position[position] for position in sorted(elements_by_position)]

    @functools.cached_property
    def _index(self) -> dict[str, tuple[int, Any]]:
        """For each ID, the position in the document of the first element that has it, and that element."""
        index: dict[str, tuple[int, Any]] = {}
        for position, element in enumerate(self._root.iter(etree.Element)):
            for value in element_ids(element, self._declared_ids):
                index.setdefault(value, (position, element))
        return index


def _string_value(item: Any) -> str:
    if not etree.iselement(item):
        return str(item)
    if isinstance(item.tag, str):
        return str(item.xpath("string()"))
    return item.text or ""
