"""Turn what the user named (files, folders, globs, bytes, streams) into a list of inputs."""

import functools
import glob
import io
import os
import sys
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any, NamedTuple

from xmlrel.errors import LoadError, UsageError
from xmlrel.model import storable as storable
from xmlrel.reading.sources import sqlite_files
from xmlrel.reading.sources.filetypes import HEAD, is_document, is_litter, is_named_xml, sniff
from xmlrel.reading.sources.office_files import is_office, names_office

if TYPE_CHECKING:
    from xmlrel.reading.split.pieces import Piece

Loadable = str | os.PathLike[str] | bytes | bytearray | memoryview | IO[bytes]
ARCHIVE_SUFFIXES = (
    ".zip", ".7z", ".tar", ".tgz", ".tbz", ".tbz2", ".txz", ".tzst", ".tar.gz", ".tar.bz2", ".tar.xz", ".tar.zst",
)  # fmt: skip
_PRIVATE_FOLDERS = ("/dev/fd", "/proc/self", "/proc/thread-self")


class Input(NamedTuple):
    """One file or stream, which may hold many documents. `name` is empty when there is nothing to name it after."""

    name: str
    path: str | None
    stream: IO[bytes] | None = None
    size: int | None = None
    asked_for: bool = True
    """False for a file met in a folder, which is passed over unless it is XML."""
    trees: tuple[str, ...] = ()
    """The folders that the user gave, in which DTDs and includes may lie, as they may in the file's own."""
    opens_office: bool = False
    """Whether it is opened if it is an office file, though it was only met."""
    piece: "Piece | None" = None
    """The part that is to be read, as a document, in place of the whole."""


def find_inputs(sources: Loadable | Iterable[Loadable], name: str | None = None) -> list[Input]:
    """`name` replaces the name of a lone source; for a folder or archive, it is the first part of each name."""
    is_one = isinstance(sources, str | bytes | bytearray | memoryview) or hasattr(sources, "read")
    each: Iterable[Any] = sources if isinstance(sources, Iterable) and not is_one else [sources]
    named = [(source, _expand(source)) for source in each]
    if name is not None and (sum(len(matches) for _, matches in named) != 1 or not name):
        raise UsageError("`name=` takes a name that is not empty, for exactly one source")
    trees = tuple(dict.fromkeys(tree for source, _ in named if (tree := _tree(source))))
    inputs: dict[object, Input] = {}
    for source, matches in named:
        group = [found for match, asked_for in matches for found in _inputs(match, name and storable(name), asked_for)]
        opens_office = _opens_office(source, group)
        for found in group:
            inputs.setdefault(found.path or len(inputs), found._replace(trees=trees, opens_office=opens_office))
    return list(inputs.values())


def _tree(source: Loadable) -> str | None:
    """The folder that was named, or that in which a glob begins."""
    if not isinstance(source, str | os.PathLike) or (path := os.fspath(source)) == "-":
        return None
    if os.path.exists(path):
        return _absolute(path) if os.path.isdir(path) else None
    path = os.path.expanduser(path)
    while glob.has_magic(path):
        path = os.path.dirname(path)
    return _absolute(path or ".")


def _opens_office(source: Loadable, group: list[Input]) -> bool:
    """Office files are opened if a glob names them, or if there is nothing else to load."""
    if not any(is_office(found.name) for found in group):
        return False
    pattern = "" if not isinstance(source, str | os.PathLike) or os.path.exists(source) else os.path.basename(source)
    return names_office(pattern) or not any(map(_may_hold_xml, group))


def _may_hold_xml(found: Input) -> bool:
    if found.path is None or is_office(found.name) or is_litter(found.name):
        return False
    if is_named_xml(found.name) or found.name.lower().endswith(ARCHIVE_SUFFIXES):
        return True
    if not os.path.isfile(found.path) or sqlite_files.must_not_open(found.path):
        return False
    try:
        with open(found.path, "rb") as file:
            kind = sniff(head := file.read(HEAD))
    except OSError:
        return False
    return kind in ("gzip", "bzip2", "xz", "zstd") or is_document(found.name, kind, head)


