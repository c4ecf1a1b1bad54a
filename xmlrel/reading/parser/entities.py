"""Expand the internal entities that libxml2 would get wrong, and leave the others to it.

libxml2 parses an entity's markup once, without the namespaces in scope at the reference; it turns an entity's
carriage returns into line feeds; and it takes many uses of a short entity for a bomb.

What replaces a reference is allowed only where the reference is, and cannot join with its neighbours to make other
markup. So the parser accepts the result exactly when the original is well formed.
"""

import re
from collections.abc import Iterable, Mapping

from xmlrel.reading.limits import FREE_EXPANSION_BYTES, MAX_EXPANSION_DEPTH, MAX_EXPANSION_FACTOR, MAX_TEXT_BYTES
from xmlrel.reading.parser.error_messages import TOO_MUCH_EXPANSION
from xmlrel.reading.text.patterns import ENTITY_REFERENCE, NAME, REST_OF_TAG, VERBATIM, depth_change

_TAG = rb"<(?![!?])" + REST_OF_TAG
_POSSIBLE_REFERENCE = re.compile(rb"&(%s);" % NAME)
_REFERENCE_IN_CONTENT = re.compile(rb"%s|%s|&(?P<name>%s);" % (VERBATIM, _TAG, NAME), re.DOTALL)
"""Unlike ENTITY_REFERENCE, this skips the references in attribute values too."""
_TOKEN = re.compile(
    rb"<!--.*?-->|<\?.*?\?>|<!\[CDATA\[(?P<cdata>.*?)\]\]>|(?P<tag>%s)"
    rb"|&(?P<name>%s);|&#\w+;|(?P<text>[^<&]+)|(?P<stray>.)" % (_TAG, NAME),
    re.DOTALL,
)
_SHORT_PLAIN_TEXT = re.compile(r"[^&<\t\r\n]{0,256}")
_MAX_BYTES_PER_REFERENCE = 64
"""Short entities are expanded here only in a chunk whose ampersands lie this close together, on average."""
_CONTENT_GUARD = b"<![CDATA[]]>"
"""Adds nothing to an element's content, and is an error anywhere else."""


class EntityError(Exception):
    """An entity reference cannot be expanded."""

    offset = 0
    """Where the reference lies in its chunk."""


class InternalEntities:
    """The internal general entities of one DTD, and what each expands to."""

    def __init__(self, texts: Mapping[str, str], incomplete: Iterable[str] = ()) -> None:
        """`texts` has each replacement text. The `incomplete` entities were built from a module that is absent."""
        self._texts = {name.encode(): text.encode() for name, text in texts.items()}
        self._incomplete = {name.encode() for name in incomplete}
        self._sizes: dict[bytes, int] = {}
        self._expansions: dict[bytes, bytes] = {}
        self.unsafe_names = self._find_unsafe_names()
        """The entities that cannot be left to the parser, and those that use them."""
        self.short_texts: dict[bytes, bytes] = {}
        """What stands for each entity that is a short text without markup."""
        for name, text in texts.items():
            if _SHORT_PLAIN_TEXT.fullmatch(text) and "]]>" not in text and name.encode() not in self.unsafe_names:
                self.short_texts[name.encode()] = _as_inert_text(text)

    def expanded_size(self, name: bytes, enclosing: tuple[bytes, ...] = ()) -> int:
        """Return the bytes that one reference makes the parser read, without expanding it.

        `enclosing` names the entities in whose text the reference stands.
        """
        if name not in self._texts:
            return 0
        if name not in self._sizes:
            if name in self._incomplete:
                raise EntityError(
                    f"the entity &{name.decode()}; uses a parameter entity that is not defined; "
                    "give its whole DTD with `dtd=FILE`"
                )
            if name in enclosing:
                raise EntityError(f"the entity &{name.decode()}; refers to itself")
            if len(enclosing) >= MAX_EXPANSION_DEPTH:
                raise EntityError(f"entities are nested more than {MAX_EXPANSION_DEPTH} deep, which is the limit")
            text = self._texts[name]
            nested_size = sum(self.expanded_size(used, (*enclosing, name)) for used in _referenced_names(text))
            self._sizes[name] = len(text) + nested_size
        return self._sizes[name]

    def expansion(self, name: bytes) -> bytes:
        """Return what stands for a reference in an element's content. Its `expanded_size` must have been accepted."""
        if name not in self._expansions:
            self._expansions[name] = _CONTENT_GUARD + self._expand(name) + _CONTENT_GUARD
        return self._expansions[name]

    def _find_unsafe_names(self) -> set[bytes]:
        users: dict[bytes, list[bytes]] = {}
        for name, text in self._texts.items():
            for used in _referenced_names(text):
                users.setdefault(used, []).append(name)
        pending = [name for name, text in self._texts.items() if b"<" in text or b"\r" in text]
        pending += self._incomplete
        unsafe = set()
        while pending:
            name = pending.pop()
            unsafe.add(name)
            pending += users.pop(name, ())
        return unsafe

    def _expand(self, name: bytes) -> bytes:
        """Rewrite an entity's text, and check that its markup is balanced (XML 1.0, 4.3.2)."""
        parts = []
        depth = 0
        for token in _TOKEN.finditer(self._texts[name]):
            if token.lastgroup == "tag":
                depth += depth_change(token[0])
            if token.lastgroup == "stray" or depth < 0:
                raise _unbalanced_error(name)
            parts.append(self._rewrite(token))
        if depth:
            raise _unbalanced_error(name)
        return b"".join(parts)

    def _rewrite(self, token: re.Match[bytes]) -> bytes:
        """Escape a token's line ends, so that they are not normalised again and the file's lines keep their numbers."""
        match token.lastgroup:
            case "tag":
                return token[0].replace(b"\r", b" ").replace(b"\n", b" ")
            case "text":
                return _escape(rb"[\r\n]", token[0])
            case "cdata":
                return _CONTENT_GUARD + _escape(rb"[\r\n<>&\]]", token["cdata"]) + _CONTENT_GUARD
            case "name" if token["name"] in self.unsafe_names:
                return self.expansion(token["name"])
        return token[0]


