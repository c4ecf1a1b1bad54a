"""Find stored documents."""

import fnmatch
import itertools
import os
import re
import sqlite3
from collections.abc import Callable, Iterator
from typing import NamedTuple

from xmlrel.errors import StoreError, UsageError, XPathError
from xmlrel.model import DOCUMENT_PATH, Row

Execute = Callable[..., sqlite3.Cursor]


class StoredDocument(NamedTuple):
    docid: int
    name: str
    order: int
    maxorder: int
    elements: int
    source: str | None
    doctype: str | None

    @property
    def row(self) -> Row:
        return (self.order, self.maxorder, DOCUMENT_PATH, self.docid, None, 0, 0)


def select_documents(execute: Execute, where: str = "1", *parameters: object) -> Iterator[StoredDocument]:
    return map(StoredDocument._make, execute(f"SELECT * FROM Document WHERE {where} ORDER BY docid", parameters))


def document_name(execute: Execute, docid: int) -> str:
    return str(execute("SELECT name FROM Document WHERE docid = ?", (docid,)).fetchone()[0])


def with_slashes(path: str) -> str:
    """Document names have `/` between their parts on every system."""
    return path.replace(os.sep, "/")


def candidates(execute: Execute, name: str) -> list[StoredDocument]:
    """The document of that name; failing that, those loaded from that file, or whose names end with it."""
    name = name.encode("utf-8", "backslashreplace").decode()
    ending = "/" + with_slashes(name)
    ways = (
        ("name = ?", name),
        ("name = ?", with_slashes(name)),
        (f"replace(source, '{os.sep}', '/') = ?", with_slashes(os.path.abspath(name))),
        (f"substr(name, -{len(ending)}) = ?", ending),
    )
    for where, value in ways:
        if found := list(itertools.islice(select_documents(execute, where, value), 6)):
            return found
    return []


def find_document(execute: Execute, name: str | None) -> StoredDocument:
    """With None, the store's only document."""
    some = [document.name for document in itertools.islice(select_documents(execute), 6)]
    found = list(itertools.islice(select_documents(execute), 6)) if name is None else candidates(execute, name)
    if len(found) != 1:
        raise not_one_document(name, [document.name for document in found], some)
    return found[0]


def is_glob(name: str) -> bool:
    return any(sign in name for sign in "*?[")


def glob_matcher(glob: str) -> Callable[[str], object]:
    """A test of a document's name. Like a name, a glob may leave out the first folders. `*` matches `/` too."""
    matches = re.compile(fnmatch.translate("*/" + with_slashes(glob).removeprefix("./").lstrip("/"))).match
    return lambda name: matches("/" + name)


def find_documents(execute: Execute, name: str) -> list[StoredDocument]:
    """The document that a name means, or failing that those that it matches as a glob. None at all is an error."""
    if is_glob(name) and not candidates(execute, name):
        matches = glob_matcher(name)
        if found := [document for document in select_documents(execute) if matches(document.name)]:
            return found
    return [find_document(execute, name)]


def named_in_query(execute: Execute, name: str, is_collection: bool) -> list[StoredDocument]:
    """What collection() or doc() gives."""
    try:
        return find_documents(execute, name) if is_collection else [find_document(execute, name)]
    except (StoreError, UsageError) as error:
        raise XPathError(f"{'collection' if is_collection else 'doc'}(): {error}") from None


def not_one_document(name: str | None, found: list[str], some: list[str]) -> StoreError | UsageError:
    def listed(names: list[str]) -> str:
        return ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")

    if not some:
        return StoreError("the store has no documents")
    if name is None:
        return UsageError(f"the store has several documents; name one: {listed(some)}")
    if found:
        return UsageError(f"{name} could be any of: {listed(found)}")
    if is_glob(name):
        return StoreError(f"no document matches {name}; the store has {listed(some)}")
    return StoreError(f"there is no document {name}; the store has {listed(some)}")
