"""Decide when office files and e-books, which are zips of XML, are opened."""

import fnmatch
import posixpath
from collections.abc import Iterable

OFFICE_SUFFIXES = (
    ".docx", ".docm", ".dotx", ".xlsx", ".xlsm", ".xltx", ".pptx", ".pptm", ".potx", ".vsdx",
    ".odt", ".ods", ".odp", ".odg", ".ott", ".epub",
)  # fmt: skip


def is_office(name: str) -> bool:
    """Word and Excel mark an open file with a small one whose name begins with `~$`."""
    return name.lower().endswith(OFFICE_SUFFIXES) and not posixpath.basename(name).startswith("~$")


def names_office(pattern: str) -> bool:
    """Whether a pattern asks for such files by their suffix, as `*.docx`, `*.od?` and `*.epub/*.opf` do."""
    suffixes = ["." + part.rpartition(".")[2] for part in pattern.lower().split("/") if "." in part]
    return any(fnmatch.filter(OFFICE_SUFFIXES, suffix) for suffix in suffixes if suffix[1:].strip("*?"))


def is_named_by(name: str, patterns: Iterable[str]) -> bool:
    """Whether one of the patterns names this office file, or something in it."""
    for pattern in patterns:
        parts = pattern.split("/")
        for head in ("/".join(parts[: end + 1]) for end, part in enumerate(parts) if names_office(part)):
            if fnmatch.fnmatchcase("/" + name, "*/" + head):
                return True
    return False
