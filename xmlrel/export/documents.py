"""Write documents back as XML: to an open file, to a path, or all of them into a folder."""

import io
import os
import re
import stat
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from itertools import count
from pathlib import Path, PurePosixPath
from typing import IO

from xmlrel.backends.protocol import Backend
from xmlrel.errors import StoreError, UsageError, XmlrelWarning
from xmlrel.export.join_pieces import Joiner, first_missing
from xmlrel.model import NCNAME, Label, Row
from xmlrel.output.atomic import Drafts, FilePath, atomic_file, explained, outside_store
from xmlrel.query.arguments import one_or_many, string
from xmlrel.storage.file.database import Snapshot
from xmlrel.storage.reads.documents import find_document
from xmlrel.storage.reads.markup import Markup, node_blocks
from xmlrel.storage.reads.pieces import seams_of, whole_of

_LONGEST = 255
"""Bytes in the name of a file, on the usual file systems."""
_UNFIT = re.compile(
    r'[\x00-\x1f<>:"\\|?*]|[. ]$|^(?=(?i:con|prn|aux|nul|com\d|lpt\d)(?:\.|$))' if os.name == "nt" else "\0"
)
_Parts = tuple[str, ...]


def export(
    backend: Backend,
    document: str | None,
    file: IO[bytes] | FilePath | None,
    to: FilePath | None,
    cdata: str | Iterable[str],
) -> list[str]:
    """Return the paths of the files that were made."""
    if (file is None) == (to is None):
        raise UsageError("export writes either to one file, or with `to=FOLDER` into a folder")
    if (place := file if to is None else to) == "":
        raise UsageError("the path to export to is empty")
    names = _cdata_names(backend, cdata)
    if isinstance(place, str | os.PathLike):
        if to is not None:
            return _into_folder(backend, document, Path(place), names)
        with atomic_file(place, backend.name) as draft, draft.open("wb") as opened:
            _write(backend, _parts_of(backend, document), opened, names)
        return [os.fspath(place)]
    if to is not None:
        raise UsageError(f"to= takes the path of a folder, not {type(to).__name__}")
    if place is None or isinstance(place, io.TextIOBase) or not hasattr(place, "write"):
        raise UsageError(f"export writes to a path, or a file opened with 'wb', not to {type(place).__name__}")
    _write(backend, _parts_of(backend, document), place, names)
    return []


def _is_named(label: Label, name: str) -> bool:
    """As in a query, a name with no prefix matches in any namespace."""
    return label.kind == "element" and name in (label.name, label.local)


def _cdata_names(backend: Backend, cdata: str | Iterable[str]) -> list[str]:
    names = [string("the name of an element", name) for name in one_or_many(cdata or ())]
    for name in names:
        if not re.fullmatch(f"(?:{NCNAME}:)?{NCNAME}", name):
            raise UsageError(f"`cdata=` takes one element's name, and may be repeated; {name!r} is not a name")
        with backend.survey() as survey:
            if not any(_is_named(info.label, name) for info in survey.catalog.values()):
                message = f"`cdata={name!r}` has no effect, since no element has that name; 'xmlrel paths' lists them"
                warnings.warn(message, XmlrelWarning, stacklevel=4)
    return names


def _parts_of(backend: Backend, document: str | None) -> Sequence[str | None]:
    """The stored documents that make up the one that is meant."""
    if (pieces := backend.pieces(document)) and (missing := first_missing(backend, pieces)):
        raise StoreError(
            f"{whole_of(missing)} cannot be put together, since its piece {missing} was removed; export the others "
            f"by their own names, such as {pieces[0]}, or with `to=`, or load the file again with `replace=True`"
        )
    return pieces or [document]


def _write(backend: Backend, parts: Sequence[str | None], file: IO[bytes], cdata: list[str]) -> None:
    joiner, last = Joiner(), len(parts) - 1
    home = backend.locate(parts[0])[0].database.path if last else None
    with ExitStack() as stack:
        current = None
        for index, part in enumerate(parts):
            reader, name = backend.locate(part)
            if reader is not current:  # So the pieces in one file are all read at one moment.
                stack.close()
                current, snapshot = reader, stack.enter_context(reader.database.snapshot())
            found = find_document(snapshot.execute, name)
            if not index:
                doctype = found.doctype + "\n" if found.doctype else ""
                file.write(f'<?xml version="1.0" encoding="UTF-8"?>\n{doctype}'.encode())
            blocks = _markup(snapshot, found.row, cdata)
            if last:
                joiner.require_fit(snapshot.connection, found)
                blocks = joiner.trimmed(found.name, blocks, seams_of(snapshot.execute, found.docid), index == last)
            for block in blocks:
                file.write(block.encode())
    if last and backend.locate(parts[0])[0].database.path != home:  # On shards, a write may come between two pieces.
        raise StoreError("the store was written to during the export; export again")
    file.write(b"\n")


def _markup(snapshot: Snapshot, document: Row, cdata: list[str]) -> Iterator[str]:
    catalog = snapshot.catalog
    texts = {t for name in cdata for t in catalog.text_paths if _is_named(catalog.label(catalog[t].parent or 0), name)}
    if texts:  # Only the Python form writes CDATA.
        return (piece for _, piece, _ in Markup(snapshot, texts).merged([[document]]))
    return (piece for _, (piece,), _ in node_blocks(snapshot, [document], markup=True))


