"""Describe files well enough to tell later, without parsing them, whether they have changed.

Here a `file` is the path of an input on disk. An `origin` is that of an XML file, which may lead into an archive.
"""

import functools
import hashlib
import json
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from enum import IntEnum
from typing import NamedTuple

from xmlrel.errors import LoadError
from xmlrel.model import storable
from xmlrel.reading.archives.unpack import Skipped, Unpacker
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.sources import sqlite_files
from xmlrel.reading.sources.discover import Input
from xmlrel.reading.sources.filetypes import is_named_dtd
from xmlrel.reading.sources.streams import BLOCK_BYTES

_SECOND_NS = 1_000_000_000
_COARSE_RESOLUTION_NS = 2 * _SECOND_NS
"""On the coarsest file systems, two writes this close together may leave the same times."""
_FINE_RESOLUTION_NS = 50_000_000
"""The same interval for file systems whose times have fractions of a second."""
_MAX_DIGESTED_FILE_BYTES = 4_000_000
"""A plain load reads a larger file only once. If that file is later touched, a sync takes it to have changed."""
_MAX_DIGESTED_ARCHIVE_BYTES = 500_000
"""A plain load unpacks a larger archive only once, and so takes no digests of its members."""
_DIGEST_READ_BYTES = 1 << 18
_DIGEST_HEX_DIGITS = 32


class Edited(IntEnum):
    """Whether a document has been changed in the store, as the table xmlrel_fingerprint records it."""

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
        """When a document that had no fingerprint was first edited, in nanoseconds. It is None for any other.

        Such an edit gives the document a blank fingerprint, with the time as its `status`.
        """
        if not self.options and self.status and self.status.isdecimal():
            return int(self.status)
        return None


class ContainedFile(NamedTuple):
    """An XML file that an input holds, or is."""

    name: str
    digest: str | None


class InputContents(NamedTuple):
    """What an input holds."""

    xml_files: dict[str, ContainedFile]
    """The XML files, by origin."""
    errors: list[LoadError]
    skipped: set[str]
    """The origins of the other files."""


def path_and_parents(origin: str) -> Iterator[str]:
    """Yield an origin and then each shorter path, one of which is the file on disk."""
    parent = os.path.dirname(origin)
    while parent != origin:
        yield origin
        origin = parent
        parent = os.path.dirname(origin)


