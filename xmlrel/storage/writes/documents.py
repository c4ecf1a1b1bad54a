"""Name new documents, and remove stored ones."""

import itertools
import os
from bisect import bisect_left
from collections.abc import Callable, Iterable
from pathlib import PurePath

from xmlrel.errors import LoadError
from xmlrel.model import DOCUMENT_PATH
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.documents import StoredDocument, with_slashes
from xmlrel.storage.writes.paths import PathCounts, delete_range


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


def rename_documents(connection: Connection, names: Iterable[tuple[str, int]]) -> None:
    """Each pair is a new name and the docid that takes it."""
    connection.executemany("UPDATE Document SET name = ? WHERE docid = ?", names)
