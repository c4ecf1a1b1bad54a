"""Read the declarations of a DTD that xmlrel has to act on itself: ID attributes and entities."""

import re
from typing import Any, NamedTuple

from lxml import etree

from xmlrel.reading.parser.dtd import PARSER_OPTIONS, Resolver, qualified_name
from xmlrel.reading.text.patterns import PREDEFINED_ENTITIES
from xmlrel.reading.text.prolog import as_internal_subset

IdAttributes = tuple[tuple[str, str], ...]
"""The name of each element that has an ID attribute, with that attribute's name. Both are as the DTD writes them."""

# In the first three patterns, the alternatives without a group skip what only looks like the thing that is sought.
_ATTLIST = re.compile(r"""<!--.*?(?:-->|\Z)|<!ATTLIST\s+([^\s<]+)((?:[^<>"']|"[^"<]*"|'[^'<]*')*)>""", re.DOTALL)
_ID_DEFINITION = re.compile(r""""[^"]*"|'[^']*'|([^\s"']+)\s+ID\s+#""")
_ENTITY_OPENING = re.compile(r"""<!--.*?-->|<\?.*?\?>|"[^"]*"|'[^']*'|(<!ENTITY (?:% )?)""", re.DOTALL)
_PARAMETER_REFERENCE = re.compile(r"%([^\W\d][-\w.]*);")
_GENERAL_REFERENCE = r"&([^\s&;]+);"


class Declarations(NamedTuple):
    """What a DTD says that the parser does not act on by itself."""

    ids: IdAttributes = ()
    internal_entities: tuple[tuple[str, str], ...] = ()
    """The name and the replacement text of each internal general entity."""
    external_entities: tuple[tuple[str, str], ...] = ()
    """The name and the URL of each external general entity."""
    may_declare_namespaces: bool = False
    """Whether a default attribute or an entity could add a namespace declaration to the document."""
    incomplete_entities: tuple[str, ...] = ()
    """The general entities whose text lacks that of an undefined parameter entity."""
    undefined_parameters: tuple[str, ...] = ()
    """The parameter entities that are used, and never declared."""
    late_parameters: frozenset[str] = frozenset()
    """The parameter entities that are used before they are declared."""
    size: int = 0
    """The bytes in the files that were read."""

    def entity_names(self) -> set[str]:
        """Return the names of all the general entities."""
        return {name for name, _ in (*self.internal_entities, *self.external_entities)}


class _DeclaredEntities(NamedTuple):
    general: list[Any]
    """lxml's declarations of the general entities."""
    parameter_names: set[str]
    incomplete_names: list[str]


def read_declarations(prolog: bytes, resolver: Resolver, url: str) -> Declarations:
    """Return as much as can be read of the DTD of a prolog. Its faults are left for the document's own parser."""
    parser = etree.XMLParser(recover=True, **PARSER_OPTIONS)
    parser.resolvers.add(resolver)
    prolog = as_internal_subset(prolog)
    try:
        root = etree.fromstring(prolog + b"<_/>", parser, base_url=url)
    except etree.XMLSyntaxError:
        return Declarations()
    subset = None if root is None else root.getroottree().docinfo.internalDTD
    if subset is None:
        return Declarations()

    # Without its NULs, the markup of a file in UTF-16 can be searched like that of any other.
    dtd_text = b"\n".join([prolog, *resolver.contents]).replace(b"\0", b"").decode("utf-8", "replace")
    entities = _classify_entities(root.getroottree(), subset)
    internal = tuple((entity.name, entity.content or "") for entity in entities.general if entity.system_url is None)
    external = tuple((entity.name, entity.system_url) for entity in entities.general if entity.system_url is not None)
    undefined, late = _unresolved_parameters(parser, dtd_text, entities.parameter_names)
    return Declarations(
        ids=_id_attributes(subset, dtd_text),
        internal_entities=internal,
        external_entities=external,
        may_declare_namespaces="xmlns" in dtd_text or any("xmlns" in text for _, text in internal),
        incomplete_entities=tuple(entities.incomplete_names),
        undefined_parameters=tuple(sorted(undefined)),
        late_parameters=frozenset(late),
        size=sum(map(len, resolver.contents)),
    )


def undefined_entity_name(entry: etree._LogEntry) -> str | None:
    """Return the name of the entity that an error says is undefined. libxml2 words it alike for both kinds."""
    if not entry.type_name.endswith("UNDECLARED_ENTITY"):
        return None
    quoted_name = re.search(r"'(.*)'", entry.message)
    return quoted_name[1] if quoted_name else None


def _id_attributes(subset: etree.DTD, dtd_text: str) -> IdAttributes:
    ids = set()
    elements = {qualified_name(element): element for element in subset.iterelements()}
    for element_name, element in elements.items():
        for attribute in element.iterattributes():
            if attribute.type == "id":
                ids.add((element_name, qualified_name(attribute)))
    # lxml lists attributes only under an element that is declared, so the text is searched too.
    for element_name, definitions in _ATTLIST.findall(dtd_text):
        for attribute_name in filter(None, _ID_DEFINITION.findall(definitions)):
            ids.add((element_name, attribute_name))
    return tuple(sorted(ids))


def _classify_entities(tree: etree._ElementTree, subset: etree.DTD) -> _DeclaredEntities:
    """Sort a DTD's entities into general and parameter entities, and find the general ones that are incomplete."""
    found = _DeclaredEntities(general=[], parameter_names=set(), incomplete_names=[])
    entities: list[Any] = subset.entities()
    if not entities:
        return found
    # lxml tells parameter entities from general ones only when it writes the subset out.
    openings = filter(None, _ENTITY_OPENING.findall(etree.tostring(tree, encoding="unicode")))
    complete_parameters: set[str] = set()
    for opening, entity in zip(openings, entities, strict=False):
        is_complete = complete_parameters.issuperset(_PARAMETER_REFERENCE.findall(entity.orig or ""))
        if "%" in opening:
            found.parameter_names.add(entity.name)
            if is_complete:
                complete_parameters.add(entity.name)
        elif entity.name not in PREDEFINED_ENTITIES:
            found.general.append(entity)
            if not is_complete:
                found.incomplete_names.append(entity.name)
    return found


def _unresolved_parameters(parser: etree.XMLParser, dtd_text: str, declared: set[str]) -> tuple[set[str], set[str]]:
    """Return the parameter entities that are never declared, and those that are used before they are."""
    reported = set(filter(None, map(undefined_entity_name, parser.error_log)))
    if not reported:
        return set(), set()
    undefined = set(_PARAMETER_REFERENCE.findall(dtd_text)) - declared
    # If a general entity of the same name is used, the error may be about that one.
    late = (reported & declared) - set(re.findall(_GENERAL_REFERENCE, dtd_text))
    return undefined, late