class Fingerprinter:
    """Takes the fingerprints of one load's files. It must be made before any of them is parsed."""

    def __init__(self, inputs: list[Input], options: ReadOptions, *, thorough: bool) -> None:
        """With `thorough`, as in a sync, digests are taken of files of any size."""
        self.files = {storable(found.path): found for found in inputs if found.path and _can_be_read_again(found)}
        """The inputs that can have fingerprints, by path."""
        self.include = json.dumps(sorted(options.include))
        self._options = options
        self._thorough = thorough
        self._digests: dict[str, str | None] = {}
        self._contents: dict[str, InputContents] = {}
        self._signatures: dict[str, str | None] = {}
        self._recently_written: set[str] = set()
        for file in self.files:
            self._signatures[file], is_recent = _stat_signature(self._disk_path(file))
            if is_recent:
                self._recently_written.add(file)
        for file in self._recently_written:  # No signature would show a change after the parse.
            self._file_digest(file)
        self._options_digest = _digest_options(options)
        self._start_ns = time.time_ns()
        self._encoded_dependencies: dict[frozenset[str], str] = {}
        self._are_dependencies_unchanged: dict[str, bool] = {}

    def file_of(self, origin: str | None) -> str | None:
        """Return the file of this load that an origin is, or lies in."""
        return next((path for path in path_and_parents(origin or "") if path in self.files), None)

    def has_same_settings(self, old: Fingerprint) -> bool:
        """Whether the same file would become the same document now: the options, DTDs and includes are as they were."""
        dependencies = old.dependencies
        if dependencies and dependencies not in self._are_dependencies_unchanged:
            old_digests = json.loads(dependencies)
            are_unchanged = all(self._file_digest(path) == digest for path, digest in old_digests.items())
            self._are_dependencies_unchanged[dependencies] = are_unchanged
        if old.options != self._options_digest:
            return False
        return not dependencies or self._are_dependencies_unchanged[dependencies]

    def is_same_file(self, file: str, old: Fingerprint) -> bool:
        """Whether a file has the stat signature, or else the digest, that it had."""
        if old.status is not None and old.status == self._signatures[file]:
            return True
        return old.file_digest is not None and old.file_digest == self._file_digest(file)

    def is_untouched_since(self, file: str, moment_ns: int) -> bool:
        """Whether a file was surely last changed before a time."""
        try:
            stat = os.stat(self._disk_path(file))
        except OSError:
            return False
        return max(stat.st_ctime_ns, stat.st_mtime_ns) + _time_resolution_ns(stat) < moment_ns

    def contents(self, file: str) -> InputContents:
        """Return what a file holds. It is unpacked, the first time, but nothing is parsed."""
        if file not in self._contents:
            self._contents[file] = self._list_contents(file)
        return self._contents[file]

    def fingerprints(
        self, origins: list[str | None], kept: Mapping[str, int], needed: Mapping[str, frozenset[str]]
    ) -> dict[str, Fingerprint]:
        """Return the fingerprint of each origin that has been loaded. A file that changed meanwhile gets none.

        `origins` has that of each document loaded, `kept` says how many more documents the store has of each file,
        and `needed` has the paths of the DTDs and includes that each origin was read with.
        """
        counts_by_file: dict[str, dict[str, int]] = {}
        for origin, count in Counter(filter(None, origins)).items():
            if file := self.file_of(origin):
                counts_by_file.setdefault(file, {})[origin] = count
        fingerprints: dict[str, Fingerprint] = {}
        for file, counts in counts_by_file.items():
            fingerprints |= self._fingerprints_of_file(file, counts, kept.get(file, 0), needed)
        return fingerprints

    def _fingerprints_of_file(
        self, file: str, document_counts: dict[str, int], kept: int, needed: Mapping[str, frozenset[str]]
    ) -> dict[str, Fingerprint]:
        """Return the fingerprints of one file's origins, given how many documents were loaded from each."""
        is_recent = file in self._recently_written
        file_digest = (
            self._file_digest(file) if is_recent or self._may_read_again(file, _MAX_DIGESTED_FILE_BYTES) else None
        )
        digests: dict[str, str | None] = {}
        if list(document_counts) == [file]:
            digests = {file: file_digest}
        elif self._may_read_again(file, _MAX_DIGESTED_ARCHIVE_BYTES):
            digests = {origin: member.digest for origin, member in self.contents(file).xml_files.items()}
        signature, _ = _stat_signature(self._disk_path(file))
        if signature != self._signatures[file]:
            return {}
        file_documents = kept + sum(document_counts.values())
        return {
            origin: Fingerprint(
                options=self._options_digest,
                status=None if is_recent else signature,
                file_digest=file_digest,
                file_documents=file_documents,
                include=self.include,
                digest=digests.get(origin),
                documents=count,
                dependencies=self._encode_dependencies(needed.get(origin, frozenset())),
            )
            for origin, count in document_counts.items()
        }

    def _encode_dependencies(self, paths: frozenset[str]) -> str | None:
        """Return the digest of each of a document's DTDs and includes as JSON, or None if it has none."""
        if paths and paths not in self._encoded_dependencies:
            digests = {path: self._dependency_digest(path) for path in sorted(paths)}
            self._encoded_dependencies[paths] = json.dumps(digests)
        return self._encoded_dependencies.get(paths)

    def _dependency_digest(self, path: str) -> str | None:
        """Return a dependency's digest, or one that matches nothing if the file has changed since the load began.

        A dependency is known only after the parse, so its digest could be of other bytes than those that were parsed.
        """
        with suppress(OSError, ValueError):
            if self._start_ns <= os.stat(path).st_ctime_ns <= time.time_ns():
                return ""
        return self._file_digest(path)

    def _may_read_again(self, file: str, max_bytes: int) -> bool:
        return self._thorough or (self.files[file].size or 0) <= max_bytes

    def _disk_path(self, file: str) -> str:
        """Return the path by which a file is opened. The stored form has escapes for bytes that are not UTF-8."""
        return self.files[file].path or ""

    def _file_digest(self, file: str) -> str | None:
        """Return the digest of an input or a dependency. Each is read once."""
        if file not in self._digests:
            self._digests[file] = _digest_file(self._disk_path(file) if file in self.files else file)
        return self._digests[file]

    def _list_contents(self, file: str) -> InputContents:
        input_file = self.files[file]
        contents = InputContents(xml_files={}, errors=[], skipped=set())
        if sqlite_files.must_not_open(self._disk_path(file)):
            return contents
        may_members_refer = self._options.xinclude or self._options.external_entities
        for found in Unpacker(input_file, self._options.include):
            if isinstance(found, Skipped):
                may_members_refer |= is_named_dtd(found.name)
                contents.skipped.add(file + found.name.removeprefix(input_file.name))
            elif isinstance(found, LoadError):
                contents.errors.append(found)
            elif found.origin == file:
                contents.xml_files[file] = ContainedFile(found.name, self._file_digest(file))
            elif found.origin:
                try:
                    digest = _digest(_blocks(found.stream.read, BLOCK_BYTES))
                    contents.xml_files[found.origin] = ContainedFile(found.name, digest)
                except LoadError as error:
                    contents.errors.append(error)
        if may_members_refer:  # A member may depend on any other, so it changes whenever the archive does.
            for origin, member in contents.xml_files.items():
                contents.xml_files[origin] = member._replace(digest=self._file_digest(file))
        return contents


