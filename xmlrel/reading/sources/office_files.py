"""Decide when office files and e-books, which are zips of XML, are opened."""

import fnmatch
import posixpath
from collections.abc import Iterable

from xmlrel.reading.sources.filetypes import matches_include

OFFICE_SUFFIXES = (
    ".docx", ".docm", ".dotx", ".xlsx", ".xlsm", ".xltx", ".pptx", ".pptm", ".potx", ".vsdx",
    ".odt", ".ods", ".odp", ".odg", ".ott", ".epub",
)  # fmt: skip

_LOCK_FILE_PREFIX = "~$"
"""Word and Excel mark a file as open with a small one whose name begins so."""


def is_office_file(name: str) -> bool:
    """Whether a name is that of an office file or an e-book."""
    return name.lower().endswith(OFFICE_SUFFIXES) and not posixpath.basename(name).startswith(_LOCK_FILE_PREFIX)


def asks_for_office_files(pattern: str) -> bool:
    """Whether a glob asks for office files by their suffix, as `*.docx`, `*.od?` and `*.epub/*.opf` do."""
    for part in pattern.lower().split("/"):
        _, dot, extension = part.rpartition(".")
        is_specific = bool(dot and extension.strip("*?"))
        if is_specific and fnmatch.filter(OFFICE_SUFFIXES, dot + extension):
            return True
    return False


def is_asked_for_by(name: str, patterns: Iterable[str]) -> bool:
    """Whether one of the patterns of `include` names this office file, or something in it."""
    for pattern in patterns:
        parts = pattern.split("/")
        for count, part in enumerate(parts, start=1):
            if asks_for_office_files(part) and matches_include(name, "/".join(parts[:count])):
                return True
    return False
