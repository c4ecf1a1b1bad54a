"""Name new documents, and remove stored ones."""

import itertools
import os
from bisect import bisect_left
from collections.abc import Callable, Mapping
from pathlib import PurePath

from xmlrel.errors import LoadError
from xmlrel.model import DOCUMENT_PATH
from xmlrel.reading.sync.leftovers import LoadedFile
from xmlrel.shredding.messages import DocumentStart
from xmlrel.storage import fulltext_layout, layout
from xmlrel.storage.file.connection import Connection
from xmlrel.storage.reads.documents import StoredDocument, with_slashes
from xmlrel.storage.writes.path_counts import PathCounts, delete_range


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


class DocumentNamer:
    """Names the documents of one load, and remembers what became of each name."""

    def __init__(self, replace: bool = False, renewed: Mapping[str, str] | None = None, is_named: bool = False) -> None:
        """`renewed` has the origins whose documents a sync replaces, with the name that those keep.

        With `replace`, a name that the user gave means that very document, and so is never lengthened.
        """
        self.replace, self.renewed, self._is_exact = replace, renewed or {}, replace and is_named
        self.origins: dict[str, str | None] = {}
        self.taken: set[str] = set()
        """The names that the store had before."""
        self.namesakes: dict[str, str] = {}
        """For each name that was lengthened, the stored document that was in its way."""
        self.arrivals: dict[LoadedFile, set[str]] = {}
        """With `replace`, each file that was read, and the sources of the documents whose names it took."""
        self.pieces_of: Callable[[str], list[str]] = lambda whole: []
        """The stored pieces of the document that has exactly this name."""
        self._whole: str | LoadError = ""
        """What became of the name of the latest document, which holds for all its pieces."""
        self._versions: list[tuple[list[str], list[str]]] = []
        """For each document that replaces one: the names of the old one's parts, and of the new one's."""
        self._chosen: list[str] = []

    def choose(self, begin: DocumentStart, source_of: Callable[[str], str | None]) -> tuple[str, bool]:
        """As `choose_name`, but a name that may not be replaced is a LoadError. Pieces must come in order."""
        own = f"#{begin.piece}" if begin.piece and begin.suffix else ""
        if own in ("", "#1"):
            self._chosen = []
            try:
                self._whole = self._choose_whole(begin, own, source_of)
            except LoadError as error:
                self._whole = error
        if isinstance(self._whole, LoadError):
            raise self._whole
        name = self._whole + own
        if is_taken := (source := source_of(name)) is not None:
            self._require_replaceable(name, source, begin)
            if name not in self.origins:
                self.taken.add(name)
        self.origins[name] = begin.origin
        self._chosen.append(name)
        return name, is_taken

    def abandon(self) -> None:
        """The latest document could not be read, and so replaces nothing."""
        if self._versions and self._versions[-1][1] is self._chosen:
            self._versions.pop()

    def outdated(self) -> list[str]:
        """The parts of replaced documents whose names no new part has taken."""
        names: dict[str, None] = {}
        for old, new in self._versions:
            names.update(dict.fromkeys(old))
            for name in new:
                names.pop(name, None)
        return list(names)

    def _choose_whole(self, begin: DocumentStart, own: str, source_of: Callable[[str], str | None]) -> str:
        def parts(name: str) -> list[str]:
            return self.pieces_of(name) if source_of(name) is None else [name]

        def source_of_whole(name: str) -> str | None:
            found = parts(name) or ([name + own] if own else [])
            return source_of(found[0]) if found else None

        wanted, suffix = self.renewed.get(begin.origin or "", begin.name), begin.suffix.removesuffix(own)
        name, is_taken = choose_name(wanted, suffix, None if self._is_exact else begin.origin, source_of_whole)
        if is_taken:
            old = parts(name)
            self._require_replaceable(name if old else name + own, source_of_whole(name), begin, *old[:1])
            # A document of `multi` may have the name of a piece, whose fellows are then of no use.
            fellows = self.pieces_of(name.removesuffix(suffix)) if suffix else []
            self._versions.append((fellows if name in fellows else old, self._chosen))
        if wanted and self.replace:
            arrival = LoadedFile(name.removesuffix(suffix), begin.origin or "", begin.name)
            overwritten = self.arrivals.setdefault(arrival, set())
            if is_taken:
                overwritten.add(source_of_whole(name) or "")
        if wanted and name != wanted + suffix and wanted + begin.suffix not in self.origins:
            self.namesakes[name + own] = wanted + suffix
        return name

    def _require_replaceable(
        self, name: str, source: str | None, begin: DocumentStart, first_part: str | None = None
    ) -> None:
        is_again = bool(begin.origin) and self.origins.get(first_part or name) == begin.origin
        if not self.replace and not (begin.origin in self.renewed and source == begin.origin and not is_again):
            raise name_taken(name)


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
    return LoadError(
        f"the store already has a document {name}; `replace=True` replaces it, and `name=` gives another name"
    )


def remove_document(connection: Connection, document: StoredDocument, counts: PathCounts) -> None:
    if fulltext_layout.exists(connection):
        from xmlrel.storage.fulltext import build

        build.make_current(connection)
        build.forget_document(connection, document.order, document.maxorder)
    delete_range(connection, document.order, document.maxorder, DOCUMENT_PATH, counts)
    counts.add(DOCUMENT_PATH, -1)
    layout.upgrade(connection)
    for table in ("Document", "IdAttribute", "xmlrel_fingerprint", "xmlrel_piece"):
        connection.execute(f"DELETE FROM {table} WHERE docid = ?", (document.docid,))
