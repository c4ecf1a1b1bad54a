"""Tell what a file is from its first bytes."""

import re
from pathlib import PurePosixPath

from xmlrel.reading.text.encoding import marked_encoding

HEAD = 16_384
"""How many bytes the functions here should be given."""

_MAGIC = {
    b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"\xfd7zXZ\0": "xz", b"PK\3\4": "zip", b"PK\5\6": "zip",
    b"\x28\xb5\x2f\xfd": "zstd", b"7z\xbc\xaf": "7z", b"Rar!": "a RAR archive",
    b"%PDF": "a PDF file", b"\x89PNG": "an image", b"\xff\xd8\xff": "an image", b"GIF8": "an image",
    b"SQLite format 3": "an SQLite database", b"\x04\x22\x4d\x18": "an LZ4 file", b"LZIP": "an lzip file",
    b"\x1f\x9d": "a compress (.Z) file", b"\x89LZO": "an lzop file",
}  # fmt: skip
_MISC = re.compile(r"\s+|<\?.*?\?>|<!--.*?-->", re.DOTALL)
_MARKED_UP_TEXT = {".md", ".htm", ".html", ".php", ".vue", ".jsx", ".svelte", ".rst"}
DTD_SUFFIXES = (".dtd", ".ent", ".mod")
_BINARY, _TEXT = "binary data", "text that does not begin with a tag"
UNRECOGNISED = _BINARY, _TEXT, "xml"
"""What a document whose first bytes are damaged may be taken for."""


def sniff(head: bytes) -> str:
    """Return "xml", a container ("gzip", "bzip2", "xz", "zstd", "zip", "7z", "tar"), or words for anything else."""
    if _is_tar(head):
        return "tar"
    for magic, kind in _MAGIC.items():
        if head.startswith(magic):
            return kind
    if head[1:4] == b"\x2a\x4d\x18" and head[0] >> 4 == 5:
        return "zstd"  # A skippable frame, with which pzstd begins.
    text = _text(head)
    if not text.strip() and len(head) < HEAD:
        return "empty"
    at = 0
    while misc := _MISC.match(text, at):
        at = misc.end()
    body = text[at:]
    if re.match(r"<!(ELEMENT|ENTITY|ATTLIST|NOTATION|\[)|%[\w.-]+;", body):
        return "a DTD"
    if re.match(r"<!doctype\s+html|<html[\s>]", body, re.IGNORECASE):
        return "xml" if "xhtml" in text or text.lstrip().startswith("<?xml") else "HTML"
    if body.startswith("<") or not body:
        return "xml"
    if at and text[:at].strip():
        return "xml"  # It began as XML, so the parser can best say what is wrong.
    if _follows_stray_text(body):
        return "xml"
    return "JSON" if body[0] in "{[" else _BINARY if "\0" in body else _TEXT


def _follows_stray_text(text: str) -> bool:
    """Whether a document begins after some padding, a log line or a server's headers."""
    tag = re.search(r"""<(?:(\?xml\s|!DOCTYPE\s)|[^\W\d][\w.:-]*(?:\s*/?>|\s+[\w.:-]+\s*=\s*["']))""", text)
    if not tag or "\0" in text[tag.start() : tag.end() + 1]:
        return False
    before = text[: tag.start()].strip("\0")
    if "\0" in before or "\ufffd" in before:
        return len(before) < 256 and "\0" not in text[tag.start() :].rstrip("\0")
    if before.startswith(("{", "[")):
        return before.rstrip(" \t").endswith("\n")
    return bool(tag[1]) or not re.match(r"<html[\s>]", tag[0], re.IGNORECASE)


def _is_tar(head: bytes) -> bool:
    """The oldest tars, and GNU's volume labels, have no magic word, but every header has a checksum."""
    if head[257:262] == b"ustar" and b"\0" in head[:257] and not marked_encoding(head):
        return True
    checksum = re.fullmatch(rb" *([0-7]+)[\0 ]+", head[148:156])
    if not checksum or b"\0" not in head[:257]:
        return False
    return int(checksum[1], 8) == sum(head[:148] + b" " * 8 + head[156:512])


def is_document(name: str, kind: str, head: bytes) -> bool:
    """Whether a file met in a folder or archive should be loaded.

    One that is named *.xml always should, so that a damaged one is reported and not passed over.
    """
    suffix = _suffix(name)
    if suffix == ".xml":
        return True
    if kind != "xml" or suffix in DTD_SUFFIXES:
        return False
    text = _text(head).lstrip()
    if suffix in _MARKED_UP_TEXT:
        return text.startswith("<?xml") or "http://www.w3.org/1999/xhtml" in text
    return re.match(r"<(\?|!--|!DOCTYPE|[^\W\d][\w.:-]*[\s/>])", text) is not None


def is_named_xml(name: str) -> bool:
    return _suffix(name) == ".xml"


def _suffix(name: str) -> str:
    return PurePosixPath(re.sub(r"\.(gz|bz2|xz|zst|zstd)$", "", name.lower())).suffix


def is_litter(name: str) -> bool:
    """The resource forks that macOS adds to archives and foreign disks, which are named after real files."""
    parts = name.split("/")
    return "__MACOSX" in parts or parts[-1].startswith("._")


def _text(head: bytes) -> str:
    return head.decode(marked_encoding(head) or "utf-8", "replace").lstrip("\ufeff")
