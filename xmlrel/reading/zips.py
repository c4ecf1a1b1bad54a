"""Read a zip by its index, and check that the index leaves no member out."""

import copy
import functools
import io
import lzma
import posixpath
import re
import stat
import struct
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

from xmlrel.errors import LoadError
from xmlrel.reading.folders import Folder, Opened
from xmlrel.reading.methods import Decompressor, Deflate64, Unpacked, Zstandard, checked
from xmlrel.reading.streams import BLOCK, Member, damaged, member_path, reading

# APPNOTE 4.3.7: a local header's signature, flags, and the lengths of the name and the extra field that follow it.
_HEADER = struct.Struct("<4s2xH18xHH")
_MEMBER_MARK, _END_MARK = b"PK\3\4", b"PK\5\6"
_END_SIZE, _LONGEST_COMMENT = 22, 65_536
_LONGEST_LINK = 4096
_ENCRYPTED, _UTF8_NAME = 1, 1 << 11
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_ADDED_METHODS: dict[int, Callable[[str], Decompressor]] = {
    9: Deflate64, 93: Zstandard, 95: lambda _: lzma.LZMADecompressor(lzma.FORMAT_XZ),
}  # fmt: skip
_OTHER_METHODS = {6: "Implode", 98: "PPMd"}


def zip_members(packed: IO[bytes], label: str, name: str) -> Iterator[Member | LoadError]:
    """Yield every entry, also one whose name has come before. `packed` must be seekable."""
    with reading(label), zipfile.ZipFile(packed) as archive:
        files = [info for info in archive.infolist() if info.file_size or not info.filename.endswith(("/", "\\"))]
        folder = _Folder(archive, files, name)
        for at, replaced in _unlisted(archive, packed):
            if replaced is None:
                yield damaged(label, f"its index leaves out the member at byte {at:,}")
                break
            yield Member(member_path(replaced), None, folder)
        for info in files:
            path = member_path(info.filename)
            opener = functools.partial(_open, archive, info, posixpath.join(name, path))
            yield Member(path, None if _is_link(archive, info) else opener, folder)


class _Folder(Folder):
    def __init__(self, archive: zipfile.ZipFile, files: list[zipfile.ZipInfo], name: str) -> None:
        self._archive, self._name = archive, name
        self._latest = {member_path(info.filename): info for info in files}

    def open(self, path: str) -> Opened | None:
        followed = set()
        while (info := self._latest.get(path)) and path not in followed:
            if not _is_link(self._archive, info):
                return _open(self._archive, info, posixpath.join(self._name, path))
            followed.add(path)
            target = self._archive.read(info).decode("utf-8", "replace")
            path = posixpath.normpath(posixpath.join(posixpath.dirname(path), target))
        return None

    def read(self, path: str) -> bytes | None:
        with reading(posixpath.join(self._name, path)):
            return super().read(path)


@contextmanager
def _open_added(archive: zipfile.ZipFile, info: zipfile.ZipInfo, name: str) -> Iterator[IO[bytes]]:
    """zipfile gives the packed bytes of a member that it takes to be stored, and to have no checksum."""
    stored = copy.copy(info)
    stored.compress_type, stored.file_size = zipfile.ZIP_STORED, info.compress_size
    del stored.CRC
    with archive.open(stored) as packed:
        yield checked(Unpacked(packed, _ADDED_METHODS[info.compress_type](name)), info.file_size, info.CRC)


def _open(archive: zipfile.ZipFile, info: zipfile.ZipInfo, name: str) -> Opened:
    if info.flag_bits & _ENCRYPTED:
        raise LoadError(f"{name}: the member is encrypted; unpack the zip with its password, and load the folder")
    if info.compress_type in _ADDED_METHODS:
        return _open_added(archive, info, name)
    try:
        return archive.open(info)
    except NotImplementedError:
        if info.compress_type in _METHODS:
            raise
        method = _OTHER_METHODS.get(info.compress_type, f"method {info.compress_type}")
        raise LoadError(
            f"{name}: the member is packed with {method}, which xmlrel cannot read; "
            "unpack the zip with `7z x`, and load the folder"
        ) from None


def _is_link(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> bool:
    """No checksum covers the mode, so the content has to look like a path too."""
    if not stat.S_ISLNK(info.external_attr >> 16) or info.file_size > _LONGEST_LINK:
        return False
    try:
        with reading(info.filename), archive.open(info) as file:
            target = file.read(_LONGEST_LINK)
    except LoadError:
        return False
    return b"<" not in target and b"\0" not in target


def _unlisted(archive: zipfile.ZipFile, packed: IO[bytes]) -> Iterator[tuple[int, str | None]]:
    """Yield the place of each member that the index lacks, with its name if a later member has replaced it.

    A zip updated in place keeps the old copy. An end record among the members means that two zips were joined,
    and then a name that comes again replaces nothing.
    """
    latest = {info.orig_filename: info.header_offset for info in archive.infolist()}
    for start, end in _gaps(archive, packed):
        if end - start < _HEADER.size:
            continue  # At most a data descriptor, whose numbers could look like anything.
        is_joined = any(True for _ in _find(packed, _END_MARK, start, end))
        for at in _find(packed, _MEMBER_MARK, start, end):
            packed.seek(at)
            _, flags, length, _ = _HEADER.unpack(packed.read(_HEADER.size).ljust(_HEADER.size, b"\0"))
            name = packed.read(length).decode("utf-8" if flags & _UTF8_NAME else "cp437", "replace")
            yield at, name if latest.get(name, -1) > at and not is_joined else None


def _gaps(archive: zipfile.ZipFile, packed: IO[bytes]) -> Iterator[tuple[int, int]]:
    """The stretches of the file that belong to no listed member, nor to the index."""
    size, at = packed.seek(0, io.SEEK_END), 0
    for info in sorted(archive.infolist(), key=lambda info: info.header_offset):
        if not 0 <= info.header_offset <= size - _HEADER.size:
            continue  # Opening it reports that.
        yield at, info.header_offset
        packed.seek(at := info.header_offset)
        mark, _, name, extra = _HEADER.unpack(packed.read(_HEADER.size))
        if mark == _MEMBER_MARK:
            at += _HEADER.size + name + extra + info.compress_size
    yield at, archive.start_dir
    tail = packed.seek(max(size - _END_SIZE - _LONGEST_COMMENT, 0))
    yield tail + packed.read().rfind(_END_MARK) + _END_SIZE + len(archive.comment), size


def _find(packed: IO[bytes], mark: bytes, start: int, end: int) -> Iterator[int]:
    for at in range(start, end, BLOCK):
        packed.seek(at)
        for match in re.finditer(mark, packed.read(min(BLOCK + len(mark) - 1, end - at))):
            yield at + match.start()
