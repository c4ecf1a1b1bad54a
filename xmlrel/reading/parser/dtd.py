"""Supply DTDs to the parser from the places that are allowed, and read what they declare."""

import os
import posixpath
import re
from typing import Any, NamedTuple
from urllib.parse import quote, unquote

from lxml import etree

from xmlrel.errors import LoadError
from xmlrel.model import storable
from xmlrel.reading.sources.boundary import MAX_DTD as MAX_DTD
from xmlrel.reading.sources.boundary import Folder as Folder
from xmlrel.reading.sources.boundary import disk_folder as disk_folder
from xmlrel.reading.text.encoding import with_line_feeds

ENTITY_MARK = "xmlrel-external-entity"
"""The target of the instruction that the parser is given for an external entity, which `includes` replaces."""

# The parser sees two made-up folders, so that it can resolve relative names without learning real ones.
# The first lies deep, so that the number of `..` in a name can be told from what it resolves to.
_HEIGHT, _ABOVE = 24, "/._"
_DOCUMENT_FOLDER, _DTD_FOLDER = _ABOVE * _HEIGHT + "/", "/.dtd/"
_ATTLIST = re.compile(r"""<!--.*?(?:-->|\Z)|<!ATTLIST\s+([^\s<]+)((?:[^<>"']|"[^"<]*"|'[^'<]*')*)>""", re.DOTALL)
_ID_DEFINITION = re.compile(r""""[^"]*"|'[^']*'|([^\s"']+)\s+ID\s+#""")
_ENTITY = re.compile(r"""<!--.*?-->|<\?.*?\?>|"[^"]*"|'[^']*'|(<!ENTITY (?:% )?)""", re.DOTALL)
_PARAMETER = re.compile(r"%([^\W\d][-\w.]*);")
_PREDEFINED = ("lt", "gt", "amp", "apos", "quot")

PARSER_OPTIONS: dict[str, Any] = {
    "load_dtd": True, "attribute_defaults": True, "resolve_entities": True, "no_network": True, "huge_tree": True,
    "collect_ids": False,
}  # fmt: skip


def require_entity_guard(name: str) -> None:
    """Before 2.11, libxml2 drops its limit on entities when it is asked to allow long texts and deep trees."""
    if etree.LIBXML_VERSION < (2, 11):
        version = ".".join(map(str, etree.LIBXML_VERSION))
        raise LoadError(
            f"{name}: a DTD is not read with libxml2 {version}, which this lxml uses, because it cannot limit what "
            "entities expand to (2.11 can); install lxml's own build with "
            "`pip install --force-reinstall --only-binary lxml lxml`, "
            "or load without the DTD with `ignore_dtd=True`"
        )


def dtd_url(dtd: str) -> str:
    return _DTD_FOLDER + quote(os.fsencode(os.path.basename(os.path.realpath(dtd))))


def document_url(member: str) -> str:
    return quote(
        os.fsencode(posixpath.normpath(posixpath.join(_DOCUMENT_FOLDER, posixpath.dirname(member), "document")))
    )


class Resolver(etree.Resolver):
    """Answers every request itself, so that libxml2 opens nothing. What it may not read is empty."""

    def __init__(self, folder: Folder, dtd: str | None) -> None:
        super().__init__()
        self.folder = folder
        self.dtd_folder = disk_folder(dtd and os.path.dirname(os.path.realpath(dtd)))
        self.in_body = False
        self.marks_entities = False
        self.files_sought: list[str] = []
        """Where on disk each file was sought, whether or not it was there."""
        self.absent: list[str] = []
        self.refused: list[str] = []
        """What was asked for in the body, where only an external general entity asks."""
        self.files: list[bytes] = []

    def resolve(self, system_url: str | None, public_id: str | None, context: Any) -> Any:
        url = system_url or ""
        path = path_of(url)
        data = None
        if self.in_body and self.marks_entities:
            return self.resolve_string(f"<?{ENTITY_MARK} {quote(os.fsencode(shown_url(path)))}?>", context)
        if self.in_body:
            self.refused.append(shown_url(path))
        elif not is_url(path):
            folder = self.dtd_folder if path.startswith(_DTD_FOLDER) else self.folder
            self.files_sought += filter(None, [folder.on_disk(shown_url(path))])
            data = folder.read(shown_url(path))
        if data is None:
            self.absent.append(shown_url(path))
        elif len(data) > MAX_DTD:
            raise LoadError(f"{shown_url(path)}: a DTD may have at most {MAX_DTD:,} bytes")
        else:
            require_entity_guard(shown_url(path))
            self.files.append(data)
        return self.resolve_string(with_line_feeds(data or b" "), context, base_url=url)

    def notes(self) -> list[str]:
        """Say what was passed over. The words name no document, so that a folder of them gets each note once."""
        return [self._note(path) for path in dict.fromkeys(self.absent)]

    def _note(self, path: str) -> str:
        shown = storable(path)
        what = f"The DTD {'' if path.lower().endswith('.dtd') else 'module '}{shown} was passed over"
        if is_url(path):
            why, cure = "xmlrel never uses the network", "download it and give"
        elif self.folder.is_outside(path):
            why, cure = "it is outside what is being loaded", "load a folder that holds it too, or give"
        else:
            why, cure = "there is no such file", "put it there, or give"
        return f"{what}, as {why}. Any default attributes and IDs in it are missing; {cure} the DTD with `dtd=FILE`."


