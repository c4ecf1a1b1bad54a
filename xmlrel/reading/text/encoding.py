"""Turn a file in any encoding into UTF-8, so that every later step can work on its bytes."""

import codecs
import re
from collections.abc import Callable

from xmlrel.errors import LoadError
from xmlrel.reading.text.encoding_supersets import SUPERSETS, UNREADABLE, WINDOWS_FORMS, error_handler

ENDS_EARLY = "the file ends early; `recover=True` keeps what is complete"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"), (codecs.BOM_UTF32_BE, "utf-32-be"), (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"), (codecs.BOM_UTF16_BE, "utf-16-be"), (b"\x4c\x6f\xa7\x94", "cp037"),
)  # fmt: skip
_UNMARKED = (
    (rb"[<\s]\0\0\0", "utf-32-le"), (rb"\0\0\0[<\s]", "utf-32-be"), (rb"[<\s]\0", "utf-16-le"),
    (rb"\0[<\s]", "utf-16-be"),
)  # fmt: skip
_DECLARED = re.compile(r"""\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"'>]+)["']""")
_BEFORE_DECLARATION = re.compile(r"(?:[^<]++|<!--.*?-->|<br ?/?>|</?b>)*+", re.DOTALL)
_ALIASES = {
    "windows-31j": "cp932", "x-sjis": "shift_jis", "windows-874": "cp874", "x-mac-roman": "mac_roman", "x-gbk": "gbk",
    "windows-936": "gbk", "windows-949": "cp949", "windows-950": "cp950", "x-euc-jp": "euc_jp",
}  # fmt: skip
_NEVER_TRAILING = bytes(range(0x30)) + b"<>"
"""Bytes that are not part of a longer character, in any encoding that has a superset."""
_MAY_TRAIL = bytes(set(range(256)) - set(_NEVER_TRAILING))
_LONGEST_HELD = 100_000_000


class CutShortError(LoadError):
    """Packed input ends early. Every byte that could be unpacked has been read, and none is known to be wrong."""


def marked_encoding(head: bytes) -> str | None:
    """The encoding that the first bytes give away (XML 1.0, appendix F)."""
    marked = (encoding for mark, encoding in _MARKS if head.startswith(mark))
    if found := next(marked, None):
        return found
    if head.startswith(b"\0") and re.match(rb"\0+[^\0>]{3,}+>|\0+<\w>[^\0]", head):  # Only padding before narrow text.
        return None
    return next((encoding for start, encoding in _UNMARKED if re.match(start, head)), None)


def with_line_feeds(data: bytes) -> bytes:
    """Normalise line ends (XML 1.0, 2.11), which libxml2 neglects within the text of an entity."""
    if b"\r" not in data:
        return data
    codec = marked_encoding(data) or "latin-1"
    try:
        return data.decode(codec).replace("\r\n", "\n").replace("\r", "\n").encode(codec)
    except UnicodeError:  # The parser will say where.
        return data


def declared_encoding(text: str) -> str | None:
    declared = _DECLARED.match(text)
    return declared[1].strip() if declared else None


def codec_name(encoding: str) -> str | None:
    """Python's name for a text encoding, if it has the encoding."""
    encoding = _ALIASES.get(encoding.lower(), encoding)
    try:
        "<".encode(encoding)
    except (LookupError, ValueError):
        return None
    return codecs.lookup(encoding).name


class Decoder:
    """A file as UTF-8 without a byte-order mark. What was read too far can be put back.

    UTF-8 passes through unchecked, since the parser checks it. So does an encoding that Python lacks,
    which libxml2 may have: `codec` is then None.
    """

    def __init__(
        self,
        head: bytes,
        read: Callable[[int], bytes],
        name: str,
        encoding: str | None,
        repair: bool = False,
        recover: bool = False,
    ) -> None:
        self._source, self.name = read, name
        self._repair, self._recover = repair, recover
        self.is_cut = False
        """With `recover`: whether the packing, or the last character, was found to end early."""
        self.unreadable = 0
        """With `repair`: how many undecodable sequences became U+FFFD."""
        self.doubt: str | None = None
        """A reason to think that the file's label misleads."""
        self._held = b""
        self.forced = encoding is not None
        self.codec = codec_name(encoding or _encoding_of(head))
        if self.codec in ("utf-16", "utf-32") and (marked := marked_encoding(head)):
            self.codec = marked
        passes = self.codec in ("utf-8", None)
        codec = "iso2022_jp_ext" if self.codec == "iso2022_jp" else self.codec or ""  # It adds half-width kana.
        self._decoder = None if passes else codecs.getincrementaldecoder(codec)(error_handler(codec, repair))
        self._line, self._column = 1, 1
        self._pending = b""
        self.unread(self.read(len(head)).removeprefix(codecs.BOM_UTF8))

    def read(self, size: int) -> bytes:
        """Return about `size` bytes, and none only at the end."""
        if self._pending:
            data, self._pending = self._pending, b""
            return data
        if self._decoder is None:
            return self._read(size)
        while True:
            data = self._read(max(size, len(self._held)))
            text = self._decode(self._decoder, self._whole_characters(data), is_last=not data)
            if text or not data:
                return text.encode("utf-8", "surrogatepass")

    def unread(self, data: bytes) -> None:
        self._pending = data + self._pending

    def _read(self, size: int) -> bytes:
        try:
            return self._source(size)
        except CutShortError as error:
            if not self._recover:
                raise CutShortError(f"{error}; `recover=True` keeps what is complete") from None
            self.is_cut = True
            return b""

    def _whole_characters(self, data: bytes) -> bytes:
        """Hold back what may be the start of a character, whose length the labelled encoding would not know."""
        if self.codec not in SUPERSETS:
            return data
        is_last, data = not data, self._held + data
        end = len(data) if is_last or len(data) > _LONGEST_HELD else len(data.rstrip(_MAY_TRAIL))
        self._held = data[end:]
        return data[:end]

    def _decode(self, decoder: codecs.IncrementalDecoder, data: bytes, is_last: bool) -> str:
        codec = self.codec or ""
        if is_last and self._recover:  # What is left is part of a character, or of text that no tag follows.
            self.is_cut |= bool(decoder.getstate()[0])
            decoder.errors = "ignore"
        elif codec in SUPERSETS and codec != "ascii" and not self.forced and _is_rather_utf8(data, codec):
            raise self._error(misfit(codec, data))
        try:
            text = decoder.decode(data, final=is_last)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                self._count(error.object[: error.start].decode(codec, "replace"))
            raise self._error(ENDS_EARLY if is_last else misfit(codec, data, not self._repair)) from None
        if self._repair and UNREADABLE in text:
            if not self.forced and _is_rather_utf8(data, codec):
                raise self._error(misfit(codec, data))
            self.unreadable += text.count(UNREADABLE)
            text = text.replace(UNREADABLE, "\ufffd")
        if not self.doubt and not self.forced:
            self.doubt = _doubt(codec, data)
        self._count(text)
        return text

    def _error(self, cause: str) -> LoadError:
        return LoadError(f"{self.name}:{self._line}:{self._column}: {cause}")

    def _count(self, text: str) -> None:
        lines = text.count("\n")
        self._line += lines
        self._column = len(text) - text.rfind("\n") if lines else self._column + len(text)


