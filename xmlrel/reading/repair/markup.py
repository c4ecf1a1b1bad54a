"""Mend what is not well formed, and count each kind. Whatever is well formed passes unchanged.

Line ends are always kept, so that the parser's line numbers stay the file's.
"""

import re
from collections import Counter
from collections.abc import Container

from xmlrel.model import NOT_XML_CHARACTER
from xmlrel.reading.repair.entity_names import standard_entity
from xmlrel.reading.text.chunks import LOOSE_TAG, NAME, TAG, VERBATIM
from xmlrel.reading.text.prolog import blank

_CHARACTER, _XML_1_1 = "control character", "XML 1.1 character reference"
_PAIR, _HALF = "surrogate pair", "lone surrogate"
_PREDEFINED = (b"lt", b"gt", b"amp", b"apos", b"quot")
_REPLACEMENT = "\ufffd".encode()

_CONTROL = re.compile(rb"[\x00-\x08\x0b\x0c\x0e-\x1f]|\xef\xbf[\xbe\xbf]")
_NOT_UTF8 = re.compile("([\ud800-\udbff][\udc00-\udfff])|[\ud800-\udfff]")
_SURROGATES = re.compile(rb"((?:\xed[\xa0-\xbf][\x80-\xbf])+)")
_STRAY = re.compile("[\udc80-\udcff]")
_NUMBER = rb"&#(?:0*[0-9]{1,20}|x0*[0-9a-fA-F]{1,20});"
_HIGH = rb"&#(?:0*5[56][0-9]{3}|x0*[dD][89abAB][0-9a-fA-F]{2});"
_REFERENCE = re.compile(rb"%s|((?:%s)*%s)|&(?:(%s);|())" % (VERBATIM, _HIGH, _NUMBER, NAME), re.DOTALL)
# A tag that is only misspelt is left for the parser to refuse. As text, it would lose an element.
_MISSPELT = rb"""<(?:!DOCTYPE|!\[|/%s|%s(?:\s+%s\s*=|[^<>]*/>|\s[^<>]*=\s*["'][^<>]*>))""" % ((NAME,) * 3)
_MARKUP = re.compile(
    rb"(?:[^<\]]++|%s|%s|\](?!\]>))++|(%s)|%s|(<|\]\]>)" % (TAG, VERBATIM, LOOSE_TAG, _MISSPELT), re.DOTALL
)
_DECLARATION = re.compile(rb"(<\?(?i:xml)(?:\s[^<>]*)?\?>)|%s|%s" % (LOOSE_TAG, VERBATIM), re.DOTALL)
_AFTER_ROOT = re.compile(rb"[ \t\r\n]+|%s|(<!DOCTYPE|<%s[\s/>])|(.[^<]*)" % (VERBATIM, NAME), re.DOTALL)


