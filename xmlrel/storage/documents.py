"""Find, name and remove documents."""

import itertools
import os
import sqlite3
from bisect import bisect_left
from collections.abc import Callable, Iterator
from pathlib import PurePath
from typing import NamedTuple

from xmlrel.errors import LoadError, StoreError, UsageError
from xmlrel.model import DOCUMENT_PATH, Row
from xmlrel.storage.connection import Connection
from xmlrel.storage.paths import PathCounts, delete_range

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


def not_one_document(name: str | None, found: list[str], some: list[str]) -> StoreError | UsageError:
    def listed(names: list[str]) -> str:
        return ", ".join(names[:5]) + (", ..." if len(names) > 5 else "")

    if not some:
        return StoreError("the store has no documents")
    if name is None:
        return UsageError(f"the store has several documents; name one: {listed(some)}")
    if found:
        return UsageError(f"{name} could be any of: {listed(found)}")
    return StoreError(f"there is no document {name}; the store has {listed(some)}")


def choose_name(name: str, suffix: str, origin: str | None, source_of: Callable[[str], str | None]) -> tuple[str, bool]:
    """Return a name for a new document, and whether one of that name exists and would have to be replaced.

    `source_of` gives the file that a stored document came from: "" if it had none, None if the name is free.
    A name that another file has taken is lengthened by the folders above, until it is free or is this file's.
    """
    if not name:
        return _numbered_name(suffix, source_of), False
    path = with_slashes(origin or "")
    folders = list(PurePath(path.removesuffix(name)).parts) if path.endswith("/" + name) else []
    while (other := source_of(name + suffix)) and other != origin and folders and _still_exists(other):
        name = PurePath(folders.pop(), name).as_posix()
    return name + suffix, other is not None


def _numbered_name(suffix: str, source_of: Callable[[str], str | None]) -> str:
    """A free name for a stream, found by doubling and halving, since a store may have a great many."""

    def first_free(suffix: str) -> int:
        def is_free(number: int) -> bool:
            return source_of(f"document-{number}{suffix}") is None

        high = next(1 << power for power in itertools.count() if is_free(1 << power))
        return bisect_left(range(high), True, high // 2 + 1, key=is_free)

    if suffix not in ("", "#1") and source_of(name := f"document-{first_free('#1') - 1}{suffix}") is None:
        return name  # A later document of a stream shares the number of its first.
    return f"document-{first_free(suffix)}{suffix}"


def _still_exists(source: str) -> bool:
    """Whether the file, or the archive that it is in, is there. If not, the new file is taken to be it, moved."""
    return os.path.isfile(source) or any(map(os.path.isfile, PurePath(source).parents))


def name_taken(name: str) -> LoadError:
    return LoadError(f"the store already has a document {name}; --replace replaces it, and --name gives another name")


def remove_document(connection: Connection, document: StoredDocument, counts: PathCounts) -> None:
    delete_range(connection, document.order, document.maxorder, DOCUMENT_PATH, counts)
    counts.add(DOCUMENT_PATH, -1)
    for table in ("Document", "IdAttribute"):
        connection.execute(f"DELETE FROM {table} WHERE docid = ?", (document.docid,))