def _doubt(codec: str, data: bytes) -> str | None:
    if codec == "ascii" and not data.isascii():
        return (
            "it is labelled ASCII and has other bytes, which were read as UTF-8 where they fit and else as cp1252; "
            "if they are neither, name the real encoding with `encoding=`"
        )
    if (
        codec in WINDOWS_FORMS
        and not data.isascii()
        and len(data.translate(None, bytes(range(0x80, 0xA0)))) < len(data)
    ):
        real = "utf-8" if _is_utf8(data) else WINDOWS_FORMS[codec]
        return (
            f"it has bytes that its label, {codec.upper()}, makes control characters; "
            f"if they should be letters or punctuation, load it with `encoding={real!r}`"
        )
    return None


def _is_utf8(data: bytes) -> bool:
    """The first and last bytes are not judged, since they may be parts of characters."""
    return "\ufffd" not in data.decode("utf-8", "replace")[3:-1] and not data[3:-3].isascii()


def _is_rather_utf8(data: bytes, codec: str) -> bool:
    """Whether bytes that do not fit their label are UTF-8. A superset would often read those, as nonsense."""
    if data.isascii() or not re.search(rb"[\xe0-\xef][\x80-\xbf]{2}", data) or not _is_utf8(data):
        return False
    return "\ufffd" in data.decode(codec, "replace")


def misfit(codec: str | None, near: bytes, may_repair: bool = False) -> str:
    """The words for bytes that do not fit. Those `near` them decide which option is likely to help."""
    cause = f"these bytes do not fit the encoding{f' {codec.upper()}' if codec else ''}; "
    rename = "name the file's real encoding with `encoding=`"
    if codec != "utf-8":
        if codec and not codec.startswith("utf-") and _is_utf8(near):
            return cause + "they fit UTF-8, so load the file with `encoding='utf-8'`"
        return cause + (f"`repair=True` replaces them with U+FFFD, or {rename}" if may_repair and codec else rename)
    if may_repair and re.search(rb"\xed[\xa0-\xaf][\x80-\xbf]\xed[\xb0-\xbf]", near):
        return cause + "they are UTF-16 surrogates (CESU-8), which `repair=True` joins"
    text = near.decode("utf-8", "surrogateescape")
    strays, good = len(re.findall("[\udc80-\udcff]", text)), len(re.findall("[^\0-\x7f\udc80-\udcff]", text))
    if may_repair and good * 2 >= strays:
        return cause + "the rest does, and `repair=True` reads only the stray bytes as cp1252"
    if not may_repair or len(re.findall("[\udc80-\udcff]{4}", text)) * 16 > strays:  # Not a Latin alphabet.
        return f"{cause}{rename}, such as cp1251, gbk or shift_jis"
    return f"{cause}`repair=True` reads them as cp1252 and keeps the rest; if the file is not Western, {rename}"


def _encoding_of(head: bytes) -> str:
    marked = marked_encoding(head)
    if marked and marked != "cp037":
        return marked
    text = head.decode(marked or "latin-1")
    before = _BEFORE_DECLARATION.match(text)  # `repair` leaves it out.
    declared = declared_encoding(text[before.end() if before else 0 :][:1024])
    # A declaration of UTF-16 that could be read a byte at a time is false: the file was saved again as UTF-8.
    if declared is None or re.match(r"utf-?(16|32)|ucs-?[24]|iso-10646|unicode$", declared.lower()):
        return marked or "utf-8"
    return declared
