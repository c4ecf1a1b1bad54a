"""Read a zip by its index, and check that the index leaves no member out."""

import bz2
import copy
import functools
import io
import lzma
import posixpath
import re
import stat
import struct
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from typing import IO

from xmlrel.errors import LoadError
from xmlrel.reading.archives.decompressors import (
    Decompressor,
    Deflate64,
    Readable,
    Unpacked,
    Zstandard,
    checked,
    raw_lzma,
)
from xmlrel.reading.sources.boundary import Folder, Opened
from xmlrel.reading.sources.streams import BLOCK, Member, damaged, link_target, member_path, reading

# APPNOTE 4.3.7: a local header's signature, flags, and the lengths of the name and the extra field that follow it.
_HEADER = struct.Struct("<4s2xH18xHH")
_MEMBER_MARK, _END_MARK = b"PK\3\4", b"PK\5\6"
_END_SIZE, _LONGEST_COMMENT = 22, 65_536
_ENCRYPTED, _UTF8_NAME = 1, 1 << 11
_EXTRA_FIELD = struct.Struct("<HH")  # APPNOTE 4.5.1: its kind and its size.
_UNICODE_PATH, _UNICODE_PATH_VERSION = 0x7075, 1
_LZMA_HEADER = struct.Struct("<2xH")  # APPNOTE 5.8.8: the size of the properties that follow it.
_DEFLATE64, _ZSTANDARD, _XZ = 9, 93, 95
_ZIPFILES_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_OWN_METHODS = (_DEFLATE64, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA, _ZSTANDARD, _XZ)
"""Those that zipfile lacks, or unpacks with no bound on memory."""
_OTHER_METHODS = {6: "Implode", 98: "PPMd"}


def zip_members(packed: IO[bytes], label: str, name: str) -> Iterator[Member | LoadError]:
    """Yield every entry, also one whose name has come before. `packed` must be seekable."""
    with reading(label), zipfile.ZipFile(packed) as archive:
        for info in archive.infolist():
            info.filename = _name(info)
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
            yield Member(path, opener if _link_target(archive, info) is None else None, folder)


def _name(info: zipfile.ZipInfo) -> str:
    """A member's name. zipfile takes any that is not flagged as UTF-8 for code page 437."""
    if info.flag_bits & _UTF8_NAME:
        return info.filename
    written = info.orig_filename.encode("cp437")
    name = _unicode_path(info.extra, written) or _decoded(written)
    return name.partition("\0")[0]


def _decoded(name: bytes) -> str:
    """Linux and macOS write UTF-8 without the flag. A name in another encoding is hardly ever valid as UTF-8."""
    try:
        return name.decode("utf-8")
    except UnicodeDecodeError:
        return name.decode("cp437")


def _unicode_path(extra: bytes, written: bytes) -> str | None:
    """The name in Info-ZIP's extra field, unless the member has been renamed since that was made (APPNOTE 4.6.9)."""
    start = struct.pack("<BL", _UNICODE_PATH_VERSION, zlib.crc32(written))
    fields = io.BytesIO(extra)
    while len(header := fields.read(_EXTRA_FIELD.size)) == _EXTRA_FIELD.size:
        kind, size = _EXTRA_FIELD.unpack(header)
        field = fields.read(size)
        if kind == _UNICODE_PATH and field.startswith(start):
            return _decoded(field.removeprefix(start))
    return None


class _Folder(Folder):
    def __init__(self, archive: zipfile.ZipFile, files: list[zipfile.ZipInfo], name: str) -> None:
        self._archive, self._name = archive, name
        self._latest = {member_path(info.filename): info for info in files}

    def open(self, path: str) -> Opened | None:
        followed = set()
        while (info := self._latest.get(path)) and path not in followed:
            if (target := _link_target(self._archive, info)) is None:
                return _open(self._archive, info, posixpath.join(self._name, path))
            followed.add(path)
            path = posixpath.normpath(posixpath.join(posixpath.dirname(path), target))
        return None

    def read(self, path: str) -> bytes | None:
        with reading(posixpath.join(self._name, path)):
            return super().read(path)


@contextmanager
def _open_own(archive: zipfile.ZipFile, info: zipfile.ZipInfo, name: str) -> Iterator[IO[bytes]]:
    """zipfile gives the packed bytes of a member that it takes to be stored, and to have no checksum."""
    stored = copy.copy(info)
    stored.compress_type, stored.file_size = zipfile.ZIP_STORED, info.compress_size
    del stored.CRC
    with archive.open(stored) as packed:
        yield checked(Unpacked(packed, _decompressor(packed, info, name)), info.file_size, info.CRC)


def _decompressor(packed: Readable, info: zipfile.ZipInfo, name: str) -> Decompressor:
    if info.compress_type == zipfile.ZIP_LZMA:
        [size] = _LZMA_HEADER.unpack(packed.read(_LZMA_HEADER.size))
        return raw_lzma(lzma.FILTER_LZMA1, packed.read(size), info.file_size, name)
    if info.compress_type == zipfile.ZIP_BZIP2:
        return bz2.BZ2Decompressor()
    if info.compress_type == _DEFLATE64:
        return Deflate64(name)
    if info.compress_type == _ZSTANDARD:
        return Zstandard(name)
    return lzma.LZMADecompressor(lzma.FORMAT_XZ)


def _open(archive: zipfile.ZipFile, info: zipfile.ZipInfo, name: str) -> Opened:
    if info.flag_bits & _ENCRYPTED:
        raise LoadError(f"{name}: the member is encrypted; unpack the zip with its password, and load the folder")
    if info.compress_type in _ZIPFILES_METHODS:
        return archive.open(info)
    if info.compress_type in _OWN_METHODS:
        return _open_own(archive, info, name)
    method = _OTHER_METHODS.get(info.compress_type, f"method {info.compress_type}")
    raise LoadError(
        f"{name}: the member is packed with {method}, which xmlrel cannot read; "
        "unpack the zip with `7z x`, and load the folder"
    )


def _link_target(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> str | None:
    """None unless the member is a link."""
    if not stat.S_ISLNK(info.external_attr >> 16):
        return None
    target = link_target(functools.partial(_open, archive, info, info.filename))
    return None if target is None else _decoded(target)


def _unlisted(archive: zipfile.ZipFile, packed: IO[bytes]) -> Iterator[tuple[int, str | None]]:
    """Yield the place of each member that the index lacks, with its name if a later member has replaced it.

    A zip updated in place keeps the old copy. An end record among the members means that two zips were joined,
    and then a name that comes again replaces nothing.
    """
    latest = {info.orig_filename: info for info in archive.infolist()}
    for start, end in _gaps(archive, packed):
        if end - start < _HEADER.size:
            continue  # At most a data descriptor, whose numbers could look like anything.
        is_joined = any(True for _ in _find(packed, _END_MARK, start, end))
        for at in _find(packed, _MEMBER_MARK, start, end):
            packed.seek(at)
            _, flags, length, _ = _HEADER.unpack(packed.read(_HEADER.size).ljust(_HEADER.size, b"\0"))
            name = packed.read(length).decode("utf-8" if flags & _UTF8_NAME else "cp437", "replace")
            later = latest.get(name)
            yield at, later.filename if later and later.header_offset > at and not is_joined else None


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