def worth_opening(inputs: list[Input], store: str | None) -> list[Input]:
    """Leave out the store that is being loaded, and SQLite's other files that are in use.

    `store` is the real path of its file or folder, if it has one.
    """
    opened, real = sqlite_files.descriptors(), functools.cache(os.path.realpath)

    def is_excluded(path: str) -> bool:
        folder, file = os.path.split(path)
        target = real(path) if os.path.islink(path) else os.path.join(real(folder), file)
        return (store is not None and (target + os.sep).startswith(store + os.sep)) or sqlite_files.is_in_use(
            path, opened
        )

    return [given for given in inputs if given.stream or not is_excluded(given.path or "")]


def bound_to_process() -> Callable[[Input], bool]:
    """Return a test for inputs that no other process can read: streams, pipes, and paths such as /dev/stdin."""

    @functools.cache
    def is_private(path: str) -> bool:
        folder = os.path.dirname(path)
        if path in _PRIVATE_FOLDERS or folder == path:
            return folder != path
        if not os.path.exists(path):  # It may be a loop of links.
            return False
        return is_private(folder) or (
            os.path.islink(path) and is_private(_absolute(os.path.join(os.path.realpath(folder), os.readlink(path))))
        )

    return lambda given: given.stream is not None or given.size is None or is_private(given.path or "")


def _absolute(path: str | os.PathLike[str]) -> str:
    """Links keep their names, unless a `..` follows one: that leads to the parent of the link's target."""
    tidy = os.path.abspath(path)
    if ".." in Path(path).parts and os.path.realpath(tidy) != os.path.realpath(path):
        return os.path.realpath(path)
    return tidy


def _expand(source: Loadable) -> list[tuple[Loadable, bool]]:
    if not isinstance(source, str | os.PathLike):
        return [(source, True)]
    path = os.fspath(source)
    if path == "-" or os.path.exists(path):
        return [(path, True)]
    if path.lstrip().startswith("<"):
        raise LoadError("a string is taken as a file's name; give XML itself as bytes")
    if "://" in path:
        raise LoadError(f"{path}: xmlrel never uses the network; download the file, or pipe it to 'xmlrel load -'")
    if matches := "\0" not in path and sorted(glob.glob(os.path.expanduser(path), recursive=True)):
        return [(match, False) for match in matches]
    raise LoadError(f"{path}: " + ("no file matches" if glob.has_magic(path) else "no such file or folder"))


def _inputs(source: Loadable, name: str | None, asked_for: bool) -> Iterator[Input]:
    if isinstance(source, bytes | bytearray | memoryview):
        yield Input(name or "", None, io.BytesIO(source), len(source))
    elif isinstance(source, str) and source == "-":
        yield Input(name or "", None, sys.stdin.buffer)
    elif isinstance(source, str | os.PathLike):
        path = _absolute(source)
        if os.path.isdir(path):
            yield from _folder(path, name or _short_name(path))
        else:
            size = os.path.getsize(path) if os.path.isfile(path) else None if asked_for else 0
            yield Input(name or _short_name(path), path, None, size, asked_for)
    elif isinstance(source, io.TextIOBase) or not hasattr(source, "read"):
        raise UsageError(f"a source is a path, bytes or a file opened in binary mode, not {type(source).__name__}")
    elif isinstance(opened := getattr(source, "name", None), str) and os.path.isfile(opened):
        yield Input(name or _short_name(_absolute(opened)), _absolute(opened), source)
    else:
        yield Input(name or "", None, source)


def _short_name(path: str) -> str:
    """The path from the current folder when it lies below that, and otherwise its last part."""
    here = Path.cwd()
    return storable(Path(path).relative_to(here).as_posix() if Path(path).is_relative_to(here) else Path(path).name)


def _folder(top: str, name: str) -> Iterator[Input]:
    """Broken links, pipes and folders that cannot be listed are yielded too, to be counted or reported."""

    def found(path: str) -> Input:
        size = os.path.getsize(path) if os.path.isfile(path) else 0
        return Input(Path(name, storable(os.path.relpath(path, top))).as_posix(), path, None, size, asked_for=False)

    unreadable: list[OSError] = []
    seen = {os.path.realpath(top)}
    for folder, folders, files in os.walk(top, onerror=unreadable.append, followlinks=True):
        # Links to folders are followed, but each folder is read once, so a loop of links ends.
        real = {os.path.realpath(os.path.join(folder, sub)): sub for sub in sorted(folders, reverse=True)}
        folders[:] = sorted(sub for target, sub in real.items() if target not in seen)
        seen.update(real)
        yield from (found(os.path.join(folder, file)) for file in sorted(files))
    yield from (found(error.filename) for error in unreadable)
