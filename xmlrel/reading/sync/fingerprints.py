"""Describe files well enough to tell later, without parsing them, whether they have changed."""

import hashlib
import json
import os
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

from xmlrel.errors import LoadError
from xmlrel.reading.archives.unpack import Skipped, Unpacker
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.sources import sqlite_files
from xmlrel.reading.sources.discover import Input, storable
from xmlrel.reading.sources.streams import BLOCK

_TICK = 2_000_000_000
"""Nanoseconds. On the coarsest file systems, two writes this close together leave the same times."""
_FINE_TICK = 50_000_000
"""The same, where times have fractions of a second."""
_WORTH_A_DIGEST = 4_000_000
"""A plain load reads a larger file only once. If that is later touched, a sync takes it to have changed."""
_WORTH_UNPACKING = 500_000
"""The same, for the members of an archive."""
_DTD_SUFFIXES = (".dtd", ".ent", ".mod")


class Edited(IntEnum):
    """Whether a document has been changed in the store, as xmlrel_fingerprint records it."""

    NO = 0
    YES = 1
    PERHAPS = 2
    """An older xmlrel, which marked no edits, has had the chance."""


class Fingerprint(NamedTuple):
    """What one document was loaded from. The fields are explained in schema.sql."""

    options: str
    status: str | None
    file_digest: str | None
    file_documents: int
    include: str
    digest: str | None
    documents: int
    dependencies: str | None
    edited: int = Edited.NO

    @property
    def first_edit(self) -> int | None:
        """The time in nanoseconds, for the blank fingerprint that an edit gives to a document which had none."""
        return int(self.status) if not self.options and self.status and self.status.isdecimal() else None


class InputContents(NamedTuple):
    """What an input holds."""

    sources: dict[str, tuple[str, str | None]]
    """The name and the digest of each XML file, by its origin."""
    errors: list[LoadError]
    passed_over: set[str]
    """The origins of the other files."""


