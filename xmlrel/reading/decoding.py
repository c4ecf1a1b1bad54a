"""Turn a file in any encoding into UTF-8, so that every later step can work on its bytes."""

import codecs
import re
from collections.abc import Callable

from xmlrel.errors import LoadError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"), (codecs.BOM_UTF32_BE, "utf-32-be"), (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16-le"), (codecs.BOM_UTF16_BE, "utf-16-be"), (b"\x4c\x6f\xa7\x94", "cp037"),
)  # fmt: skip
_UNMARKED = (
    (rb"[<\s]\0\0\0", "utf-32-le"), (rb"\0\0\0[<\s]", "utf-32-be"), (rb"[<\s]\0", "utf-16-le"),
    (rb"\0[<\s]", "utf-16-be"),
)  # fmt: skip
_DECLARED = re.compile(r"""\s*<\?xml\s[^>]*?encoding\s*=\s*["']([^"'>]+)["']""")
_ALIASES = {"windows-31j": "cp932", "x-sjis": "shift_jis", "windows-874": "cp874", "x-mac-roman": "mac_roman"}


def marked_encoding(head: bytes) -> str | None:
    """The encoding that the first bytes give away (XML 1.0, appendix F)."""
    marked = (encoding for mark, encoding in _MARKS if head.startswith(mark))
    return next(marked, None) or next((encoding for start, encoding in _UNMARKED if re.match(start, head)), None)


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

    def __init__(self, head: bytes, read: Callable[[int], bytes], name: str, encoding: str | None) -> None:
        self._read, self.name = read, name
        self.forced = encoding is not None
        self.codec = codec_name(encoding or _encoding_of(head))
        if self.codec in ("utf-16", "utf-32") and (marked := marked_encoding(head)):
            self.codec = marked
        passes = self.codec in ("utf-8", None)
        self._decoder = None if passes else codecs.getincrementaldecoder(self.codec or "")()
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
            data = self._read(size)
            text = self._decode(self._decoder, data)
            if text or not data:
                return text.encode("utf-8", "surrogatepass")

    def unread(self, data: bytes) -> None:
        self._pending = data + self._pending

    def _decode(self, decoder: codecs.IncrementalDecoder, data: bytes) -> str:
        try:
            text = decoder.decode(data, final=not data)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                self._count(error.object[: error.start].decode(self.codec or "", "replace"))
            raise LoadError(f"{self.name}:{self._line}:{self._column}: {misfit(self.codec)}") from None
        self._count(text)
        return text

    def _count(self, text: str) -> None:
        lines = text.count("\n")
        self._line += lines
        self._column = len(text) - text.rfind("\n") if lines else self._column + len(text)


def misfit(codec: str | None) -> str:
    return (
        f"these bytes do not fit the encoding{f' {codec.upper()}' if codec else ''}; "
        "name the file's real encoding with --encoding, such as --encoding cp1252"
    )


def _encoding_of(head: bytes) -> str:
    marked = marked_encoding(head)
    if marked and marked != "cp037":
        return marked
    declared = declared_encoding(head[:1024].decode(marked or "latin-1"))
    # A declaration of UTF-16 that could be read a byte at a time is false: the file was saved again as UTF-8.
    if declared is None or re.match(r"utf-?(16|32)|ucs-?[24]|iso-10646|unicode$", declared.lower()):
        return marked or "utf-8"
    return declared


class CutShortError(LoadError):
    """Packed input ends early. Every byte that could be unpacked has been read, and none is known to be wrong."""