class EntityExpander:
    """Expands the references in the chunks of one document, and keeps what they add within the limit."""

    def __init__(
        self, entities: InternalEntities, prolog_size: int, *, is_utf8: bool, may_declare_namespaces: bool
    ) -> None:
        """`prolog_size` counts the DTD's files too, and `may_declare_namespaces` is about the DTD."""
        self._entities = entities
        self._is_utf8 = is_utf8
        self._allowed_bytes = MAX_EXPANSION_FACTOR * prolog_size
        self._added_bytes = 0
        self._has_namespaces = may_declare_namespaces

    def expand(self, chunk: bytes) -> bytes:
        """Return a chunk with its references expanded, or the very same object if none needs to be."""
        entities = self._entities
        if entities.unsafe_names:
            self._allowed_bytes += MAX_EXPANSION_FACTOR * len(chunk)
            self._has_namespaces |= b"xmlns" in chunk
            if not entities.unsafe_names.isdisjoint(_POSSIBLE_REFERENCE.findall(chunk)):
                self._check_limit(chunk)
                chunk = _REFERENCE_IN_CONTENT.sub(self._replace_unsafe, chunk)
        if entities.short_texts and self._is_utf8 and chunk.count(b"&") * _MAX_BYTES_PER_REFERENCE >= len(chunk):
            chunk = ENTITY_REFERENCE.sub(self._replace_short, chunk)
        return chunk

    def _check_limit(self, chunk: bytes) -> None:
        """Count what a chunk's references add, before any is expanded."""
        document_limit = max(self._allowed_bytes, FREE_EXPANSION_BYTES)
        limit = min(document_limit, self._added_bytes + MAX_TEXT_BYTES)
        for match in ENTITY_REFERENCE.finditer(chunk):
            name = match[1]
            if not name or name in self._entities.short_texts:
                continue
            try:
                self._added_bytes += self._entities.expanded_size(name)
                if self._added_bytes > limit:
                    raise EntityError(TOO_MUCH_EXPANSION)
            except EntityError as error:
                error.offset = match.start()
                raise

    def _replace_unsafe(self, match: re.Match[bytes]) -> bytes:
        name = match[1]
        if name not in self._entities.unsafe_names:
            return match[0]
        try:
            expansion = self._entities.expansion(name)
            if self._is_utf8 or expansion.isascii():
                return expansion
            if self._has_namespaces:
                raise EntityError(
                    f"the markup of &{name.decode()}; cannot be given its namespaces in this encoding; "
                    "save the file as UTF-8"
                )
            return match[0]
        except EntityError as error:
            error.offset = match.start()
            raise

    def _replace_short(self, match: re.Match[bytes]) -> bytes:
        text = self._entities.short_texts.get(match[1], match[0])
        # An empty entity still keeps its neighbours apart, unless another reference follows to do that.
        return text if text or match.string.startswith(b"&", match.end()) else match[0]


def _unbalanced_error(name: bytes) -> EntityError:
    return EntityError(f"the entity &{name.decode()}; is not well formed: markup must begin and end within it")


def _referenced_names(text: bytes) -> list[bytes]:
    return [name for name in ENTITY_REFERENCE.findall(text) if name] if b"&" in text else []


def _escape(characters: bytes, text: bytes) -> bytes:
    """Write each ASCII character that a pattern matches as a character reference."""
    return re.sub(characters, lambda match: b"&#%d;" % ord(match[0]), text)


def _as_inert_text(text: str) -> bytes:
    """Write a text so that it can join no markup, and is allowed only where an entity reference is.

    It begins with a character reference, since those are allowed in just the same places.
    """
    if not text:
        return b""
    return b"&#%d;" % ord(text[0]) + _escape(rb"""["'>\]]""", text[1:].encode())
