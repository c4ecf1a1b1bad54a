"""Repair characters, references and markup that are not well formed, and count each kind of repair.

Whatever is well formed passes unchanged. Line ends are always kept, so that the parser's line numbers stay the file's.
"""

import re
import sys
from collections import Counter
from collections.abc import Container

from xmlrel.model import NOT_XML_CHARACTER
from xmlrel.reading.repair.entity_names import standard_entity
from xmlrel.reading.text.patterns import FORBIDDEN_CHARACTER, LOOSE_TAG, NAME, PREDEFINED_ENTITIES, TAG, VERBATIM
from xmlrel.reading.text.prolog import blank_out

# The kinds of repair that are counted in more than one place.
_CONTROL_CHARACTER = "control character"
_XML_1_1_REFERENCE = "XML 1.1 character reference"
_BARE_LESS_THAN = "bare less-than sign"

_REPLACEMENT_CHARACTER = "\ufffd"
_PREDEFINED_NAMES = tuple(name.encode() for name in PREDEFINED_ENTITIES)

_FORBIDDEN_CHARACTER = re.compile(FORBIDDEN_CHARACTER)
_SHIFT_OR_ESCAPE = rb"[\x0e\x1b]"
_SURROGATE = re.compile("(?P<pair>[\ud800-\udbff][\udc00-\udfff])|[\ud800-\udfff]")
_ENCODED_SURROGATES = re.compile(rb"((?:\xed[\xa0-\xbf][\x80-\xbf])+)")
"""A run of UTF-16 surrogates, each written in UTF-8 as if it were a character. CESU-8 does that."""
_ESCAPED_BYTE = re.compile("[\udc80-\udcff]")
"""What the error handler `surrogateescape` makes of a byte that is not UTF-8."""

_CHARACTER_REFERENCE = rb"&#(?:0*[0-9]{1,20}|x0*[0-9a-fA-F]{1,20});"
_HIGH_SURROGATE_REFERENCE = rb"&#(?:0*5[56][0-9]{3}|x0*[dD][89abAB][0-9a-fA-F]{2});"
_AMPERSAND = re.compile(
    rb"%s|(?P<characters>(?:%s)*%s)|&(?:(?P<entity>%s);|(?P<bare>))"
    % (VERBATIM, _HIGH_SURROGATE_REFERENCE, _CHARACTER_REFERENCE, NAME),
    re.DOTALL,
)

_WELL_FORMED_RUN = rb"(?:[^<\]]++|%s|%s|\](?!\]>))++" % (TAG, VERBATIM)
_MISSPELT_TAG = rb"""<(?:!DOCTYPE|!\[|/%s|%s(?:\s+%s\s*=|[^<>]*/>|\s[^<>]*=\s*["'][^<>]*>))""" % (NAME, NAME, NAME)
"""What was surely meant as a tag. It is left for the parser to refuse, since as text it would lose an element."""
_MARKUP = re.compile(
    rb"%s|(?P<loose_tag>%s)|%s|(?P<stray><|\]\]>)" % (_WELL_FORMED_RUN, LOOSE_TAG, _MISSPELT_TAG), re.DOTALL
)

_DECLARATION = re.compile(rb"(?P<declaration><\?(?i:xml)(?:\s[^<>]*)?\?>)|%s|%s" % (LOOSE_TAG, VERBATIM), re.DOTALL)
_EPILOG_TOKEN = re.compile(
    rb"[ \t\r\n]+|%s|(?P<document><!DOCTYPE|<%s[\s/>])|(?P<text>.[^<]*)" % (VERBATIM, NAME), re.DOTALL
)


