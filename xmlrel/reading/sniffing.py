"""Tell what a file is from its first bytes."""

import re
from pathlib import PurePosixPath

from xmlrel.reading.decoding import marked_encoding

HEAD = 16_384
"""How many bytes the functions here should be given."""

_MAGIC = {
    b"\x1f\x8b": "gzip", b"BZh": "bzip2", b"\xfd7zXZ\0": "xz", b"PK\3\4": "zip", b"PK\5\6": "zip",
    b"\x28\xb5\x2f\xfd": "a Zstandard file", b"7z\xbc\xaf": "a 7-Zip archive", b"Rar!": "a RAR archive",
    b"%PDF": "a PDF file", b"\x89PNG": "an image", b"\xff\xd8\xff": "an image", b"GIF8": "an image",
    b"SQLite format 3": "an SQLite database",
}  # fmt: skip
_MISC = re.compile(r"\s+|<\?.*?\?>|<!--.*?-->", re.DOTALL)
_MARKED_UP_TEXT = {".md", ".htm", ".html", ".php", ".vue", ".jsx", ".svelte", ".rst"}
DTD_SUFFIXES = (".dtd", ".ent", ".mod")
UNRECOGNISED = _BINARY, _TEXT = "binary data", "text that does not begin with a tag"


def sniff(head: bytes) -> str:
    """Return "xml", a container ("gzip", "bzip2", "xz", "zip", "tar"), or words for what else the file is."""
    if _is_tar(head):
        return "tar"
    for magic, kind in _MAGIC.items():
        if head.startswith(magic):
            return kind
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
    return "JSON" if body[0] in "{[" else _BINARY if "\0" in body else _TEXT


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
    return PurePosixPath(re.sub(r"\.(gz|bz2|xz)$", "", name.lower())).suffix


def is_litter(name: str) -> bool:
    """The resource forks that macOS adds to archives and foreign disks, which are named after real files."""
    parts = name.split("/")
    return "__MACOSX" in parts or parts[-1].startswith("._")


def _text(head: bytes) -> str:
    return head.decode(marked_encoding(head) or "utf-8", "replace").lstrip("\ufeff")
