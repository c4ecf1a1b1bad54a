"""Read a zip by its index, and check that the index leaves no member out.

The sections that comments cite are those of PKWARE's APPNOTE.TXT, which calls the index the central directory.
"""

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
from typing import IO, NamedTuple

from xmlrel.errors import LoadError
from xmlrel.reading.archives.decompressors import (
    DecompressingReader,
    Decompressor,
    Deflate64,
    Readable,
    Zstandard,
    open_checked,
    raw_lzma,
)
from xmlrel.reading.archives.members import Member, member_path, read_link_target
from xmlrel.reading.sources.boundary import Folder, OpenedFile
from xmlrel.reading.sources.streams import BLOCK_BYTES, damage_error, translate_read_errors

_LOCAL_HEADER = struct.Struct("<4s2xH18xHH")
"""The fields of a _LocalHeader (4.3.7)."""
_LOCAL_HEADER_SIGNATURE = b"PK\3\4"
_END_RECORD_SIGNATURE = b"PK\5\6"
_END_RECORD_BYTES = 22
_MAX_COMMENT_BYTES = 65_536

_ENCRYPTED_FLAG = 1
_UTF8_NAME_FLAG = 1 << 11
_UNIX_MODE_SHIFT = 16

_EXTRA_FIELD_HEADER = struct.Struct("<HH")
"""An extra field's kind and size (4.5.1)."""
_UNICODE_PATH_FIELD = 0x7075
_UNICODE_PATH_VERSION = 1

_LZMA_HEADER = struct.Struct("<2xH")
"""The size of the properties that follow it (5.8.8)."""
_DEFLATE64 = 9
_ZSTANDARD = 93
_XZ = 95
_METHODS_LEFT_TO_ZIPFILE = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED)
_METHODS_READ_HERE = (_DEFLATE64, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA, _ZSTANDARD, _XZ)
"""The methods that zipfile lacks, or decompresses with no bound on memory."""
_UNSUPPORTED_METHOD_NAMES = {6: "Implode", 98: "PPMd"}


class _LocalHeader(NamedTuple):
    """What stands before each member. Its name and its extra field follow, and then its data."""

    signature: bytes
    flags: int
    name_size: int
    extra_size: int


class _UnlistedMember(NamedTuple):
    """A member that lies in the file, but that the index lacks."""

    offset: int
    replaced_name: str | None
    """Its name, if a later member has replaced it. Otherwise the index is at fault."""


def zip_members(file: IO[bytes], label: str, archive_name: str) -> Iterator[Member | LoadError]:
    """Yield every entry of a zip, even one whose name has come before. The file must be seekable."""
    with translate_read_errors(label), zipfile.ZipFile(file) as archive:
        for info in archive.infolist():
            info.filename = _member_name(info)
        entries = [info for info in archive.infolist() if not _is_folder(info)]
        folder = _ZipFolder(archive, entries, archive_name)
        for offset, replaced_name in _unlisted_members(archive, file):
            if replaced_name is None:
                yield damage_error(label, f"its index leaves out the member at byte {offset:,}")
                break
            yield Member(member_path(replaced_name), open=None, folder=folder)
        for info in entries:
            path = member_path(info.filename)
            opener = functools.partial(_open_member, archive, info, posixpath.join(archive_name, path))
            is_link = _link_target(archive, info) is not None
            yield Member(path, None if is_link else opener, folder)


def _is_folder(info: zipfile.ZipInfo) -> bool:
    return not info.file_size and info.filename.endswith(("/", "\\"))


def _member_name(info: zipfile.ZipInfo) -> str:
    """Return a member's true name. zipfile takes any that is not flagged as UTF-8 for code page 437."""
    if info.flag_bits & _UTF8_NAME_FLAG:
        return info.filename
    raw_name = info.orig_filename.encode("cp437")
    name = _unicode_path(info.extra, raw_name) or _decode_name(raw_name)
    return name.partition("\0")[0]


def _decode_name(raw_name: bytes) -> str:
    """Decode a name that has no flag.

    Linux and macOS write UTF-8 without the flag, and a name in another encoding is hardly ever valid as UTF-8.
    """
    try:
        return raw_name.decode("utf-8")
    except UnicodeDecodeError:
        return raw_name.decode("cp437")


def _unicode_path(extra: bytes, raw_name: bytes) -> str | None:
    """Return the name in Info-ZIP's extra field, unless the member has been renamed since that was made (4.6.9)."""
    version_and_checksum = struct.pack("<BL", _UNICODE_PATH_VERSION, zlib.crc32(raw_name))
    fields = io.BytesIO(extra)
    while True:
        header = fields.read(_EXTRA_FIELD_HEADER.size)
        if len(header) < _EXTRA_FIELD_HEADER.size:
            return None
        kind, size = _EXTRA_FIELD_HEADER.unpack(header)
        field = fields.read(size)
        if kind == _UNICODE_PATH_FIELD and field.startswith(version_and_checksum):
            return _decode_name(field.removeprefix(version_and_checksum))


class _ZipFolder(Folder):
    """The members of a zip, for its documents to refer to. Links are followed, and a name means its last member."""

    def __init__(self, archive: zipfile.ZipFile, entries: list[zipfile.ZipInfo], archive_name: str) -> None:
        self._archive = archive
        self._archive_name = archive_name
        self._entries = {member_path(info.filename): info for info in entries}

    def open(self, path: str) -> OpenedFile | None:
        followed = set()
        while path in self._entries and path not in followed:
            info = self._entries[path]
            target = _link_target(self._archive, info)
            if target is None:
                return _open_member(self._archive, info, posixpath.join(self._archive_name, path))
            followed.add(path)
            path = posixpath.normpath(posixpath.join(posixpath.dirname(path), target))
        return None

    def read_dtd(self, path: str) -> bytes | None:
        with translate_read_errors(posixpath.join(self._archive_name, path)):
            return super().read_dtd(path)