def _digest(blocks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for block in blocks:
        digest.update(block)
    return digest.hexdigest()[:32]


def _tick(stat: os.stat_result) -> int:
    return _FINE_TICK if stat.st_ctime_ns % 1_000_000_000 and stat.st_mtime_ns % 1_000_000_000 else _TICK


def _status(path: str) -> tuple[str | None, bool]:
    """Return it, and whether the file could change again and keep it. Unlike mtime, ctime cannot be set back."""
    try:
        stat = os.stat(path)
    except OSError:
        return None, False
    is_fresh = any(abs(time.time_ns() - moment) < _tick(stat) for moment in (stat.st_ctime_ns, stat.st_mtime_ns))
    return f"{stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns} {stat.st_ino}", is_fresh


def _file_digest(path: str) -> str | None:
    with suppress(OSError):
        if os.path.isfile(path) and not sqlite_files.must_not_open(path):
            with open(path, "rb", buffering=0) as file:
                return _digest(iter(lambda: file.read(1 << 18), b""))
    return None


def _can_be_read_again(given: Input) -> bool:
    """On some systems, opening a descriptor's path shares its position."""
    return not given.stream and given.size is not None and not (given.path or "").startswith(("/dev/fd/", "/dev/std"))


def enclosing(origin: str) -> Iterator[str]:
    """Yield an origin and then each shorter path, one of which is the file on disk."""
    while origin != (parent := os.path.dirname(origin)):
        yield origin
        origin = parent


class Fingerprinter:
    """Takes the fingerprints of one load's files. It must be made before any of them is parsed."""

    def __init__(self, inputs: list[Input], options: ReadOptions, *, thorough: bool) -> None:
        self.files = {storable(given.path): given for given in inputs if given.path and _can_be_read_again(given)}
        self._options, self._thorough = options, thorough
        self._statuses = {file: _status(given.path or "") for file, given in self.files.items()}
        self._digests: dict[str, str | None] = {}
        self._contents: dict[str, InputContents] = {}
        for file, (_, is_fresh) in self._statuses.items():
            if is_fresh:  # No status would show a change after the parse.
                self.file_digest(file)
        self.include = json.dumps(sorted(options.include))
        settings = {name: value for name, value in vars(options).items() if name not in ("include", "unchanged")}
        settings.update(drop=sorted(options.drop), dtd=options.dtd and _file_digest(options.dtd))
        self.options = _digest([json.dumps({k: v for k, v in settings.items() if v}, sort_keys=True).encode()])
        self._started = time.time_ns()
        self._described: dict[frozenset[str], str] = {}
        self._checked: dict[str, bool] = {}

    def is_shaped_alike(self, old: Fingerprint) -> bool:
        """Whether the same file would become the same document now."""
        if old.dependencies and old.dependencies not in self._checked:
            files = json.loads(old.dependencies)
            self._checked[old.dependencies] = all(self.file_digest(path) == digest for path, digest in files.items())
        return old.options == self.options and (not old.dependencies or self._checked[old.dependencies])

    def _dependencies(self, paths: frozenset[str]) -> str | None:
        """These are read only after the parse, so one that has changed since the start gets a digest of nothing."""

        def digest(path: str) -> str | None:
            with suppress(OSError, ValueError):
                if self._started <= os.stat(path).st_ctime_ns <= time.time_ns():
                    return ""
            return self.file_digest(path)

        if paths and paths not in self._described:
            self._described[paths] = json.dumps({path: digest(path) for path in sorted(paths)})
        return self._described.get(paths)

    def _is_worth(self, file: str, size: int) -> bool:
        return self._thorough or (self.files[file].size or 0) <= size

    def file_of(self, origin: str | None) -> str | None:
        return next((path for path in enclosing(origin or "") if path in self.files), None)

    def file_digest(self, file: str) -> str | None:
        if file not in self._digests:
            self._digests[file] = _file_digest(self.files[file].path or "" if file in self.files else file)
        return self._digests[file]

    def is_same_file(self, file: str, old: Fingerprint) -> bool:
        if old.status is not None and old.status == self._statuses[file][0]:
            return True
        return old.file_digest is not None and old.file_digest == self.file_digest(file)

    def is_untouched_since(self, file: str, moment: int) -> bool:
        """Whether the file was surely last changed before a time, in nanoseconds."""
        try:
            stat = os.stat(self.files[file].path or "")
        except OSError:
            return False
        return max(stat.st_ctime_ns, stat.st_mtime_ns) + _tick(stat) < moment

    def contents(self, file: str) -> InputContents:
        """Unpack an input, and parse nothing."""
        if file not in self._contents:
            self._contents[file] = self._unpack(file)
        return self._contents[file]

    def _unpack(self, file: str) -> InputContents:
        given, contents = self.files[file], InputContents({}, [], set())
        are_linked = self._options.xinclude or self._options.external_entities
        if sqlite_files.must_not_open(given.path or ""):
            return contents
        for found in Unpacker(given, self._options.include):
            if isinstance(found, Skipped):
                are_linked |= found.name.lower().endswith(_DTD_SUFFIXES)
                contents.passed_over.add(file + found.name.removeprefix(given.name))
            elif isinstance(found, LoadError):
                contents.errors.append(found)
            elif found.origin == file:
                contents.sources[file] = found.name, self.file_digest(file)
            elif found.origin:
                try:
                    digest = _digest(iter(lambda stream=found.stream: stream.read(BLOCK), b""))  # type: ignore[misc]
                except LoadError as error:
                    contents.errors.append(error)
                else:
                    contents.sources[found.origin] = found.name, digest
        if are_linked:  # A member may depend on any other.
            contents.sources.update(
                {key: (name, self.file_digest(file)) for key, (name, _) in contents.sources.items()}
            )
        return contents

    def fingerprints(
        self, origins: list[str | None], kept: Mapping[str, int], needed: Mapping[str, frozenset[str]]
    ) -> dict[str, Fingerprint]:
        """By origin, given that of each document loaded, and how many more documents the store kept of each file.

        `needed` has the other files that each origin was read with. A file that changed during the load gets none.
        """
        counts, totals, members = Counter(filter(None, origins)), Counter(kept), dict[str, list[str]]()
        for origin, count in counts.items():
            if file := self.file_of(origin):
                totals[file] += count
                members.setdefault(file, []).append(origin)
        prints = {}
        for file, own in members.items():
            status, is_fresh = self._statuses[file]
            whole = self.file_digest(file) if is_fresh or self._is_worth(file, _WORTH_A_DIGEST) else None
            is_archive = own != [file]
            sources = self.contents(file).sources if is_archive and self._is_worth(file, _WORTH_UNPACKING) else {}
            if _status(self.files[file].path or "")[0] == status:
                for origin in own:
                    digest = sources.get(origin, ("", None))[1] if is_archive else whole
                    trusted = None if is_fresh else status
                    others = self._dependencies(needed.get(origin, frozenset()))
                    prints[origin] = Fingerprint(
                        self.options, trusted, whole, totals[file], self.include, digest, counts[origin], others
                    )
        return prints
