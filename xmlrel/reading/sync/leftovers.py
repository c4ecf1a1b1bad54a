"""Find the stored documents that a replaced file used to give, and gives no longer.

Any doubt leads to keeping a document.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

from xmlrel.reading.options import ReadOptions
from xmlrel.reading.sync.diff import SourcedDocument, is_gone, is_included
from xmlrel.reading.sync.fingerprints import Fingerprinter, enclosing


class LoadedFile(NamedTuple):
    """An XML file or stream that a load has read."""

    stem: str
    """The name of its documents, without their numbers."""
    origin: str
    """Empty for a stream."""
    label: str
    """What errors call it."""


class Leftovers:
    """Compares what a load with `replace` has read with the documents that the store has beside it."""

    def __init__(
        self,
        held: Callable[[str, str], Iterable[SourcedDocument]],
        examiner: Fingerprinter,
        options: ReadOptions,
        *,
        is_named: bool,
    ) -> None:
        """`held(name, sign)` gives the older documents of that name, or of that name, that sign and anything more."""
        self._held, self._examiner, self._options, self._is_named = held, examiner, options, is_named

    def find(self, arrivals: Mapping[LoadedFile, set[str]], errors: Sequence[str]) -> list[SourcedDocument]:
        """Each arrival comes with the sources of the documents that it has overwritten, and replaces those files."""
        found: list[SourcedDocument] = []
        archives: dict[tuple[str, str], set[str]] = {}
        for arrival, overwritten in arrivals.items():
            if not any(arrival.label in error for error in errors):
                found += self._of_file(arrival, overwritten)
            file = self._examiner.file_of(arrival.origin) or arrival.origin
            member = arrival.origin.removeprefix(file)
            if member and arrival.stem.endswith(member):
                copies = archives.setdefault((file, arrival.stem.removesuffix(member)), {file})
                copies.update(source.removesuffix(member) for source in overwritten if source.endswith(member))
        for (file, name), copies in archives.items():
            found += self._of_archive(file, name, copies)
        return list({document.name: document for document in found}.values())

    def _of_file(self, arrival: LoadedFile, overwritten: set[str]) -> Iterator[SourcedDocument]:
        """The file may have been one document, several, or pieces, whichever it is now."""
        for document in self._held(arrival.stem, "#"):
            if document.name != arrival.stem and not self._is_numbered(document, arrival.stem):
                continue
            is_same_file = document.source == arrival.origin or document.source in overwritten
            if is_same_file or self._is_named or is_gone(document.source):
                yield document

    def _is_numbered(self, document: SourcedDocument, stem: str) -> bool:
        """Whether a load made the name by numbering this stem. A user too may give a name that ends in a number."""
        if document.stem != stem:
            return False
        if self._options.multi:
            return True
        if document.fingerprint and self._is_named:
            return document.fingerprint.documents != 1
        return bool(document.source)

    def _of_archive(self, file: str, name: str, copies: set[str]) -> Iterator[SourcedDocument]:
        """`copies` are the paths of the archive, now and when it was loaded before."""
        for document in self._held(name, "/"):
            member = document.stem.removeprefix(name)
            is_from_archive = document.source.endswith(member) and document.source.removesuffix(member) in copies
            if not is_from_archive or not is_included(document, self._options.include):
                continue
            contents = self._examiner.contents(file)
            paths = list(enclosing(file + member))
            is_there = paths[0] in contents.sources or not contents.passed_over.isdisjoint(paths)
            if not is_there and not contents.errors:
                yield document