def _can_be_read_again(input_file: Input) -> bool:
    """Whether an input can be opened a second time. On some systems, opening a descriptor's path shares its offset."""
    if input_file.stream or input_file.size is None:
        return False
    return not (input_file.path or "").startswith(("/dev/fd/", "/dev/std"))


def _stat_signature(path: str) -> tuple[str | None, bool]:
    """Return a file's stat signature, and whether it is so recent that another write could leave the same signature.

    The signature has the ctime because, unlike the mtime, that cannot be set back.
    """
    try:
        stat = os.stat(path)
    except OSError:
        return None, False
    now_ns = time.time_ns()
    age_ns = min(abs(now_ns - stat.st_ctime_ns), abs(now_ns - stat.st_mtime_ns))
    signature = f"{stat.st_size} {stat.st_mtime_ns} {stat.st_ctime_ns} {stat.st_ino}"
    return signature, age_ns < _time_resolution_ns(stat)


def _time_resolution_ns(stat: os.stat_result) -> int:
    has_fractions = stat.st_ctime_ns % _SECOND_NS and stat.st_mtime_ns % _SECOND_NS
    return _FINE_RESOLUTION_NS if has_fractions else _COARSE_RESOLUTION_NS


def _digest_options(options: ReadOptions) -> str:
    """Return a digest of the options that shape a document. Unset ones are left out, so new options change none."""
    settings = dict(vars(options))
    del settings["include"], settings["unchanged"]
    settings["drop"] = sorted(options.drop)
    settings["dtd"] = _digest_file(options.dtd) if options.dtd else None
    given = {name: value for name, value in settings.items() if value}
    return _digest([json.dumps(given, sort_keys=True).encode()])


def _digest_file(path: str) -> str | None:
    """Return the digest of a file's bytes, or None if it cannot or must not be read."""
    with suppress(OSError):
        if os.path.isfile(path) and not sqlite_files.must_not_open(path):
            with open(path, "rb", buffering=0) as file:
                return _digest(_blocks(file.read, _DIGEST_READ_BYTES))
    return None


def _blocks(read: Callable[[int], bytes], size: int) -> Iterator[bytes]:
    return iter(functools.partial(read, size), b"")


def _digest(blocks: Iterable[bytes]) -> str:
    digest = hashlib.sha256()
    for block in blocks:
        digest.update(block)
    return digest.hexdigest()[:_DIGEST_HEX_DIGITS]
