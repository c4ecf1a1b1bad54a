"""Keep the base URI and the language of an element that is included elsewhere (XInclude 1.0, 4.5.5 and 4.5.6).

A base is a URI reference, spelt as the documents spell it: nothing is escaped or unescaped until a file is opened.
A relative one is taken from the folder of the document being loaded, or from the top of its archive.
"""

import os
import posixpath
import re
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from xmlrel.model import XML_NAMESPACE
from xmlrel.reading.parser.declarations import IdAttributes
from xmlrel.reading.parser.dtd import is_url, url_to_path

XML_BASE = f"{{{XML_NAMESPACE}}}base"
XML_LANG = f"{{{XML_NAMESPACE}}}lang"


class NodeScope(NamedTuple):
    """What a node inherits from its file and its ancestors."""

    base: str = ""
    is_base_stated: bool = False
    """Whether the base comes from an xml:base, and is not merely the file's location."""
    language: str = ""
    ids: IdAttributes = ()
    """The ID attributes that the file's DTD declares."""

    def within(self, element: Any) -> "NodeScope":
        """Return the scope of an element, given that this is the scope of its parent."""
        scope = self
        if base := element.get(XML_BASE):
            scope = scope._replace(base=resolve_uri(scope.base, base), is_base_stated=True)
        language = element.get(XML_LANG)
        if language is not None:
            scope = scope._replace(language=language)
        return scope


def fix_up(element: Any, *, original: NodeScope, parent: NodeScope, home: str | None) -> None:
    """Give an element the attributes that keep its original scope under a new parent.

    `home` is the file: URI of the folder that relative bases are taken from, if that is on disk.
    """
    if element.get(XML_BASE) is not None:
        element.set(XML_BASE, _reference_between(original.base, parent.base, home))
    elif original.base != parent.base:
        reference = _reference_between(original.base, parent.base, home)
        # Like libxml2, do not mark what comes from a file in the same folder: its relative references still hold.
        if original.is_base_stated or "/" in reference:
            element.set(XML_BASE, reference)
    if original.language.lower() != parent.language.lower():
        element.set(XML_LANG, original.language)


def path_to_uri(path: str) -> str:
    """Return a reference to a file, with only those characters escaped that would be misread."""
    return re.sub(r"[%?#:\\\x00-\x1f\udc80-\udcff]", lambda match: quote(os.fsencode(match[0])), path)


def uri_to_path(uri: str) -> str:
    """Return the path of the file that a reference names. The URL of something remote stays a URL."""
    path = url_to_path(uri)
    return path if is_url(path) else posixpath.normpath(path)


class _Uri(NamedTuple):
    """The components of a URI reference, each with its delimiter."""

    scheme: str
    authority: str
    path: str
    query: str
    fragment: str

    def __str__(self) -> str:
        return "".join(self)

    @property
    def is_relative(self) -> bool:
        return not (self.scheme or self.authority or self.path.startswith("/"))


def _split_uri(uri: str) -> _Uri:
    match = re.fullmatch(r"([A-Za-z][\w+.-]+:)?(//[^/?#]*)?([^?#]*)(\?[^#]*)?(#.*)?", uri, re.DOTALL)
    assert match is not None
    return _Uri(*match.groups(default=""))


def resolve_uri(base: str, reference: str) -> str:
    """Resolve a reference (RFC 3986, 5.2). Unlike `urljoin`, this takes any scheme, and a relative base."""
    parent = _split_uri(base)
    child = _split_uri(re.sub(r"^file:(?![/\\])", "", reference))
    child = child._replace(path=child.path.replace("\\", "/"))
    if child.scheme:
        return str(child)
    if child.authority:
        return parent.scheme + str(child)
    if not child.path:
        return str(parent._replace(query=child.query or parent.query, fragment=child.fragment))
    path = child.path
    if child.is_relative:
        folder = parent.path[: parent.path.rfind("/") + 1]
        if parent.authority and not folder:
            folder = "/"
        path = folder + path
    return str(_Uri(parent.scheme, parent.authority, _without_dots(path), child.query, child.fragment))


def _without_dots(path: str) -> str:
    """Remove the segments `.` and `..` from a path, except each `..` that a relative one begins with."""
    root = "/" if path.startswith("/") else ""
    segments = path.removeprefix(root).split("/")
    if segments[-1] in (".", ".."):
        segments.append("")
    kept: list[str] = []
    for segment in segments:
        if segment == ".." and kept and kept[-1] != "..":
            kept.pop()
        elif segment != "." and not (segment == ".." and root):
            kept.append(segment)
    if not root:
        kept[0] = kept[0].replace(":", "%3A")  # It must not be taken for a scheme.
    return root + "/".join(kept)


def _reference_between(target: str, base: str, home: str | None) -> str:
    """Return a reference that leads from `base` to `target`."""
    destination = _split_uri(target)
    parent = _split_uri(base)
    if destination.scheme or destination.authority:
        return target
    # Only a whole URI leads from a remote base to a file, or from an absolute path to a relative one.
    if parent.scheme or parent.authority or (destination.is_relative and not parent.is_relative):
        return resolve_uri(home, target) if home else target
    if not destination.is_relative:
        return target
    # From a base that has left the home folder, the way back needs that folder's name.
    reference = _relative_reference(target, base)
    if reference is None and home:
        reference = _relative_reference(resolve_uri(home, target), resolve_uri(home, base))
    return reference or target


def _relative_reference(target: str, base: str) -> str | None:
    """Return the relative reference from `base` to `target`, or None if it needs a folder that neither names."""
    destination = _split_uri(target)
    folders = _split_uri(base).path.split("/")[:-1]
    segments = destination.path.split("/")
    while folders and len(segments) > 1 and unquote(folders[0]) == unquote(segments[0]):
        del folders[0], segments[0]
    if ".." in folders:
        return None
    path = "../" * len(folders) + "/".join(segments)
    first_segment = path.partition("/")[0]
    if not first_segment or ":" in first_segment:
        path = "./" + path
    return path + destination.query + destination.fragment