def path_of(url: str) -> str:
    return unquote(re.sub(r"^file:(//(localhost)?)?", "", url), errors="surrogateescape")


def is_url(path: str) -> bool:
    return re.match(r"[A-Za-z][\w+.-]+:", path) is not None


def shown_url(url: str) -> str:
    """The path from the document's folder, or from the top of its archive."""
    if above := re.match(f"(?:{re.escape(_ABOVE)}){{1,{_HEIGHT}}}/", url):
        return "../" * (_HEIGHT - above[0].count(_ABOVE)) + url[above.end() :]
    return url.removeprefix(_DTD_FOLDER)


class Declarations(NamedTuple):
    """What a DTD says that the parser does not act on by itself."""

    ids: tuple[tuple[str, str], ...] = ()
    """The names of each element and its ID attribute."""
    internal_entities: tuple[tuple[str, str], ...] = ()
    """The name and replacement text of each general entity."""
    external_entities: tuple[tuple[str, str], ...] = ()
    may_declare_namespaces: bool = False
    incomplete_entities: tuple[str, ...] = ()
    """Those whose text lacks that of an undefined parameter entity."""
    undefined_parameters: tuple[str, ...] = ()
    late_parameters: frozenset[str] = frozenset()
    """Parameter entities that are used before they are declared."""
    size: int = 0
    """The bytes in the files that were read."""


def read_declarations(prolog: bytes, resolver: Resolver, url: str) -> Declarations:
    """Read as much as can be read. `prolog` has only an internal subset, and names the root `_`."""
    parser = etree.XMLParser(recover=True, **PARSER_OPTIONS)
    parser.resolvers.add(resolver)
    try:
        root = etree.fromstring(prolog + b"<_/>", parser, base_url=url)
    except etree.XMLSyntaxError:
        return Declarations()
    if root is None or (subset := root.getroottree().docinfo.internalDTD) is None:
        return Declarations()
    text = b"\n".join([prolog, *resolver.files]).replace(b"\0", b"").decode("utf-8", "replace")
    declared = {qualified(element): element for element in subset.iterelements()}
    ids = {
        (name, qualified(attribute))
        for name, element in declared.items()
        for attribute in element.iterattributes()
        if attribute.type == "id"
    }
    # lxml lists attributes only under an element that is declared.
    for name, definitions in _ATTLIST.findall(text):
        ids.update((name, attribute) for attribute in _ID_DEFINITION.findall(definitions) if attribute)
    general, parameters, incomplete = _sort_entities(root.getroottree(), subset)
    undefined, late = set[str](), set[str]()
    if missed := {name for entry in parser.error_log if (name := undefined_entity(entry))}:
        undefined = set(_PARAMETER.findall(text)) - parameters
        late = (missed & parameters) - set(re.findall(r"&([^\s&;]+);", text))
    internal = tuple((each.name, each.content or "") for each in general if each.system_url is None)
    external = tuple((each.name, each.system_url) for each in general if each.system_url is not None)
    declares = "xmlns" in text or any("xmlns" in content for _, content in internal)
    size = sum(map(len, resolver.files))
    return Declarations(
        tuple(sorted(ids)), internal, external, declares, incomplete, tuple(sorted(undefined)), frozenset(late), size
    )


def undefined_entity(entry: etree._LogEntry) -> str | None:
    """The name that a complaint says is undefined. libxml2 uses the same words for both kinds of entity."""
    name = re.search(r"'(.*)'", entry.message) if entry.type_name.endswith("UNDECLARED_ENTITY") else None
    return name[1] if name else None


def _sort_entities(tree: etree._ElementTree, subset: etree.DTD) -> tuple[list[Any], set[str], tuple[str, ...]]:
    """Return the general entities, the names of the parameter entities, and those of the incomplete general ones."""
    entities: list[Any] = subset.entities()
    if not entities:
        return [], set(), ()
    # lxml tells parameter entities from general ones only when it writes the subset out.
    openings = filter(None, _ENTITY.findall(etree.tostring(tree, encoding="unicode")))
    general, incomplete, parameters, whole = [], [], set[str](), set[str]()
    for opening, entity in zip(openings, entities, strict=False):
        is_whole = whole.issuperset(_PARAMETER.findall(entity.orig or ""))
        if "%" in opening:
            parameters.add(entity.name)
            whole.update([entity.name] if is_whole else [])
        elif entity.name not in _PREDEFINED:
            general.append(entity)
            incomplete += [] if is_whole else [entity.name]
    return general, parameters, tuple(incomplete)


def qualified(declaration: Any) -> str:
    """The name of a declared element or attribute as it is written."""
    return f"{declaration.prefix}:{declaration.name}" if declaration.prefix else str(declaration.name)
