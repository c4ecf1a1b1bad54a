"""Check the names and namespace declarations that an edit would write, and resolve them at a stored node."""

import re
from collections.abc import Mapping
from functools import lru_cache

from lxml import etree

from xmlrel.errors import EditError
from xmlrel.model import NCNAME, XML_NAMESPACE, Label
from xmlrel.query.arguments import checked_string
from xmlrel.storage.file.catalog import Catalog
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.markup import declaration
from xmlrel.storage.reads.neighbours import StoredNode

NamespaceBindings = tuple[tuple[str, str], ...]
"""Pairs of a prefix and its URI, in a form that can be the key of a cache. The default namespace has the prefix ""."""

_QUALIFIED_NAME = f"@?(?:{NCNAME}:)?{NCNAME}"
"""A name with an optional prefix. The user may put @ before that of an attribute."""
_XMLNS_ATTRIBUTE = re.compile(f"@?xmlns(?::(?P<prefix>{NCNAME}))?")
_XMLNS_NAMESPACE = "http://www.w3.org/2000/xmlns/"
_URI_SCHEME = r"[A-Za-z][-+.\w]*:"


def checked_name(name: object) -> str:
    """Return a new name for elements or attributes, or raise an error if no such node could have it."""
    name = checked_string("a name", name)
    if not re.fullmatch(_QUALIFIED_NAME, name) or name.removeprefix("@").startswith("xmlns:"):
        raise EditError(f"{name!r} cannot be the name of an element or attribute")
    return name


def split_name(name: str) -> tuple[str, str]:
    """Return the prefix of a name, which may be empty, and its local part. A leading @ is ignored."""
    prefix, _, local = name.removeprefix("@").rpartition(":")
    return prefix, local


def attribute_label(name: str, namespaces: Mapping[str, str]) -> Label:
    """Return the label of an attribute with this name, where those namespaces are in scope."""
    prefix, local = split_name(name)
    is_declaration = (prefix or local) == "xmlns"
    if not re.fullmatch(_QUALIFIED_NAME, name) or is_declaration:
        raise EditError(f"{name!r} cannot be the name of an attribute")
    uris = {**namespaces, "": "", "xml": XML_NAMESPACE}  # The default namespace does not apply to attributes.
    if prefix not in uris:
        raise undeclared_prefix_error(prefix, "where the attribute would go")
    return Label("attribute", prefix, local, uris[prefix])


def declared_prefix(attribute_name: str) -> str | None:
    """Return the prefix that `xmlns:prefix` declares, the empty string for `xmlns`, and None for any other name."""
    match = _XMLNS_ATTRIBUTE.fullmatch(attribute_name)
    if match is None:
        return None
    return match["prefix"] or ""


@lru_cache(maxsize=64)
def declaration_label(prefix: str, uri: str) -> Label:
    """Return the label of a declaration, or raise an error if Namespaces in XML, sections 2.2 and 3, forbids it."""
    misuses_xmlns = prefix == "xmlns" or uri == _XMLNS_NAMESPACE
    misuses_xml = (prefix == "xml") != (uri == XML_NAMESPACE)
    if misuses_xmlns or misuses_xml:
        raise EditError(f"{declaration(prefix, uri).strip()} is not allowed: xml, xmlns and their URIs are reserved")
    undeclares_default = not prefix and not uri
    if not undeclares_default and not _is_absolute_uri(uri):
        raise EditError(f"a namespace needs an absolute URI, such as urn:books or https://example.org/ns, not {uri!r}")
    return Label("namespace", "", prefix, uri)


def undeclared_prefix_error(prefix: str, place: str, uri: str = "URI") -> EditError:
    """Return the error for a prefix that is not in scope. `place` completes "is not declared ..."."""
    return EditError(
        f"the prefix {prefix} is not declared {place}; "
        f"declare it first: xmlrel set STORE '/*' {uri} --attribute xmlns:{prefix}"
    )


def namespaces_in_scope(navigator: Navigator, node: StoredNode, pathid: int) -> NamespaceBindings:
    """Return the namespaces that are in scope at the node's ancestor, or the node itself, on a path."""
    catalog = navigator.catalog
    if not catalog.declarations:
        return ()
    declaration_paths = navigator.namespaces(node, pathid)
    return tuple((prefix, catalog.label(declared).uri) for prefix, declared in declaration_paths.items())


def child_paths_named(catalog: Catalog, parent_path: int, label: Label) -> list[int]:
    """Return the paths one step below `parent_path` that have the label's kind and expanded name, under any prefix."""
    return [
        child for child in catalog.children(parent_path) if catalog.label(child)._replace(prefix=label.prefix) == label
    ]


def _is_absolute_uri(uri: str) -> bool:
    """Whether lxml accepts a URI as a namespace, and it has a scheme."""
    try:
        etree.Element("probe", nsmap={"probe": uri})
    except ValueError:
        return False
    return re.match(_URI_SCHEME, uri) is not None
