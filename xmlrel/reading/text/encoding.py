"""Turn a file in any encoding into UTF-8, so that every later step can work on its bytes."""

import codecs
import re
from collections.abc import Callable

from xmlrel.errors import LoadError
from xmlrel.reading.text.encoding_advice import explain_undecodable, is_mislabelled_utf8, mislabelling_note
from xmlrel.reading.text.encoding_supersets import SUPERSETS, UNDECODABLE, error_handler
from xmlrel.reading.text.positions import TextPosition

RECOVER_HINT = "`recover=True` keeps what is complete"
ENDS_EARLY = f"the file ends early; {RECOVER_HINT}"

_EBCDIC = "cp037"
_SIGNATURES = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (b"\x4c\x6f\xa7\x94", _EBCDIC),  # <?xm
)
_WIDE_FIRST_CHARACTERS = (
    (rb"[<\s]\0\0\0", "utf-32-le"),
    (rb"\0\0\0[<\s]", "utf-32-be"),
    (rb"[<\s]\0", "utf-16-le"),
    (rb"\0[<\s]", "utf-16-be"),
)
"""How a document begins in each wide encoding, when it has no byte-order mark."""
_PADDING_BEFORE_NARROW_TEXT = rb"\0+[^\0>]{3,}+>|\0+<\w>[^\0]"

_ENCODING_DECLARATION = re.compile(r"""\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"'>]+)["']""")
_BEFORE_DECLARATION = re.compile(r"(?:[^<]++|<!--.*?-->|<br ?/?>|</?b>)*+", re.DOTALL)
"""Stray text, comments and a web server's warnings, which may stand before a declaration that `repair` accepts."""
_MAX_DECLARATION_CHARACTERS = 1024
_WIDE_ENCODING_LABEL = r"utf-?(16|32)|ucs-?[24]|iso-10646|unicode$"
_CODECS_BY_ALIAS = {
    "windows-31j": "cp932",
    "x-sjis": "shift_jis",
    "windows-874": "cp874",
    "x-mac-roman": "mac_roman",
    "x-gbk": "gbk",
    "windows-936": "gbk",
    "windows-949": "cp949",
    "windows-950": "cp950",
    "x-euc-jp": "euc_jp",
}

_STANDALONE_BYTES = bytes(range(0x30)) + b"<>"
"""Bytes that are not part of a longer character, in any encoding that has a superset."""
_MULTIBYTE_PARTS = bytes(set(range(256)) - set(_STANDALONE_BYTES))
_MAX_DEFERRED_BYTES = 100_000_000
"""How much may wait to be decoded for lack of a standalone byte."""


class TruncatedInputError(LoadError):
    """A compressed file or an archive ends early. All that it has was read, and none of that is known to be wrong."""


def sniff_encoding(head: bytes) -> str | None:
    """Return the encoding that a file's first bytes reveal without any declaration (XML 1.0, appendix F)."""
    for signature, encoding in _SIGNATURES:
        if head.startswith(signature):
            return encoding
    if head.startswith(b"\0") and re.match(_PADDING_BEFORE_NARROW_TEXT, head):
        return None
    for first_character, encoding in _WIDE_FIRST_CHARACTERS:
        if re.match(first_character, head):
            return encoding
    return None


def declared_encoding(text: str) -> str | None:
    """Return the encoding that is named by the XML declaration at the start of a text, if there is one."""
    declaration = _ENCODING_DECLARATION.match(text)
    return declaration[1].strip() if declaration else None


def codec_name(encoding: str) -> str | None:
    """Return Python's name for a text encoding, or None if Python lacks the encoding."""
    encoding = _CODECS_BY_ALIAS.get(encoding.lower(), encoding)
    try:
        "<".encode(encoding)
    except (LookupError, ValueError):
        return None
    return codecs.lookup(encoding).name


def normalize_line_ends(data: bytes) -> bytes:
    """Turn each line end into a line feed (XML 1.0, 2.11), which libxml2 neglects within the text of an entity."""
    if b"\r" not in data:
        return data
    codec = sniff_encoding(data) or "latin-1"
    try:
        return data.decode(codec).replace("\r\n", "\n").replace("\r", "\n").encode(codec)
    except UnicodeError:  # The parser will say where.
        return data


