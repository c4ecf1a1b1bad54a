"""Serialise one stored document, or all the pieces of a split one, as an XML file."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from typing import IO

from xmlrel.backends.protocol import Backend
from xmlrel.errors import StoreError
from xmlrel.export.piece_joiner import PieceJoiner
from xmlrel.model import DOCUMENT_PATH, Label, Row
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.documents import find_document
from xmlrel.storage.reads.markup import MarkupWriter, node_blocks
from xmlrel.storage.reads.pieces import seams_of

_XML_DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'


def write_document(
    backend: Backend, stored_names: Sequence[str | None], file: IO[bytes], cdata_names: Sequence[str]
) -> None:
    """Write a document as UTF-8. `stored_names` is its own name, or those of all its pieces in order."""
    is_split = len(stored_names) > 1
    first_file = _file_holding(backend, stored_names[0]) if is_split else None
    joiner = PieceJoiner()
    with ExitStack() as open_snapshot:
        current_reader = None
        for number, stored_name in enumerate(stored_names, 1):
            reader, name_in_file = backend.locate(stored_name)
            if reader is not current_reader:  # So the pieces in one file are all read at one moment.
                open_snapshot.close()
                snapshot = open_snapshot.enter_context(reader.database.snapshot())
                current_reader = reader
            document = find_document(snapshot.execute, name_in_file)
            if number == 1:
                doctype = document.doctype + "\n" if document.doctype else ""
                file.write((_XML_DECLARATION + doctype).encode())
            blocks = _markup_blocks(snapshot, document.row, cdata_names)
            if is_split:
                joiner.require_fit(snapshot.connection, document)
                seams = seams_of(snapshot.execute, document.docid)
                blocks = joiner.trim(document.name, blocks, seams, is_last=number == len(stored_names))
            for block in blocks:
                file.write(block.encode())
    # On shards, a write may come between two pieces. It would have moved the first piece to a new file.
    if is_split and _file_holding(backend, stored_names[0]) != first_file:
        raise StoreError("the store was written to during the export; export again")
    file.write(b"\n")


def has_element_name(label: Label, name: str) -> bool:
    """Whether a label is an element's of that name. As in a query, a name with no prefix matches in any namespace."""
    return label.kind == "element" and name in (label.name, label.local)


def _file_holding(backend: Backend, document: str | None) -> str:
    reader, _ = backend.locate(document)
    return reader.database.path


def _markup_blocks(snapshot: Snapshot, document: Row, cdata_names: Sequence[str]) -> Iterator[str]:
    """Return the markup of a document in blocks, with the text of the named elements as CDATA."""
    catalog = snapshot.catalog
    cdata_paths = set()
    for name in cdata_names:
        for text_path in catalog.text_paths:
            parent = catalog[text_path].parent or DOCUMENT_PATH
            if has_element_name(catalog.label(parent), name):
                cdata_paths.add(text_path)
    if cdata_paths:  # Only the Python form of the serialiser writes CDATA.
        return (block for _, block, _ in MarkupWriter(snapshot, cdata_paths).merged([[document]]))
    return (block for _, (block,), _ in node_blocks(snapshot, [document], markup=True))
