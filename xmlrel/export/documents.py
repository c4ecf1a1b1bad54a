"""Export documents: one to an open file or a path, or all of them into a folder."""

import io
import os
import re
import warnings
from collections.abc import Iterable, Sequence
from contextlib import closing
from pathlib import Path
from typing import IO

from xmlrel.backends.protocol import Backend
from xmlrel.errors import StoreError, UsageError, XmlrelWarning
from xmlrel.export.folder import ExportFolder
from xmlrel.export.serialize import has_element_name, write_document
from xmlrel.export.split_documents import first_missing_piece
from xmlrel.messages import listed
from xmlrel.model import NCNAME
from xmlrel.output.atomic import Drafts, FilePath, atomic_file, reporting_write_errors
from xmlrel.query.arguments import checked_string, one_or_many
from xmlrel.storage.reads.documents import find_document
from xmlrel.storage.reads.pieces import unsplit_name_of


def export(
    backend: Backend,
    document: str | None,
    file: IO[bytes] | FilePath | None,
    to: FilePath | None,
    cdata: str | Iterable[str],
) -> list[str]:
    """Write a document to `file`, or documents into the folder `to`, and return the paths of the files that were made.

    A `document` of None means the store's only one, or with `to` all of them. The text of the elements named in
    `cdata` is written as CDATA.
    """
    if (file is None) == (to is None):
        raise UsageError("export writes either to one file, or with `to=FOLDER` into a folder")
    if file == "" or to == "":
        raise UsageError("the path to export to is empty")
    cdata_names = _checked_cdata_names(backend, cdata)

    if to is not None:
        if not isinstance(to, str | os.PathLike):
            raise UsageError(f"to= takes the path of a folder, not {type(to).__name__}")
        return _export_to_folder(backend, document, Path(to), cdata_names)
    if isinstance(file, str | os.PathLike):
        with atomic_file(file, backend.name) as draft, draft.open("wb") as opened:
            write_document(backend, _stored_names(backend, document), opened, cdata_names)
        return [os.fspath(file)]
    if file is None or isinstance(file, io.TextIOBase) or not hasattr(file, "write"):
        raise UsageError(f"export writes to a path, or a file opened with 'wb', not to {type(file).__name__}")
    write_document(backend, _stored_names(backend, document), file, cdata_names)
    return []


def _checked_cdata_names(backend: Backend, cdata: str | Iterable[str]) -> list[str]:
    """Return the names as a list. Refuse one that is no name, and warn of one that no element has."""
    names = [checked_string("the name of an element", name) for name in one_or_many(cdata or ())]
    for name in names:
        if not re.fullmatch(f"(?:{NCNAME}:)?{NCNAME}", name):
            raise UsageError(f"`cdata=` takes one element's name, and may be repeated; {name!r} is not a name")
        with backend.catalog_view() as catalog_view:
            if not any(has_element_name(info.label, name) for info in catalog_view.catalog.values()):
                message = f"`cdata={name!r}` has no effect, since no element has that name; 'xmlrel paths' lists them"
                warnings.warn(message, XmlrelWarning, stacklevel=4)
    return names


def _stored_names(backend: Backend, document: str | None) -> Sequence[str | None]:
    """Return the names under which a document is stored: those of all its pieces if it was split, and else its own."""
    pieces = backend.pieces(document)
    if not pieces:
        return [document]
    if missing := first_missing_piece(backend, pieces):
        raise StoreError(
            f"{unsplit_name_of(missing)} cannot be put together, since its piece {missing} was removed; "
            f"export the others by their own names, such as {pieces[0]}, or with `to=`, "
            "or load the file again with `replace=True`"
        )
    return pieces


def _export_to_folder(backend: Backend, document: str | None, path: Path, cdata_names: list[str]) -> list[str]:
    """Write one document or all of them into a folder, and return the paths of the files.

    Every path is checked before the first file is written, and each file appears whole.
    """
    contents = _all_files(backend) if document is None else _one_file(backend, document)
    folder = ExportFolder(path, list(contents), store=backend.name)
    files = []
    with reporting_write_errors(path), closing(Drafts()) as drafts:
        folder.prepare()
        for name, stored_names in contents.items():
            with folder.create(name, drafts) as file:
                write_document(backend, stored_names, file, cdata_names)
            files.append(str(folder.path_of(name)))
    if renamed := [f"{name} as {folder.path_of(name)}" for name in contents if folder.is_renamed(name)]:
        problem = "a name that leads out of the folder, is taken, or cannot be a file's is changed"
        warnings.warn(f"{problem}: wrote {listed(renamed)}", XmlrelWarning, stacklevel=4)
    return files


def _one_file(backend: Backend, document: str) -> dict[str, Sequence[str | None]]:
    """Map the full name of one document, which the user may have shortened, to the names that it is stored under."""
    stored_names = _stored_names(backend, document)
    reader, name_in_file = backend.locate(stored_names[0])
    with reader.database.snapshot() as snapshot:
        full_name = find_document(snapshot.execute, name_in_file).name
    is_split = stored_names != [document]
    return {unsplit_name_of(full_name) if is_split else full_name: stored_names}


def _all_files(backend: Backend) -> dict[str, Sequence[str | None]]:
    """Map the name of each file to write, in load order, to the names of the stored documents that go into it."""
    names = [document.name for document in backend.documents()]
    split_names = dict.fromkeys(unsplit_name_of(name) for name in names if "#" in name)
    pieces_of: dict[str, list[str]] = {}
    for split_name in split_names:
        pieces = backend.pieces(split_name)
        if not pieces or unsplit_name_of(pieces[0]) != split_name:
            continue
        if missing := first_missing_piece(backend, pieces):
            message = f"the pieces of {split_name} are written as files of their own, since {missing} was removed"
            warnings.warn(message, XmlrelWarning, stacklevel=5)
        else:
            pieces_of[split_name] = pieces

    joined_into = {piece: split_name for split_name, pieces in pieces_of.items() for piece in pieces}
    file_names = (joined_into.get(name, name) for name in names)
    return {file_name: pieces_of.get(file_name, [file_name]) for file_name in file_names}