def _open_member(archive: zipfile.ZipFile, info: zipfile.ZipInfo, name: str) -> OpenedFile:
    if info.flag_bits & _ENCRYPTED_FLAG:
        raise LoadError(f"{name}: the member is encrypted; unpack the zip with its password, and load the folder")
    if info.compress_type in _METHODS_LEFT_TO_ZIPFILE:
        return archive.open(info)
    if info.compress_type in _METHODS_READ_HERE:
        return _open_with_decompressor(archive, info, name)
    method = _UNSUPPORTED_METHOD_NAMES.get(info.compress_type, f"method {info.compress_type}")
    raise LoadError(
        f"{name}: the member is packed with {method}, which xmlrel cannot read; "
        "unpack the zip with `7z x`, and load the folder"
    )


@contextmanager
def _open_with_decompressor(archive: zipfile.ZipFile, info: zipfile.ZipInfo, name: str) -> Iterator[IO[bytes]]:
    # zipfile gives the compressed bytes of a member that it takes to be stored, and to have no checksum.
    as_stored = copy.copy(info)
    as_stored.compress_type = zipfile.ZIP_STORED
    as_stored.file_size = info.compress_size
    del as_stored.CRC
    with archive.open(as_stored) as compressed:
        decompressed = DecompressingReader(compressed, _new_decompressor(compressed, info, name))
        yield open_checked(decompressed, info.file_size, checksum=info.CRC)


def _new_decompressor(compressed: Readable, info: zipfile.ZipInfo, name: str) -> Decompressor:
    if info.compress_type == zipfile.ZIP_LZMA:
        [properties_size] = _LZMA_HEADER.unpack(compressed.read(_LZMA_HEADER.size))
        return raw_lzma(lzma.FILTER_LZMA1, compressed.read(properties_size), info.file_size, name)
    if info.compress_type == zipfile.ZIP_BZIP2:
        return bz2.BZ2Decompressor()
    if info.compress_type == _DEFLATE64:
        return Deflate64(name)
    if info.compress_type == _ZSTANDARD:
        return Zstandard(name)
    return lzma.LZMADecompressor(lzma.FORMAT_XZ)


def _link_target(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> str | None:
    """Return where a member leads, or None if it is not a link."""
    if not stat.S_ISLNK(info.external_attr >> _UNIX_MODE_SHIFT):
        return None
    target = read_link_target(functools.partial(_open_member, archive, info, info.filename))
    return None if target is None else _decode_name(target)


def _unlisted_members(archive: zipfile.ZipFile, file: IO[bytes]) -> Iterator[_UnlistedMember]:
    """Yield each member that the index lacks.

    A zip updated in place keeps the old copy. An end record among the members means that two zips were joined,
    and then a name that comes again replaces nothing.
    """
    listed = {info.orig_filename: info for info in archive.infolist()}
    for start, end in _gaps(archive, file):
        if end - start < _LOCAL_HEADER.size:
            continue  # At most a data descriptor, whose numbers could look like anything.
        is_joined = next(_find_all(file, _END_RECORD_SIGNATURE, start, end), None) is not None
        for offset in _find_all(file, _LOCAL_HEADER_SIGNATURE, start, end):
            header = _read_local_header(file, offset)
            encoding = "utf-8" if header.flags & _UTF8_NAME_FLAG else "cp437"
            namesake = listed.get(file.read(header.name_size).decode(encoding, "replace"))
            if namesake and namesake.header_offset > offset and not is_joined:
                yield _UnlistedMember(offset, replaced_name=namesake.filename)
            else:
                yield _UnlistedMember(offset, replaced_name=None)


def _gaps(archive: zipfile.ZipFile, file: IO[bytes]) -> Iterator[tuple[int, int]]:
    """Yield the start and end of each range of the file that belongs to no listed member, nor to the index."""
    file_size = file.seek(0, io.SEEK_END)
    gap_start = 0
    for info in sorted(archive.infolist(), key=lambda info: info.header_offset):
        if not 0 <= info.header_offset <= file_size - _LOCAL_HEADER.size:
            continue  # Opening the member reports that.
        yield gap_start, info.header_offset
        gap_start = info.header_offset
        header = _read_local_header(file, info.header_offset)
        if header.signature == _LOCAL_HEADER_SIGNATURE:
            gap_start += _LOCAL_HEADER.size + header.name_size + header.extra_size + info.compress_size
    yield gap_start, archive.start_dir
    tail_start = file.seek(max(file_size - _END_RECORD_BYTES - _MAX_COMMENT_BYTES, 0))
    end_record_start = tail_start + file.read().rfind(_END_RECORD_SIGNATURE)
    yield end_record_start + _END_RECORD_BYTES + len(archive.comment), file_size


def _read_local_header(file: IO[bytes], offset: int) -> _LocalHeader:
    """Read the header at an offset, even one that the file ends in, and leave the file at the member's name."""
    file.seek(offset)
    data = file.read(_LOCAL_HEADER.size).ljust(_LOCAL_HEADER.size, b"\0")
    return _LocalHeader(*_LOCAL_HEADER.unpack(data))


def _find_all(file: IO[bytes], signature: bytes, start: int, end: int) -> Iterator[int]:
    """Yield each offset of a signature in a range of the file."""
    overlap = len(signature) - 1
    for block_start in range(start, end, BLOCK_BYTES):
        file.seek(block_start)
        block = file.read(min(BLOCK_BYTES + overlap, end - block_start))
        for match in re.finditer(signature, block):
            yield block_start + match.start()
