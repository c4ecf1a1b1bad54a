"""Accept namespace names that are not URIs, such as `urn:my schema`, without accepting anything worse.

libxml2 logs each as an error, and logs only 100 errors that are not fatal. Past that, they must be looked for here.
"""

import re
from collections.abc import Container

from lxml import etree

from xmlrel.model import XML_NAMESPACE
from xmlrel.reading.parser.error_messages import FULL_LOG, LOGS_LATE_FATAL_ERROR, is_harmless
from xmlrel.reading.text.chunks import ATTRIBUTE, REFERENCE, TAG, VERBATIM

_START_TAG = re.compile(rb"%s|(%s)" % (VERBATIM, TAG), re.DOTALL)
_RESERVED = (XML_NAMESPACE.encode(), b"http://www.w3.org/2000/xmlns/")


def unlogged_error(root: etree._Element, markup: bytes, entities: Container[str] = ()) -> tuple[str, str] | None:
    """libxml2's code and words for an error that is not fatal, in a tree or in the markup last added to it."""
    for element in root.iter("*"):
        names = element.keys()
        for name in (element.tag, *names):
            if ":" in (local := str(name).rpartition("}")[2]):
                return "NS_ERR_UNDEFINED_NAMESPACE", f"Namespace prefix of {local} is not defined"
        if len(set(names)) < len(names):
            return "NS_ERR_ATTRIBUTE_REDEFINED", "Namespaced attribute redefined"
    for reference in set(REFERENCE.findall(markup)) - {b"", b"lt", b"gt", b"amp", b"apos", b"quot"}:
        if (entity := reference.decode("utf-8", "replace")) not in entities:
            return "ERR_UNDECLARED_ENTITY", f"Entity '{entity}' not defined"
    for tag in _START_TAG.findall(markup):
        for key, value in ATTRIBUTE.findall(tag) if b"xmlns" in tag else ():
            if key.partition(b":")[0] == b"xmlns" and not _may_bind(key[6:], value[1:-1]):
                return "NS_ERR_XML_NAMESPACE", f"{(key + b'=' + value).decode('utf-8', 'replace')} is not allowed"
    return None


def _may_bind(prefix: bytes, uri: bytes) -> bool:
    if prefix == b"xml":
        return uri == _RESERVED[0]
    return prefix != b"xmlns" and uri not in _RESERVED and bool(uri or not prefix)


def parse_markup(markup: str) -> etree._Element:
    """Parse markup that has no DTD, and raise XMLSyntaxError for its first fault that is not harmless."""
    parser = etree.XMLParser(huge_tree=True, collect_ids=False)
    try:
        return etree.fromstring(markup, parser)
    except etree.XMLSyntaxError:
        log = [entry for entry in parser.error_log if entry.level > 1]
        if not log or not is_harmless(log[0].type_name) or (len(log) >= FULL_LOG and not LOGS_LATE_FATAL_ERROR):
            raise
    for entry in log:
        if not is_harmless(entry.type_name):
            raise etree.XMLSyntaxError(entry.message.strip(), entry.type, entry.line, entry.column)
    root = etree.fromstring(markup, etree.XMLParser(huge_tree=True, collect_ids=False, recover=True))
    if len(log) >= FULL_LOG and (error := unlogged_error(root, markup.encode())):
        raise etree.XMLSyntaxError(error[1], 0, log[-1].line, log[-1].column)
    return root
