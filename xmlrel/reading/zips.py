"""Read a zip by its index, and check that the index leaves no member out."""

import functools
import io
import posixpath
import stat
import struct
import zipfile
from collections.abc import Iterator
from typing import IO

from xmlrel.errors import LoadError
from xmlrel.reading.dtd import MAX_DTD
from xmlrel.reading.streams import BLOCK, Member, damaged, member_path, reading

# APPNOTE 4.3.7: a local header's signature, and the lengths of the name and the extra field that follow it.
_HEADER = struct.Struct("<4s22xHH")
_MEMBER_MARK, _END_MARK = b"PK\3\4", b"PK\5\6"
_LONGEST_END = 22 + 65_535
_LONGEST_LINK = 4096
_ENCRYPTED = 1
_METHODS = (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA)
_OTHER_METHODS = {9: "Deflate64", 93: "Zstandard", 95: "xz", 98: "PPMd"}


def zip_members(packed: IO[bytes], label: str, name: str) -> Iterator[Member | LoadError]:
    """Yield every entry, also one whose name has come before. `packed` must be seekable."""
    with reading(label), zipfile.ZipFile(packed) as archive:
        if (unlisted := _first_unlisted(archive, packed)) is not None:
            yield damaged(label, f"its index leaves out the member at byte {unlisted:,}")
        files = [info for info in archive.infolist() if info.file_size or not info.filename.endswith(("/", "\\"))]
        latest = {member_path(info.filename): info for info in files}

        def read(path: str) -> bytes | None:
            if path not in latest:
                return None
            with reading(posixpath.join(name, path)), _open(archive, latest[path], posixpath.join(name, path)) as file:
                return file.read(MAX_DTD + 1)

        for info in files:
            path = member_path(info.filename)
            opener = functools.partial(_open, archive, info, posixpath.join(name, path))
            yield Member(path, None if _is_link(archive, info) else opener, read)


def _open(archive: zipfile.ZipFile, info: zipfile.ZipInfo, name: str) -> IO[bytes]:
    if info.flag_bits & _ENCRYPTED:
        raise LoadError(f"{name}: the member is encrypted; unpack the zip with its password, and load the folder")
    try:
        return archive.open(info)
    except NotImplementedError:
        if info.compress_type in _METHODS:
            raise
        method = _OTHER_METHODS.get(info.compress_type, f"method {info.compress_type}")
        raise LoadError(
            f"{name}: the member is packed with {method}, which xmlrel cannot read; unpack the zip, and load the folder"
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


def _first_unlisted(archive: zipfile.ZipFile, packed: IO[bytes]) -> int | None:
    """Look for a member between the listed ones and after the index, as when it is short or two zips were joined."""
    size, at = packed.seek(0, io.SEEK_END), 0
    for info in sorted(archive.infolist(), key=lambda info: info.header_offset):
        if not 0 <= info.header_offset <= size - _HEADER.size:
            continue  # Opening it reports that.
        if (found := _find_member(packed, at, info.header_offset)) is not None:
            return found
        packed.seek(info.header_offset)
        mark, name, extra = _HEADER.unpack(packed.read(_HEADER.size))
        if mark == _MEMBER_MARK:
            at = info.header_offset + _HEADER.size + name + extra + info.compress_size
    if (found := _find_member(packed, at, archive.start_dir)) is not None:
        return found
    tail = packed.seek(max(size - _LONGEST_END - 1, 0))
    return _find_member(packed, tail + max(packed.read().rfind(_END_MARK), 0) + 22 + len(archive.comment), size)


def _find_member(packed: IO[bytes], start: int, end: int) -> int | None:
    """A gap too short for a header holds at most a data descriptor, whose numbers could be anything."""
    for at in range(start, end - _HEADER.size + 1, BLOCK):
        packed.seek(at)
        if (found := packed.read(min(BLOCK + len(_MEMBER_MARK), end - at)).find(_MEMBER_MARK)) >= 0:
            return at + found
    return None
