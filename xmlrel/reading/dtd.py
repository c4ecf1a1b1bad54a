"""Supply DTDs to the parser from the places that are allowed, and read what they declare."""

import functools
import os
import posixpath
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from lxml import etree

from xmlrel.errors import LoadError

MAX_DTD = 16_000_000
"""The most bytes in a DTD or one of its modules."""

Folder = Callable[[str], bytes | None]
"""Gives the file at a path within a folder or archive, or None."""

# The parser sees two made-up folders, so that it can resolve relative names without learning real ones.
_DOCUMENT_FOLDER, _DTD_FOLDER = "/.document/", "/.dtd/"
_ATTLIST = re.compile(r"""<!--.*?(?:-->|\Z)|<!ATTLIST\s+([^\s<]+)((?:[^<>"']|"[^"<]*"|'[^'<]*')*)>""", re.DOTALL)
_ID_DEFINITION = re.compile(r""""[^"]*"|'[^']*'|([^\s"']+)\s+ID\s+#""")
_INLINED = re.compile(r"[^&<\t\r\n]{0,256}")

PARSER_OPTIONS: dict[str, Any] = {
    "load_dtd": True, "attribute_defaults": True, "resolve_entities": True, "no_network": True, "huge_tree": True,
    "collect_ids": False,
}  # fmt: skip


@functools.lru_cache(maxsize=16)
def disk_folder(top: str | None) -> Folder:
    """The files in and below `top`. A link or `..` that leads out of it finds nothing."""

    def read(path: str) -> bytes | None:
        if top is None:
            return None
        try:
            file = Path(top, path).resolve()
            if not file.is_relative_to(Path(top).resolve()) or not file.is_file():
                return None
            with file.open("rb") as stream:
                return stream.read(MAX_DTD + 1)
        except (OSError, ValueError, RuntimeError):
            return None

    return read


def dtd_url(dtd: str) -> str:
    return _DTD_FOLDER + quote(os.fsencode(os.path.basename(os.path.realpath(dtd))))


def document_url(member: str) -> str:
    return _DOCUMENT_FOLDER + quote(os.fsencode(posixpath.join(posixpath.dirname(member), "document")))


class Resolver(etree.Resolver):
    """Answers every request itself, so that libxml2 opens nothing. What it may not read is empty."""

    def __init__(self, folder: Folder, dtd: str | None) -> None:
        super().__init__()
        self.folder = folder
        self.dtd_folder = disk_folder(dtd and os.path.dirname(os.path.realpath(dtd)))
        self.in_body = False
        self.absent: list[str] = []
        self.refused: list[str] = []
        """What was asked for in the body, where only an external general entity asks."""
        self.files: list[bytes] = []

    def resolve(self, system_url: str | None, public_id: str | None, context: Any) -> Any:
        url = system_url or ""
        path = unquote(re.sub(r"^file:(//(localhost)?)?", "", url), errors="surrogateescape")
        data = None
        if self.in_body:
            self.refused.append(path.removeprefix(_DOCUMENT_FOLDER))
        elif path.startswith(_DTD_FOLDER):
            data = self.dtd_folder(path.removeprefix(_DTD_FOLDER))
        elif not re.match(r"[A-Za-z][\w+.-]+:", path):
            data = self.folder(path.removeprefix(_DOCUMENT_FOLDER))
        if data is None:
            self.absent.append(shown_url(path))
        elif len(data) > MAX_DTD:
            raise LoadError(f"{shown_url(path)}: a DTD may have at most {MAX_DTD:,} bytes")
        else:
            self.files.append(data)
        return self.resolve_string(data or b" ", context, base_url=url)


def shown_url(url: str) -> str:
    return url.removeprefix(_DOCUMENT_FOLDER).removeprefix(_DTD_FOLDER)


class Declarations(NamedTuple):
    """What a DTD says that the parser does not act on by itself."""

    ids: tuple[tuple[str, str], ...] = ()
    """The names of each element and its ID attribute."""
    short_entities: tuple[tuple[bytes, bytes], ...] = ()
    external_entities: tuple[tuple[str, str], ...] = ()
    may_declare_namespaces: bool = False


def parse_prolog(prolog: bytes, resolver: Resolver, url: str) -> list[etree.DTD]:
    """Return the internal and external subsets, as far as they can be read."""
    parser = etree.XMLParser(recover=True, **PARSER_OPTIONS)
    parser.resolvers.add(resolver)
    try:
        root = etree.fromstring(prolog + b"<_/>", parser, base_url=url)
    except etree.XMLSyntaxError:
        return []
    if root is None:
        return []
    info = root.getroottree().docinfo
    return [subset for subset in (info.internalDTD, info.externalDTD) if subset is not None]


def read_declarations(prolog: bytes, resolver: Resolver, url: str) -> Declarations:
    subsets = parse_prolog(prolog, resolver, url)
    text = b"\n".join([prolog, *resolver.files]).decode("utf-8", "replace")
    declared = {qualified(element): element for subset in subsets for element in subset.iterelements()}
    ids = {
        (name, qualified(attribute))
        for name, element in declared.items()
        for attribute in element.iterattributes()
        if attribute.type == "id"
    }
    # lxml lists attributes only under an element that the same subset declares.
    for name, definitions in _ATTLIST.findall(text):
        ids.update((name, attribute) for attribute in _ID_DEFINITION.findall(definitions) if attribute)
    # lxml does not tell parameter entities from general ones, so a name used for both is left to the parser.
    parameters = set(re.findall(r"<!ENTITY\s+%\s+(\S+)", text)) | {"lt", "gt", "amp", "apos", "quot"}
    entities = {entity.name or "": entity for subset in reversed(subsets) for entity in subset.iterentities()}
    short = tuple(
        (name.encode(), re.sub("[\"'>]", lambda match: f"&#{ord(match[0])};", entity.content or "").encode())
        for name, entity in entities.items()
        if name not in parameters and entity.system_url is None and _INLINED.fullmatch(entity.content or "")
    )
    external = tuple((name, entity.system_url) for name, entity in entities.items() if entity.system_url is not None)
    declares = "xmlns" in text or any("xmlns" in (entity.content or "") for entity in entities.values())
    return Declarations(tuple(sorted(ids)), short, external, declares)


def qualified(declaration: Any) -> str:
    """The name of a declared element or attribute as it is written."""
    return f"{declaration.prefix}:{declaration.name}" if declaration.prefix else str(declaration.name)
