"""Write out the entities that libxml2 would get wrong, and leave the others to it.

libxml2 parses an entity's markup once, without the namespaces in scope at the reference; it turns an entity's
carriage returns into line feeds; and it takes many uses of a short entity for a bomb.

What replaces a reference is allowed only where the reference is, and cannot join with its neighbours to make other
markup. So the parser accepts the result exactly when the original is well formed.
"""

import re
from collections.abc import Iterable, Mapping

from xmlrel.reading.parser.error_messages import TOO_MUCH_EXPANSION
from xmlrel.reading.text.chunks import MAX_TEXT, NAME, REFERENCE, VERBATIM

FREE_BYTES, MAX_FACTOR, MAX_NESTING = 1_000_000, 5, 40
"""What entities may add, at first and for each byte read, and how deep they nest. More would admit larger bombs."""
_TAG = rb"""<(?![!?])[^<>"']*+(?:(?:"[^"<]*+"|'[^'<]*+')[^<>"']*+)*+>"""
_NAMED = re.compile(rb"&(%s);" % NAME)
_IN_CONTENT = re.compile(rb"%s|%s|&(%s);" % (VERBATIM, _TAG, NAME), re.DOTALL)
_TOKEN = re.compile(
    rb"<!--.*?-->|<\?.*?\?>|<!\[CDATA\[(?P<cdata>.*?)\]\]>|(?P<tag>%s)|&(?P<name>%s);|&#\w+;|(?P<text>[^<&]+)|(?P<stray>.)"
    % (_TAG, NAME),
    re.DOTALL,
)
_SHORT = re.compile(r"[^&<\t\r\n]{0,256}")
_FENCE = b"<![CDATA[]]>"
"""Adds nothing to an element's content, and is an error anywhere else."""


class EntityError(Exception):
    """The reference at `offset` in the chunk cannot be expanded."""

    offset = 0


class Entities:
    """The internal general entities of one DTD. `incomplete` ones were built from a part of it that is absent."""

    def __init__(self, texts: Mapping[str, str], incomplete: Iterable[str] = ()) -> None:
        self._texts = {name.encode(): text.encode() for name, text in texts.items()}
        self._incomplete = {name.encode() for name in incomplete}
        users: dict[bytes, list[bytes]] = {}
        for name, text in self._texts.items():
            for used in _references(text):
                users.setdefault(used, []).append(name)
        pending = [name for name, text in self._texts.items() if b"<" in text or b"\r" in text] + [*self._incomplete]
        self.delicate: set[bytes] = set()
        """Those that cannot be left to the parser, and those that use them."""
        while pending:
            self.delicate.add(name := pending.pop())
            pending += users.pop(name, ())
        self.short = {
            name.encode(): _as_plain_text(text)
            for name, text in texts.items()
            if _SHORT.fullmatch(text) and "]]>" not in text and name.encode() not in self.delicate
        }
        self._sizes: dict[bytes, int] = {}
        self._contents: dict[bytes, bytes] = {}

    def size(self, name: bytes, within: tuple[bytes, ...] = ()) -> int:
        """The bytes that one reference makes the parser read, found without expanding it."""
        if name not in self._texts:
            return 0
        if name not in self._sizes:
            if name in self._incomplete:
                raise EntityError(
                    f"the entity &{name.decode()}; uses a parameter entity that is not defined; "
                    "give its whole DTD with `dtd=FILE`"
                )
            if name in within:
                raise EntityError(f"the entity &{name.decode()}; refers to itself")
            if len(within) >= MAX_NESTING:
                raise EntityError(f"entities are nested more than {MAX_NESTING} deep, which is the limit")
            text = self._texts[name]
            self._sizes[name] = len(text) + sum(self.size(used, (*within, name)) for used in _references(text))
        return self._sizes[name]

    def content(self, name: bytes) -> bytes:
        """What stands for a reference in an element's content. Its `size` must have been found acceptable."""
        if name not in self._contents:
            self._contents[name] = _FENCE + self._written_out(name) + _FENCE
        return self._contents[name]

    def _written_out(self, name: bytes) -> bytes:
        """Line ends are escaped, so that they are not normalised again and the file's lines keep their numbers."""
        pieces, depth = [], 0
        for token in _TOKEN.finditer(self._texts[name]):
            piece, kind = token[0], token.lastgroup
            if kind == "tag":
                depth += -1 if piece.startswith(b"</") else 0 if piece.endswith(b"/>") else 1
                piece = piece.replace(b"\r", b" ").replace(b"\n", b" ")
            elif kind == "text":
                piece = _escaped(rb"[\r\n]", piece)
            elif kind == "cdata":
                piece = _FENCE + _escaped(rb"[\r\n<>&\]]", token[kind]) + _FENCE
            elif kind == "name" and token[kind] in self.delicate:
                piece = self.content(token[kind])
            if kind == "stray" or depth < 0:
                break
            pieces.append(piece)
        else:
            if not depth:
                return b"".join(pieces)
        # XML 1.0, 4.3.2.
        raise EntityError(f"the entity &{name.decode()}; is not well formed: markup must begin and end within it")


