"""Find the stored documents that a replaced file used to give, and gives no longer.

A file may have had more documents or pieces than it has now, and an archive more members. Any doubt leads to keeping
a document.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from xmlrel.reading.options import ReadOptions
from xmlrel.reading.sync.diff import SourcedDocument, is_gone, is_included
from xmlrel.reading.sync.fingerprints import Fingerprinter, path_and_parents


class LoadedFile(NamedTuple):
    """An XML file or stream that a load has read."""

    stem: str
    """The name of its documents, without their numbers."""
    origin: str
    """Its absolute path, through any archives. It is empty for a stream."""
    label: str
    """What errors call it."""


class _LoadedArchive(NamedTuple):
    path: str
    name: str
    """What the names of its documents begin with."""


class LeftoverFinder:
    """Compares what a load with `replace` has read with the older documents that the store has beside it."""

    def __init__(
        self,
        older_documents: Callable[[str, str], Iterable[SourcedDocument]],
        fingerprinter: Fingerprinter,
        options: ReadOptions,
        *,
        is_named: bool,
    ) -> None:
        """`older_documents(name, separator)` gives the document of that name, and those whose names go on from it.

        It leaves out what this load has added. `is_named` says whether the user chose the names.
        """
        self._older_documents = older_documents
        self._fingerprinter = fingerprinter
        self._options = options
        self._is_named = is_named

    def find(self, loaded_files: Mapping[LoadedFile, set[str]], errors: Sequence[str]) -> list[SourcedDocument]:
        """Return the documents to remove. A file that one of the load's `errors` names keeps all of its own.

        Each loaded file comes with the origins of the documents that it has overwritten, and replaces those files too.
        """
        leftovers: list[SourcedDocument] = []
        archive_paths: dict[_LoadedArchive, set[str]] = {}
        for loaded, overwritten in loaded_files.items():
            if not any(loaded.label in error for error in errors):
                leftovers += self._left_of_file(loaded, overwritten)
            file = self._fingerprinter.file_of(loaded.origin) or loaded.origin
            member = loaded.origin.removeprefix(file)
            if member and loaded.stem.endswith(member):
                archive = _LoadedArchive(file, name=loaded.stem.removesuffix(member))
                paths = archive_paths.setdefault(archive, {file})
                paths.update(origin.removesuffix(member) for origin in overwritten if origin.endswith(member))
        for archive, paths in archive_paths.items():
            leftovers += self._left_of_archive(archive, paths)
        by_name = {document.name: document for document in leftovers}
        return list(by_name.values())

    def _left_of_file(self, loaded: LoadedFile, overwritten: set[str]) -> Iterator[SourcedDocument]:
        """Yield a file's older documents. It may have been one document, several, or pieces, whichever it is now."""
        for document in self._older_documents(loaded.stem, "#"):
            if document.name != loaded.stem and not self._is_numbered(document, loaded.stem):
                continue
            is_same_file = document.source == loaded.origin or document.source in overwritten
            if is_same_file or self._is_named or is_gone(document.source):
                yield document

    def _is_numbered(self, document: SourcedDocument, stem: str) -> bool:
        """Whether a load made a document's name by numbering a stem. A user too may give a name with a number."""
        if document.stem != stem:
            return False
        if self._options.multi:
            return True
        if document.fingerprint and self._is_named:
            return document.fingerprint.documents != 1
        return bool(document.source)

    def _left_of_archive(self, archive: _LoadedArchive, paths: set[str]) -> Iterator[SourcedDocument]:
        """Yield the documents of the members that an archive has lost. `paths` are where it is now, and was before."""
        for document in self._older_documents(archive.name, "/"):
            member = document.stem.removeprefix(archive.name)
            is_from_archive = document.source.endswith(member) and document.source.removesuffix(member) in paths
            if not is_from_archive or not is_included(document, self._options.include):
                continue
            contents = self._fingerprinter.contents(archive.path)
            origin = archive.path + member
            is_there = origin in contents.xml_files or not contents.skipped.isdisjoint(path_and_parents(origin))
            if not is_there and not contents.errors:
                yield document
