"""Tell what kind of file something is, from its first bytes and its name."""

import fnmatch
import re
from pathlib import PurePosixPath

from xmlrel.reading.text.encoding import sniff_encoding

HEAD_BYTES = 16_384
"""How much of a file's beginning the functions here should be given."""

_DTD_SUFFIXES = (".dtd", ".ent", ".mod")

COMPRESSION_KINDS = ("gzip", "bzip2", "xz", "zstd")
ARCHIVE_KINDS = ("zip", "7z", "tar")
_BINARY = "binary data"
_PLAIN_TEXT = "text that does not begin with a tag"
DAMAGED_XML_KINDS = (_BINARY, _PLAIN_TEXT, "xml")
"""What a document whose first bytes are damaged may be taken for."""

_KINDS_BY_MAGIC = {
    b"\x1f\x8b": "gzip",
    b"BZh": "bzip2",
    b"\xfd7zXZ\0": "xz",
    b"PK\3\4": "zip",
    b"PK\5\6": "zip",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"7z\xbc\xaf": "7z",
    b"Rar!": "a RAR archive",
    b"%PDF": "a PDF file",
    b"\x89PNG": "an image",
    b"\xff\xd8\xff": "an image",
    b"GIF8": "an image",
    b"SQLite format 3": "an SQLite database",
    b"\x04\x22\x4d\x18": "an LZ4 file",
    b"LZIP": "an lzip file",
    b"\x1f\x9d": "a compress (.Z) file",
    b"\x89LZO": "an lzop file",
}
_ZSTD_SKIPPABLE_FRAMES = tuple(bytes([first]) + b"\x2a\x4d\x18" for first in range(0x50, 0x60))
"""The magic numbers of a frame that holds no data, with which pzstd begins."""

_TAR_HEADER_BYTES = 512
_TAR_CHECKSUM = slice(148, 156)
_TAR_MAGIC = slice(257, 262)

_MISC = re.compile(r"\s+|<\?.*?\?>|<!--.*?-->", re.DOTALL)
_FIRST_MARKUP = r"""<(?:(?P<prolog>\?xml\s|!DOCTYPE\s)|[^\W\d][\w.:-]*(?:\s*/?>|\s+[\w.:-]+\s*=\s*["']))"""
_MAX_BINARY_PREFIX_CHARACTERS = 255
"""How much binary data may stand before a document. A file with more is taken to be of some other format."""
_HTML_LIKE_SUFFIXES = {".md", ".htm", ".html", ".php", ".vue", ".jsx", ".svelte", ".rst"}
"""Files that often begin with a tag, and yet are not XML."""


def sniff(head: bytes) -> str:
    """Return a file's kind: "xml", "empty", one of COMPRESSION_KINDS or ARCHIVE_KINDS, or words for anything else."""
    if _is_tar(head):
        return "tar"
    for magic, kind in _KINDS_BY_MAGIC.items():
        if head.startswith(magic):
            return kind
    if head.startswith(_ZSTD_SKIPPABLE_FRAMES):
        return "zstd"
    text = _decode(head)
    if not text.strip() and len(head) < HEAD_BYTES:
        return "empty"
    return _sniff_text(text)


def _sniff_text(text: str) -> str:
    body_start = 0
    while misc := _MISC.match(text, body_start):
        body_start = misc.end()
    body = text[body_start:]
    if re.match(r"<!(ELEMENT|ENTITY|ATTLIST|NOTATION|\[)|%[\w.-]+;", body):
        return "a DTD"
    if re.match(r"<!doctype\s+html|<html[\s>]", body, re.IGNORECASE):
        return "xml" if "xhtml" in text or text.lstrip().startswith("<?xml") else "HTML"
    if body.startswith("<") or not body:
        return "xml"
    if text[:body_start].strip():
        return "xml"  # It began as XML, so the parser can best say what is wrong.
    if _has_xml_after_stray_text(body):
        return "xml"
    if body.startswith(("{", "[")):
        return "JSON"
    return _BINARY if "\0" in body else _PLAIN_TEXT


def _has_xml_after_stray_text(text: str) -> bool:
    """Whether a document begins after some padding, a log line or a server's headers."""
    markup = re.search(_FIRST_MARKUP, text)
    if not markup or "\0" in text[markup.start() : markup.end() + 1]:
        return False
    before = text[: markup.start()].strip("\0")
    if "\0" in before or "\ufffd" in before:
        is_rest_text = "\0" not in text[markup.start() :].rstrip("\0")
        return len(before) <= _MAX_BINARY_PREFIX_CHARACTERS and is_rest_text
    if before.startswith(("{", "[")):  # It may be a log line, or JSON with markup in a string.
        return before.rstrip(" \t").endswith("\n")
    return bool(markup["prolog"]) or not re.match(r"<html[\s>]", markup[0], re.IGNORECASE)


def _is_tar(head: bytes) -> bool:
    """Whether a file begins with a tar header.

    The oldest tars, and GNU's volume labels, have no magic word, but every header has a checksum.
    """
    if b"\0" not in head[: _TAR_MAGIC.start]:
        return False
    if head[_TAR_MAGIC] == b"ustar" and not sniff_encoding(head):
        return True
    checksum = re.fullmatch(rb" *([0-7]+)[\0 ]+", head[_TAR_CHECKSUM])
    if not checksum:
        return False
    header = bytearray(head[:_TAR_HEADER_BYTES])
    header[_TAR_CHECKSUM] = b" " * 8  # The checksum's own field counts as spaces.
    return int(checksum[1], 8) == sum(header)


def is_document(name: str, kind: str, head: bytes) -> bool:
    """Whether a file that was found in a folder or archive should be loaded.

    One that is named *.xml always should, so that a damaged one is reported and not skipped.
    """
    suffix = _uncompressed_suffix(name)
    if suffix == ".xml":
        return True
    if kind != "xml" or suffix in _DTD_SUFFIXES:
        return False
    text = _decode(head).lstrip()
    if suffix in _HTML_LIKE_SUFFIXES:
        return text.startswith("<?xml") or "http://www.w3.org/1999/xhtml" in text
    return re.match(r"<(\?|!--|!DOCTYPE|[^\W\d][\w.:-]*[\s/>])", text) is not None


def is_named_xml(name: str) -> bool:
    """Whether a name ends in .xml, or in that and the suffix of a compressed file."""
    return _uncompressed_suffix(name) == ".xml"


def is_named_dtd(name: str) -> bool:
    """Whether a name has a suffix that is usual for a DTD or one of its modules."""
    return name.lower().endswith(_DTD_SUFFIXES)


def is_resource_fork(name: str) -> bool:
    """Whether a file is one of those that macOS adds to archives and foreign disks, and names after real files."""
    parts = name.split("/")
    return "__MACOSX" in parts or parts[-1].startswith("._")


def matches_include(name: str, pattern: str) -> bool:
    """Whether a pattern of `include` matches a name, or its end from any slash."""
    return fnmatch.fnmatchcase("/" + name, "*/" + pattern)


def _uncompressed_suffix(name: str) -> str:
    return PurePosixPath(re.sub(r"\.(gz|bz2|xz|zst|zstd)$", "", name.lower())).suffix


def _decode(head: bytes) -> str:
    return head.decode(sniff_encoding(head) or "utf-8", "replace").lstrip("\ufeff")