class Expansion:
    """Expands the chunks of one document, and holds what that adds to the limit."""

    def __init__(self, entities: Entities, prolog_size: int, is_utf8: bool, may_declare: bool) -> None:
        self._entities, self._is_utf8 = entities, is_utf8
        self._room = MAX_FACTOR * prolog_size
        self._added = 0
        self._has_namespaces = may_declare

    def expand(self, chunk: bytes) -> bytes:
        entities = self._entities
        if entities.delicate:
            self._room += MAX_FACTOR * len(chunk)
            self._has_namespaces |= b"xmlns" in chunk
            if not entities.delicate.isdisjoint(_NAMED.findall(chunk)):
                self._count(chunk)
                chunk = _IN_CONTENT.sub(self._content, chunk)
        if entities.short and self._is_utf8 and chunk.count(b"&") * 64 >= len(chunk):
            chunk = REFERENCE.sub(self._short, chunk)
        return chunk

    def _count(self, chunk: bytes) -> None:
        limit = min(max(self._room, FREE_BYTES), self._added + MAX_TEXT)
        for match in REFERENCE.finditer(chunk):
            if match[1] and match[1] not in self._entities.short:
                try:
                    self._added += self._entities.size(match[1])
                    if self._added > limit:
                        raise EntityError(TOO_MUCH_EXPANSION)
                except EntityError as error:
                    error.offset = match.start()
                    raise

    def _content(self, match: re.Match[bytes]) -> bytes:
        if match[1] not in self._entities.delicate:
            return match[0]
        try:
            content = self._entities.content(match[1])
            if self._is_utf8 or content.isascii():
                return content
            if self._has_namespaces:
                raise EntityError(
                    f"the markup of &{match[1].decode()}; cannot be given its namespaces in this encoding; "
                    "save the file as UTF-8"
                )
            return match[0]
        except EntityError as error:
            error.offset = match.start()
            raise

    def _short(self, match: re.Match[bytes]) -> bytes:
        text = self._entities.short.get(match[1], match[0])
        # An empty entity still keeps its neighbours apart, unless another reference follows to do that.
        return text if text or match.string.startswith(b"&", match.end()) else match[0]


def _references(text: bytes) -> list[bytes]:
    return [name for name in REFERENCE.findall(text) if name] if b"&" in text else []


def _escaped(pattern: bytes, text: bytes) -> bytes:
    return re.sub(pattern, lambda match: b"&#%d;" % ord(match[0]), text)


def _as_plain_text(text: str) -> bytes:
    """It begins with a character reference, which is allowed in just the places where an entity's is."""
    return b"&#%d;" % ord(text[0]) + _escaped(rb"""["'>\]]""", text[1:].encode()) if text else b""