def _files(backend: Backend, document: str | None) -> dict[str, Sequence[str | None]]:
    """The name of each file that is to be written, with the stored documents that go into it."""
    if document is not None:
        parts = _parts_of(backend, document)
        reader, name = backend.locate(parts[0])
        with reader.database.snapshot() as snapshot:
            name = find_document(snapshot.execute, name).name
        return {name if parts == [document] else whole_of(name): parts}
    names = [each.name for each in backend.documents()]
    wholes: dict[str, str] = {}
    for whole in dict.fromkeys(whole_of(name) for name in names if "#" in name):
        if not (pieces := backend.pieces(whole)) or whole_of(pieces[0]) != whole:
            continue
        if missing := first_missing(backend, pieces):
            message = f"the pieces of {whole} are written as files of their own, since {missing} was removed"
            warnings.warn(message, XmlrelWarning, stacklevel=5)
        else:
            wholes.update(dict.fromkeys(pieces, whole))
    files: dict[str, list[str]] = {wholes.get(name, name): [] for name in names}
    for name in [*wholes, *(name for name in names if name not in wholes)]:
        files[wholes.get(name, name)].append(name)
    return dict(files)


def _into_folder(backend: Backend, document: str | None, folder: Path, cdata: list[str]) -> list[str]:
    """Every place is checked before the first file is written. Each file appears whole."""
    names = list(contents := _files(backend, document))
    places = _places(names)
    taken, files, renamed = set(places.values()), [], []
    written: set[tuple[int, int]] = set()
    with explained(folder), closing(Drafts()) as drafts:
        outside_store(folder, backend.name)
        if folder.exists() and not folder.is_dir():
            raise UsageError(f"{folder} is not a folder; `binary_file=` writes one document to a file")
        for parts in places.values():
            _require_plain(folder, parts, backend.name)
        folder.mkdir(parents=True, exist_ok=True)
        for name in names:
            parts = places[name]
            while _identity(path := folder.joinpath(*parts)) in written:  # The disk ignores case, or accents' forms.
                taken.add(parts := next(other for other in _variants(places[name]) if other not in taken))
                _require_plain(folder, parts, backend.name)
            path.parent.mkdir(parents=True, exist_ok=True)
            with (
                atomic_file(path, backend.name, flush=path.exists(), drafts=drafts) as draft,
                draft.open("wb") as opened,
            ):
                _write(backend, contents[name], opened, cdata)
            written.add(_identity(path))
            files.append(str(path))
            if "/".join(parts) != name.lstrip("/"):
                renamed.append(f"{name} as {path}")
    if renamed:
        listed = ", ".join(renamed[:5]) + (f", and {len(renamed) - 5:,} more" if len(renamed) > 5 else "")
        message = f"a name that leads out of the folder, is taken, or cannot be a file's is changed: wrote {listed}"
        warnings.warn(message, XmlrelWarning, stacklevel=4)
    return files


def _places(names: list[str]) -> dict[str, _Parts]:
    """A place of its own within the folder for each name. Names that need no change have the first choice."""
    wanted = {
        name: tuple(_fitted(_UNFIT.sub("_", part)) for part in name.split("/") if part not in ("", ".", ".."))
        or ("document",)
        for name in names
    }
    taken = {parts[:end] for parts in wanted.values() for end in range(1, len(parts))}
    places = {}
    for name in sorted(names, key=lambda name: "/".join(wanted[name]) != name):
        if wanted[name] not in taken:
            places[name] = wanted[name]
            taken.add(wanted[name])
    for name in names:
        if name not in places:
            places[name] = next(other for other in _variants(wanted[name]) if other not in taken)
            taken.add(places[name])
    return places


def _variants(parts: _Parts) -> Iterator[_Parts]:
    return ((*parts[:-1], _fitted(parts[-1], f"~{number}")) for number in count(2))


def _fitted(name: str, mark: str = "") -> str:
    """The name with a mark before its suffix, cut to the length that a file's name may have."""
    suffix = PurePosixPath(name).suffix[-16:]
    room = _LONGEST - len((mark + suffix).encode())
    return name.removesuffix(suffix).encode()[:room].decode(errors="ignore") + mark + suffix


def _require_plain(folder: Path, parts: _Parts, store: str) -> None:
    """Only real folders may lie on the way, and only a plain file at its end: a link could lead anywhere."""
    path = folder
    for index, part in enumerate(parts, 1):
        if not os.path.lexists(path := path / part):
            break
        found = path.lstat()
        if stat.S_ISLNK(found.st_mode) or getattr(found, "st_reparse_tag", False):
            raise StoreError(f"{path} is a link, which export does not follow; remove it, or name another folder")
        kind, is_right = ("file", stat.S_ISREG) if index == len(parts) else ("folder", stat.S_ISDIR)
        if not is_right(found.st_mode):
            raise StoreError(f"{path} is in the way of a {kind} of that name; remove it, or name another folder")
    outside_store(folder.joinpath(*parts), store)


def _identity(path: Path) -> tuple[int, int]:
    """Where there is no file, or the disk does not number its files, this is like no other path's."""
    if path.exists() and (found := path.stat()).st_ino:
        return found.st_dev, found.st_ino
    return -1, hash(path)
