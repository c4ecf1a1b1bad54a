"""Give each exported document a file of its own inside a folder, whatever the document is named."""

import os
import re
import stat
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from pathlib import Path, PurePosixPath
from typing import IO

from xmlrel.errors import StoreError, UsageError
from xmlrel.output.atomic import Drafts, atomic_file, resolve_outside_store

_MAX_NAME_BYTES = 255
"""The length of a file's name on the usual file systems."""
_MAX_SUFFIX_CHARACTERS = 16
_FORBIDDEN_ON_WINDOWS = r'[\x00-\x1f<>:"\\|?*]|[. ]$|^(?=(?i:con|prn|aux|nul|com\d|lpt\d)(?:\.|$))'
"""Reserved characters, a final dot or space, and the start of a device's name."""
_FORBIDDEN_IN_NAME = re.compile(_FORBIDDEN_ON_WINDOWS if os.name == "nt" else "\0")

_RelativePath = tuple[str, ...]
"""The names of the folders on the way to a file, and then that of the file."""


class ExportFolder:
    """A folder that documents are exported into. Each gets the path that its name gives, if that is safe and free."""

    def __init__(self, path: Path, document_names: Sequence[str], *, store: str) -> None:
        """`store` is the path of the store that is being read, which is never written over."""
        self._root = path
        self._store = store
        self._relative_paths = _assign_paths(document_names)
        self._taken = set(self._relative_paths.values())
        self._written_files: set[tuple[int, int]] = set()

    def prepare(self) -> None:
        """Check that every file can be written safely, and then make the folder."""
        resolve_outside_store(self._root, self._store)
        if self._root.exists() and not self._root.is_dir():
            raise UsageError(f"{self._root} is not a folder; `binary_file=` writes one document to a file")
        for relative_path in self._relative_paths.values():
            self._require_safe(relative_path)
        self._root.mkdir(parents=True, exist_ok=True)

    @contextmanager
    def create(self, document_name: str, drafts: Drafts) -> Iterator[IO[bytes]]:
        """Yield the file for a document, which appears only if the block ends well."""
        assigned = self._relative_paths[document_name]
        path = self.path_of(document_name)
        # On a disk that ignores case, or the forms of accents, two different paths can be one file.
        while _file_identity(path) in self._written_files:
            variant = _free_variant(assigned, self._taken)
            self._taken.add(variant)
            self._require_safe(variant)
            self._relative_paths[document_name] = variant
            path = self.path_of(document_name)
        path.parent.mkdir(parents=True, exist_ok=True)
        with atomic_file(path, self._store, flush=path.exists(), drafts=drafts) as draft, draft.open("wb") as file:
            yield file
        self._written_files.add(_file_identity(path))

    def path_of(self, document_name: str) -> Path:
        """Return the path of a document's file. It is final once the file has been created."""
        return self._root.joinpath(*self._relative_paths[document_name])

    def is_renamed(self, document_name: str) -> bool:
        """Whether a document's file is not where its name says."""
        return "/".join(self._relative_paths[document_name]) != document_name.lstrip("/")

    def _require_safe(self, relative_path: _RelativePath) -> None:
        """Require real folders on the way and at most a plain file at the end, since a link could lead anywhere."""
        path = self._root
        for depth, name in enumerate(relative_path, 1):
            path /= name
            if not os.path.lexists(path):
                break
            status = path.lstat()
            if stat.S_ISLNK(status.st_mode) or getattr(status, "st_reparse_tag", False):
                raise StoreError(f"{path} is a link, which export does not follow; remove it, or name another folder")
            is_last = depth == len(relative_path)
            has_right_kind = stat.S_ISREG(status.st_mode) if is_last else stat.S_ISDIR(status.st_mode)
            if not has_right_kind:
                kind = "file" if is_last else "folder"
                raise StoreError(f"{path} is in the way of a {kind} of that name; remove it, or name another folder")
        resolve_outside_store(self._root.joinpath(*relative_path), self._store)


def _assign_paths(document_names: Sequence[str]) -> dict[str, _RelativePath]:
    """Return a path of its own for each name. Names that need no change have the first choice."""
    preferred = {name: _sanitized_path(name) for name in document_names}
    taken: set[_RelativePath] = set()
    for path in preferred.values():  # No file may have the path of a folder that another needs.
        taken.update(path[:depth] for depth in range(1, len(path)))

    def needs_change(name: str) -> bool:
        return "/".join(preferred[name]) != name

    assigned = {}
    for name in sorted(document_names, key=needs_change):
        if preferred[name] not in taken:
            assigned[name] = preferred[name]
            taken.add(assigned[name])
    for name in document_names:
        if name not in assigned:
            assigned[name] = _free_variant(preferred[name], taken)
            taken.add(assigned[name])
    return assigned


def _sanitized_path(document_name: str) -> _RelativePath:
    """Return a document's name as a path that stays inside the folder, and that the file system takes."""
    names = [name for name in document_name.split("/") if name not in ("", ".", "..")]
    return tuple(_shortened(_FORBIDDEN_IN_NAME.sub("_", name)) for name in names or ["document"])


def _free_variant(path: _RelativePath, taken: set[_RelativePath]) -> _RelativePath:
    """Return the first of `a~2.xml`, `a~3.xml` and so on that is not taken."""
    *folders, file_name = path
    variants = ((*folders, _shortened(file_name, mark=f"~{number}")) for number in count(2))
    return next(variant for variant in variants if variant not in taken)


def _shortened(name: str, *, mark: str = "") -> str:
    """Return a name with `mark` before its suffix, and its stem cut to the length that a file's name may have."""
    suffix = PurePosixPath(name).suffix[-_MAX_SUFFIX_CHARACTERS:]
    ending = mark + suffix
    max_stem_bytes = _MAX_NAME_BYTES - len(ending.encode())
    stem = name.removesuffix(suffix).encode()[:max_stem_bytes]
    return stem.decode(errors="ignore") + ending


def _file_identity(path: Path) -> tuple[int, int]:
    """Return a pair that is equal for two paths of one file: its device and inode.

    Where there is no file, or the disk does not number its files, the pair is like no other path's.
    """
    if path.exists():
        status = path.stat()
        if status.st_ino:
            return status.st_dev, status.st_ino
    return -1, hash(path)