class MarkupRepairer:
    """Repairs the chunks of one document, and adds each repair to `counts`."""

    def __init__(self, counts: Counter[str], *, is_utf8: bool = True, is_xml_1_1: bool = False) -> None:
        """`is_utf8` is false where the parser does the decoding. Only references can then be repaired safely."""
        self._counts = counts
        self._is_utf8 = is_utf8
        self._is_xml_1_1 = is_xml_1_1
        self.declared_entities: Container[str] = ()
        """The entities that the DTD declares. They take precedence over the standard ones."""

    @property
    def has_replaced_xml_1_1(self) -> bool:
        """Whether a reference that only XML 1.1 allows has been replaced."""
        return _XML_1_1_REFERENCE in self._counts

    def repair(self, chunk: bytes) -> bytes:
        """Repair a chunk's characters, markup and references. It must not begin or end within a tag."""
        if self._is_utf8:
            chunk = self.escape_stray_markup(self.repair_characters(chunk))
        elif re.search(_SHIFT_OR_ESCAPE, chunk):  # In an encoding with shift states, any byte may be a letter.
            return chunk
        return _AMPERSAND.sub(self._repair_ampersand, chunk) if b"&" in chunk else chunk

    def repair_characters(self, data: bytes) -> bytes:
        """Return valid UTF-8 that has only the characters that XML allows."""
        if not self._is_utf8:
            return data
        try:
            data.decode()
        except UnicodeDecodeError:
            data = self._decode_invalid_utf8(data).encode()
        data, replaced = _FORBIDDEN_CHARACTER.subn(_REPLACEMENT_CHARACTER.encode(), data)
        if replaced:
            self._counts[_CONTROL_CHARACTER] += replaced
        return data

    def escape_stray_markup(self, chunk: bytes) -> bytes:
        """Escape each `<` that begins no markup, and each `]]>` that ends none."""
        return _MARKUP.sub(self._escape_markup, chunk)

    def remove_declarations(self, content: bytes) -> bytes:
        """Remove the XML declarations of documents that were pasted into an element."""
        if not re.search(rb"<\?(?i:xml)[\s?]", content):
            return content
        return _DECLARATION.sub(self._remove_declaration, content)

    def _remove_declaration(self, match: re.Match[bytes]) -> bytes:
        if not match["declaration"]:
            return match[0]
        self._counts["misplaced XML declaration"] += 1
        return b"\n" * match[0].count(b"\n")

    def _decode_invalid_utf8(self, data: bytes) -> str:
        """Join the surrogate pairs of CESU-8, and read any other bytes that are not UTF-8 as cp1252."""
        first, *rest = _ENCODED_SURROGATES.split(data)
        texts = [self._decode_with_cp1252(first)]
        for surrogates, following in zip(rest[::2], rest[1::2], strict=True):
            texts.append(self._join_surrogates(surrogates.decode("utf-8", "surrogatepass")))
            texts.append(self._decode_with_cp1252(following))
        return "".join(texts)

    def _decode_with_cp1252(self, data: bytes) -> str:
        text, stray_bytes = _ESCAPED_BYTE.subn(_escaped_byte_as_cp1252, data.decode("utf-8", "surrogateescape"))
        if stray_bytes:
            self._counts["stray byte"] += stray_bytes
        return text

    def _join_surrogates(self, text: str) -> str:
        """Turn each pair of surrogates into its character, and each lone one into U+FFFD."""
        return _SURROGATE.sub(self._replace_surrogate, text)

    def _replace_surrogate(self, match: re.Match[str]) -> str:
        if match["pair"]:
            self._counts["surrogate pair"] += 1
            return match[0].encode("utf-16", "surrogatepass").decode("utf-16")
        self._counts["lone surrogate"] += 1
        return _REPLACEMENT_CHARACTER

    def _escape_markup(self, match: re.Match[bytes]) -> bytes:
        loose_tag, stray = match.groups()
        if loose_tag:
            after_opening = loose_tag[1:]
            self._counts[_BARE_LESS_THAN] += after_opening.count(b"<")
            return b"<" + after_opening.replace(b"<", b"&lt;")
        if stray == b"<":
            self._counts[_BARE_LESS_THAN] += 1
            return b"&lt;"
        if stray:
            self._counts["stray CDATA end"] += 1
            return b"]]&gt;"
        return match[0]

    def _repair_ampersand(self, match: re.Match[bytes]) -> bytes:
        character_references, entity_name, bare = match.groups()
        if character_references:
            return self._repair_character_references(character_references)
        if bare is not None:
            self._counts["bare ampersand"] += 1
            return b"&amp;"
        if entity_name and entity_name not in _PREDEFINED_NAMES:
            name = entity_name.decode("utf-8", "replace")
            entity = None if name in self.declared_entities else standard_entity(name)
            if entity:
                self._counts[f"{entity.standard} entity reference"] += 1
                return _as_character_references(entity.text)
        return match[0]

    def _repair_character_references(self, references: bytes) -> bytes:
        """Repair a run of character references, which never ends between the halves of a surrogate pair."""
        text = ""
        for number in references.removeprefix(b"&#").removesuffix(b";").split(b";&#"):
            # int() refuses a very long decimal number, even if most of it is leading zeros.
            code = int(number[1:], 16) if number.startswith(b"x") else int(number.lstrip(b"0") or b"0")
            text += chr(code) if code <= sys.maxunicode else "\0"
        if not NOT_XML_CHARACTER.search(text):
            return references
        repaired = NOT_XML_CHARACTER.sub(self._replace_control, self._join_surrogates(text))
        return _as_character_references(repaired)

    def _replace_control(self, match: re.Match[str]) -> str:
        is_allowed_by_xml_1_1 = self._is_xml_1_1 and "\0" < match[0] < " "
        self._counts[_XML_1_1_REFERENCE if is_allowed_by_xml_1_1 else _CONTROL_CHARACTER] += 1
        return _REPLACEMENT_CHARACTER


def blank_trailing_text(epilog: bytes) -> tuple[bytes, bytes]:
    """Blank out the text in what follows a root element. Return the result, and the first text that there was.

    Another document is left as it is, for the parser to refuse.
    """
    parts = []
    first_text = b""
    for token in _EPILOG_TOKEN.finditer(epilog):
        if token["document"]:
            parts.append(epilog[token.start() :])
            break
        if text := token["text"]:
            parts.append(blank_out(text))
            first_text = first_text or text
        else:
            parts.append(token[0])
    return b"".join(parts), first_text


def _escaped_byte_as_cp1252(match: re.Match[str]) -> str:
    return match[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace")


def _as_character_references(text: str) -> bytes:
    return b"".join(b"&#%d;" % ord(character) for character in text)