class Decoder:
    """Reads a file as UTF-8 without a byte-order mark. What was read too far can be put back.

    UTF-8 passes through unchecked, since the parser checks it. So does an encoding that Python lacks,
    which libxml2 may have: `codec` is then None.
    """

    def __init__(
        self,
        head: bytes,
        read: Callable[[int], bytes],
        name: str,
        encoding: str | None,
        *,
        repair: bool = False,
        recover: bool = False,
    ) -> None:
        """`read` gives the file from its start, `head` is a copy of its first bytes, and errors call it `name`.

        `encoding`, if given, overrides what the file says of itself.
        """
        self.name = name
        self.codec = _choose_codec(head, encoding)
        self.is_encoding_forced = encoding is not None
        self.is_truncated = False
        """With `recover`: whether the compressed stream, or the last character, was found to end early."""
        self.replacements = 0
        """With `repair`: how many undecodable sequences became U+FFFD."""
        self.mislabelling_note: str | None = None
        """A reason to think that the file is not in the encoding that it declares."""
        self._read_file = read
        self._repair = repair
        self._recover = recover
        self._decoder = _incremental_decoder(self.codec, repair=repair)
        self._position = TextPosition()
        self._deferred = b""
        """Bytes of the file that are not yet decoded, since they may end in the middle of a character."""
        self._put_back = b""
        self.unread(self.read(len(head)).removeprefix(codecs.BOM_UTF8))

    def read(self, size: int) -> bytes:
        """Return all that was put back, or else about `size` bytes. The result is empty only at the end."""
        if self._put_back:
            data = self._put_back
            self._put_back = b""
            return data
        if self._decoder is None:
            return self._read_raw(size)
        while True:
            data = self._read_raw(max(size, len(self._deferred)))
            text = self._decode(self._decoder, self._whole_characters(data), is_last=not data)
            if text or not data:
                return text.encode("utf-8", "surrogatepass")

    def unread(self, data: bytes) -> None:
        """Put UTF-8 back, to be read next."""
        self._put_back = data + self._put_back

    def _read_raw(self, size: int) -> bytes:
        try:
            return self._read_file(size)
        except TruncatedInputError as error:
            if not self._recover:
                raise TruncatedInputError(f"{error}; {RECOVER_HINT}") from None
            self.is_truncated = True
            return b""

    def _whole_characters(self, new_data: bytes) -> bytes:
        """Defer what may be the start of a superset's character, whose length the labelled encoding would not know."""
        if self.codec not in SUPERSETS:
            return new_data
        data = self._deferred + new_data
        must_flush = not new_data or len(data) > _MAX_DEFERRED_BYTES
        end = len(data) if must_flush else len(data.rstrip(_MULTIBYTE_PARTS))
        self._deferred = data[end:]
        return data[:end]

    def _decode(self, decoder: codecs.IncrementalDecoder, data: bytes, *, is_last: bool) -> str:
        codec = self.codec or ""
        if is_last and self._recover:  # What is left is part of a character, or of text that no tag follows.
            undecoded, _ = decoder.getstate()
            self.is_truncated |= bool(undecoded)
            decoder.errors = "ignore"
        elif codec in SUPERSETS and codec != "ascii":
            self._refuse_mislabelled_utf8(data, codec)
        try:
            text = decoder.decode(data, final=is_last)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                self._position = self._position.after_text(error.object[: error.start].decode(codec, "replace"))
            cause = ENDS_EARLY if is_last else explain_undecodable(codec, data, may_offer_repair=not self._repair)
            raise self._error(cause) from None
        if self._repair and UNDECODABLE in text:
            self._refuse_mislabelled_utf8(data, codec)
            self.replacements += text.count(UNDECODABLE)
            text = text.replace(UNDECODABLE, "\ufffd")
        if not self.mislabelling_note and not self.is_encoding_forced:
            self.mislabelling_note = mislabelling_note(codec, data)
        self._position = self._position.after_text(text)
        return text

    def _refuse_mislabelled_utf8(self, data: bytes, codec: str) -> None:
        if not self.is_encoding_forced and is_mislabelled_utf8(data, codec):
            raise self._error(explain_undecodable(codec, data))

    def _error(self, cause: str) -> LoadError:
        return LoadError.at(self.name, self._position.line, self._position.column, cause)


def _choose_codec(head: bytes, forced_encoding: str | None) -> str | None:
    codec = codec_name(forced_encoding or _detect_encoding(head))
    if codec in ("utf-16", "utf-32"):  # These names leave the byte order open.
        return sniff_encoding(head) or codec
    return codec


def _detect_encoding(head: bytes) -> str:
    """Return a file's encoding, by its first bytes or else by its declaration."""
    sniffed = sniff_encoding(head)
    if sniffed and sniffed != _EBCDIC:  # There are many kinds of EBCDIC, and the declaration says which.
        return sniffed
    text = head.decode(sniffed or "latin-1")
    before = _BEFORE_DECLARATION.match(text)
    start = before.end() if before else 0
    declared = declared_encoding(text[start : start + _MAX_DECLARATION_CHARACTERS])
    # A declaration of UTF-16 that could be read a byte at a time is false: the file was saved again as UTF-8.
    if declared is None or re.match(_WIDE_ENCODING_LABEL, declared.lower()):
        return sniffed or "utf-8"
    return declared


def _incremental_decoder(codec: str | None, *, repair: bool) -> codecs.IncrementalDecoder | None:
    """Return a decoder, or None if the bytes go to the parser as they are."""
    if codec is None or codec == "utf-8":
        return None
    if codec == "iso2022_jp":
        codec = "iso2022_jp_ext"  # It adds half-width kana.
    return codecs.getincrementaldecoder(codec)(error_handler(codec, marks_undecodable=repair))