class Mender:
    """Mends one document. `is_utf8` is false where the parser does the decoding, and only references are safe."""

    def __init__(self, counts: Counter[str], is_utf8: bool = True, is_xml_1_1: bool = False) -> None:
        self.counts, self._is_utf8, self._is_xml_1_1 = counts, is_utf8, is_xml_1_1
        self.entities: Container[str] = ()
        """Those that the DTD declares, which come before the standard ones."""

    @property
    def has_replaced_xml_1_1(self) -> bool:
        return _XML_1_1 in self.counts

    def mend(self, chunk: bytes) -> bytes:
        """`chunk` must not begin or end within a tag."""
        if not self._is_utf8 and re.search(rb"[\x0e\x1b]", chunk):  # In a shifted encoding, any byte may be a letter.
            return chunk
        if self._is_utf8:
            chunk = self.markup(self.characters(chunk))
        return _REFERENCE.sub(self._reference, chunk) if b"&" in chunk else chunk

    def characters(self, data: bytes) -> bytes:
        if not self._is_utf8:
            return data
        try:
            data.decode()
        except UnicodeDecodeError:
            pieces = enumerate(_SURROGATES.split(data))
            data = "".join(self._joined(piece) if odd % 2 else self._western(piece) for odd, piece in pieces).encode()
        data, controls = _CONTROL.subn(_REPLACEMENT, data)
        if controls:
            self.counts[_CHARACTER] += controls
        return data

    def markup(self, chunk: bytes) -> bytes:
        return _MARKUP.sub(self._markup, chunk)

    def without_declarations(self, content: bytes) -> bytes:
        """Leave out the declarations of documents that were pasted into an element."""
        return _DECLARATION.sub(self._declaration, content) if re.search(rb"<\?(?i:xml)[\s?]", content) else content

    def _declaration(self, match: re.Match[bytes]) -> bytes:
        if not match[1]:
            return match[0]
        self.counts["misplaced XML declaration"] += 1
        return b"\n" * match[1].count(b"\n")

    def _joined(self, surrogates: bytes) -> str:
        """CESU-8 writes each half of a UTF-16 pair as a character."""
        return _NOT_UTF8.sub(self._surrogate, surrogates.decode("utf-8", "surrogatepass"))

    def _surrogate(self, match: re.Match[str]) -> str:
        self.counts[_PAIR if match[1] else _HALF] += 1
        return match[1].encode("utf-16", "surrogatepass").decode("utf-16") if match[1] else "\ufffd"

    def _western(self, data: bytes) -> str:
        text, strays = _STRAY.subn(_as_cp1252, data.decode("utf-8", "surrogateescape"))
        if strays:
            self.counts["stray byte"] += strays
        return text

    def _markup(self, match: re.Match[bytes]) -> bytes:
        if match[1]:
            self.counts["bare less-than sign"] += match[1].count(b"<") - 1
            return b"<" + match[1][1:].replace(b"<", b"&lt;")
        if match[2]:
            self.counts["bare less-than sign" if match[2] == b"<" else "stray CDATA end"] += 1
            return b"&lt;" if match[2] == b"<" else b"]]&gt;"
        return match[0]

    def _reference(self, match: re.Match[bytes]) -> bytes:
        if match[1]:
            return self._numbers(match[1])
        if match[3] is not None:
            self.counts["bare ampersand"] += 1
            return b"&amp;"
        if match[2] and match[2] not in _PREDEFINED:
            name = match[2].decode("utf-8", "replace")
            if name not in self.entities and (entity := standard_entity(name)):
                self.counts[f"{entity.standard} entity reference"] += 1
                return _as_references(entity.text)
        return match[0]

    def _numbers(self, references: bytes) -> bytes:
        """A run of character references, which never ends between the halves of a pair."""
        numbers = [number.lstrip(b"0") or b"0" for number in references[2:-1].split(b";&#")]
        codes = [int(number[1:], 16) if number.startswith(b"x") else int(number) for number in numbers]
        text = "".join(chr(code) if code <= 0x10FFFF else "\0" for code in codes)
        if not NOT_XML_CHARACTER.search(text):
            return references
        return _as_references(NOT_XML_CHARACTER.sub(self._control, _NOT_UTF8.sub(self._surrogate, text)))

    def _control(self, match: re.Match[str]) -> str:
        self.counts[_XML_1_1 if self._is_xml_1_1 and "\0" < match[0] < " " else _CHARACTER] += 1
        return "\ufffd"


def without_trailing_text(rest: bytes) -> tuple[bytes, bytes]:
    """Blank the text in what follows a root, and return also its first piece. Another element is left to be refused."""
    kept, first = [], b""
    for match in _AFTER_ROOT.finditer(rest):
        if match[1]:
            kept.append(rest[match.start() :])
            break
        kept.append(blank(match[2]) if match[2] else match[0])
        first = first or match[2] or b""
    return b"".join(kept), first


def _as_cp1252(match: re.Match[str]) -> str:
    return bytes([ord(match[0]) - 0xDC00]).decode("cp1252", "replace")


def _as_references(text: str) -> bytes:
    return b"".join(b"&#%d;" % ord(character) for character in text)
