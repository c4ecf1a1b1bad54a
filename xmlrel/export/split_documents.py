"""Find out whether a split document still has all its pieces, and warn when a removal takes one away."""

import warnings
from itertools import count

from xmlrel.backends.protocol import Backend
from xmlrel.errors import UsageError, XmlrelWarning
from xmlrel.storage.reads.documents import find_document
from xmlrel.storage.reads.pieces import is_piece, piece_number_of, seams_of, unsplit_name_of


def first_missing_piece(backend: Backend, pieces: list[str]) -> str | None:
    """Return the name of the first piece that has been removed, given those that remain in order. None if none has."""
    numbers = set(map(piece_number_of, pieces))
    first_absent = next(number for number in count(1) if number not in numbers)
    has_no_gap = first_absent > len(pieces)
    if has_no_gap and _ends_the_document(backend, pieces[-1]):
        return None
    return f"{unsplit_name_of(pieces[0])}#{first_absent}"


def _ends_the_document(backend: Backend, piece: str) -> bool:
    """Whether a piece leaves no element unfinished."""
    reader, name_in_file = backend.locate(piece)
    with reader.database.snapshot() as snapshot:
        docid = find_document(snapshot.execute, name_in_file).docid
        seams = seams_of(snapshot.execute, docid)
    return seams is not None and not seams.unfinished


def remove_document(backend: Backend, document: str) -> None:
    """Remove a document. Warn if it was one piece of a split document, of which others remain."""
    split_name = _split_document_of(backend, document)
    backend.remove(document)
    if split_name and _has_pieces(backend, split_name):
        message = f"{document} was one piece of {split_name}, which can no longer be exported whole; the others stay"
        warnings.warn(message, XmlrelWarning, stacklevel=3)


def _split_document_of(backend: Backend, document: str) -> str | None:
    """Return the name of the split document of which `document` is one piece, or None if it is no piece."""
    if "#" not in document or backend.pieces(document):
        return None
    reader, name_in_file = backend.locate(document)
    with reader.database.snapshot() as snapshot:
        stored = find_document(snapshot.execute, name_in_file)
        return unsplit_name_of(stored.name) if is_piece(snapshot.execute, stored.docid) else None


def _has_pieces(backend: Backend, split_name: str) -> bool:
    """Whether pieces of exactly this name are stored. A back end would also take it for the end of a longer name."""
    try:
        pieces = backend.pieces(split_name)
    except UsageError:
        return False
    return bool(pieces) and unsplit_name_of(pieces[0]) == split_name
