"""Accept namespace names that are not URIs, such as `urn:my schema`, without accepting anything worse.

libxml2 logs each as an error, and logs only 100 errors that are not fatal. Any later ones must be looked for here.
"""

import re
from collections.abc import Container
from typing import NamedTuple

from lxml import etree

from xmlrel.model import XML_NAMESPACE
from xmlrel.reading.parser.error_log import LOGS_LATE_FATAL_ERROR, MAX_LOGGED_ERRORS, errors_in, is_harmless
from xmlrel.reading.text.patterns import ATTRIBUTE, ENTITY_REFERENCE, PREDEFINED_ENTITIES, TAG, VERBATIM

_TAGS = re.compile(rb"%s|(%s)" % (VERBATIM, TAG), re.DOTALL)
_XML_URI = XML_NAMESPACE.encode()
_XMLNS_URI = b"http://www.w3.org/2000/xmlns/"


class UnloggedError(NamedTuple):
    """An error that is not fatal, with the code and the words that libxml2 would have logged."""

    code: str
    message: str


def find_unlogged_error(root: etree._Element, markup: bytes, entities: Container[str] = ()) -> UnloggedError | None:
    """Look for an error that is not fatal, in a tree and in the markup that was last added to it.

    `entities` are the names that the DTD declares.
    """
    return _error_in_names(root) or _error_in_references(markup, entities) or _error_in_declarations(markup)


def _error_in_names(root: etree._Element) -> UnloggedError | None:
    for element in root.iter("*"):
        attribute_names = element.keys()
        for name in (element.tag, *attribute_names):
            local_name = str(name).rpartition("}")[2]
            if ":" in local_name:
                return UnloggedError("NS_ERR_UNDEFINED_NAMESPACE", f"Namespace prefix of {local_name} is not defined")
        if len(set(attribute_names)) < len(attribute_names):
            return UnloggedError("NS_ERR_ATTRIBUTE_REDEFINED", "Namespaced attribute redefined")
    return None


def _error_in_references(markup: bytes, entities: Container[str]) -> UnloggedError | None:
    for reference in set(ENTITY_REFERENCE.findall(markup)):
        name = reference.decode("utf-8", "replace")
        if name and name not in PREDEFINED_ENTITIES and name not in entities:
            return UnloggedError("ERR_UNDECLARED_ENTITY", f"Entity '{name}' not defined")
    return None


def _error_in_declarations(markup: bytes) -> UnloggedError | None:
    for tag in _TAGS.findall(markup):
        if b"xmlns" not in tag:
            continue
        for name, literal in ATTRIBUTE.findall(tag):
            keyword, _, prefix = name.partition(b":")
            if keyword == b"xmlns" and not _may_bind(prefix, uri=literal[1:-1]):
                declaration = (name + b"=" + literal).decode("utf-8", "replace")
                return UnloggedError("NS_ERR_XML_NAMESPACE", f"{declaration} is not allowed")
    return None


def _may_bind(prefix: bytes, uri: bytes) -> bool:
    """Whether a declaration is allowed (Namespaces in XML 1.0, section 3). The empty prefix is the default one."""
    if prefix == b"xml":
        return uri == _XML_URI
    if prefix == b"xmlns" or uri in (_XML_URI, _XMLNS_URI):
        return False
    return bool(uri) or not prefix


def parse_markup(markup: str) -> etree._Element:
    """Parse markup that has no DTD, and raise XMLSyntaxError for its first error that is not harmless."""
    parser = etree.XMLParser(huge_tree=True, collect_ids=False)
    try:
        return etree.fromstring(markup, parser)
    except etree.XMLSyntaxError:
        errors = errors_in(parser.error_log)
        is_log_full = len(errors) >= MAX_LOGGED_ERRORS
        if not errors or not is_harmless(errors[0]) or (is_log_full and not LOGS_LATE_FATAL_ERROR):
            raise
    for entry in errors:
        if not is_harmless(entry):
            raise etree.XMLSyntaxError(entry.message.strip(), entry.type, entry.line, entry.column)
    root = etree.fromstring(markup, etree.XMLParser(huge_tree=True, collect_ids=False, recover=True))
    unlogged = find_unlogged_error(root, markup.encode()) if is_log_full else None
    if unlogged:
        raise etree.XMLSyntaxError(unlogged.message, 0, errors[-1].line, errors[-1].column)
    return root
