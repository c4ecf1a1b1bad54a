"""Read a 7z archive. py7zr reads its index, but can only push members out, so they are unpacked here on demand."""

import bz2
import functools
import importlib
import io
import itertools
import lzma
import posixpath
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import IO, Any, NamedTuple

from xmlrel.errors import LoadError
from xmlrel.reading.folders import MAX_DTD, Folder, Opened, Slice, Spool
from xmlrel.reading.methods import INSTALL, Decompressor, Deflate, Deflate64, Readable, Unpacked, Zstandard, checked
from xmlrel.reading.sniffing import is_named_xml
from xmlrel.reading.streams import BLOCK, Member, damaged, member_path, reading

_START = struct.Struct("<12xQQ4x")  # The first header, which gives the place and size of the index.
_COPY, _AES, _BCJ2, _PPMD = b"\0", b"\x06\xf1\x07\x01", b"\3\3\1\x1b", b"\3\4\1"
_BZIP2, _DEFLATE, _DEFLATE64, _ZSTANDARD = b"\4\2\2", b"\4\1\x08", b"\4\1\x09", b"\4\xf7\x11\1"
_FILTERS = {
    b"\x21": lzma.FILTER_LZMA2, b"\3\1\1": lzma.FILTER_LZMA1, b"\3": lzma.FILTER_DELTA, b"\3\3\1\3": lzma.FILTER_X86,
    b"\3\3\2\5": lzma.FILTER_POWERPC, b"\3\3\4\1": lzma.FILTER_IA64, b"\3\3\5\1": lzma.FILTER_ARM,
    b"\3\3\7\1": lzma.FILTER_ARMTHUMB, b"\3\3\x08\5": lzma.FILTER_SPARC,
}  # fmt: skip
_UNPACK = "unpack it with `7z x`, and load the folder"
_ENCRYPTED = "the archive is encrypted; unpack it with `7z x` and its password, and load the folder"


class _Block(NamedTuple):
    """Members that are packed as one stream."""

    start: int
    size: int
    coders: list[dict[str, Any]]


class _Entry(NamedTuple):
    path: str
    block: _Block | None
    offset: int
    size: int
    checksum: int | None
    is_link: bool


def sevenzip_members(packed: IO[bytes], label: str, name: str) -> Iterator[Member | LoadError]:
    """Each member must be read before the next is asked for. `packed` must be seekable."""
    with reading(label):
        entries = _index(packed, label)
        cursor = _Cursor(packed, name)
        with closing(_Folder(packed, name, entries)) as folder:
            for entry in entries:
                is_program = entry.block and any(coder["method"] == _BCJ2 for coder in entry.block.coders)
                is_passed = entry.is_link or (is_program and not is_named_xml(entry.path))
                yield Member(entry.path, None if is_passed else functools.partial(cursor.open, entry), folder)
        packed.seek(0)
        packed.seek(end := _START.size + sum(_START.unpack(packed.read(_START.size))))
        if any(data.strip(b"\0") for data in iter(lambda: packed.read(BLOCK), b"")):
            yield damaged(label, f"something follows its end at byte {end:,}")


def _index(packed: IO[bytes], label: str) -> list[_Entry]:
    try:
        py7zr = importlib.import_module("py7zr")
    except ImportError:
        raise LoadError(f"{label}: a 7z archive needs an extra; {INSTALL}, or {_UNPACK}") from None
    packed.seek(0)
    try:
        with py7zr.SevenZipFile(_Unnamed(packed)) as archive:
            return list(_entries(archive))
    except py7zr.PasswordRequired:
        raise LoadError(f"{label}: {_ENCRYPTED}") from None
    except TimeoutError:
        raise
    except Exception as error:  # Damage to the index shows as errors of any kind.
        if label.endswith(".001"):
            raise LoadError(
                f"{label}: this is one volume of several; use `cat {label[:-3]}* | xmlrel load -`"
            ) from None
        raise damaged(label, error) from None


class _Unnamed(io.BufferedIOBase):
    """py7zr would make the name of a member that has none from that of a temporary file."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def read(self, size: int | None = -1, /) -> bytes:
        return self._file.read(-1 if size is None else size)

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        return self._file.seek(offset, whence)


def _entries(archive: Any) -> Iterator[_Entry]:
    blocks: dict[int, _Block] = {}
    if streams := getattr(getattr(archive, "header", None), "main_streams", None):
        sizes, at = iter(streams.packinfo.packsizes), _START.size + streams.packinfo.packpos
        for each in streams.unpackinfo.folders:
            size = sum(itertools.islice(sizes, max(len(each.packed_indices), 1)))
            blocks[id(each)] = _Block(at, size, each.coders)
            at += size
    offsets = dict.fromkeys(blocks, 0)
    for file in archive.files:
        path, key = member_path(file.filename), id(file.folder)
        if not file.emptystream:
            yield _Entry(path, blocks[key], offsets[key], file.uncompressed, file.crc32, file.is_symlink)
            offsets[key] += file.uncompressed
        elif not file.is_directory:
            yield _Entry(path, None, 0, 0, None, False)


class _Cursor:
    """A place in a block. Members that are opened in their order cost one pass over it."""

    def __init__(self, packed: IO[bytes], name: str) -> None:
        self._packed, self._name = packed, name
        self._block: _Block | None = None
        self._stream: Readable = io.BytesIO()
        self._at = 0
        self._is_sound = True

    def read(self, size: int, /) -> bytes:
        if not self._is_sound:
            raise EOFError("it is packed together with a damaged member")
        self._is_sound = False
        data = self._stream.read(size)
        self._at, self._is_sound = self._at + len(data), True
        return data

    @contextmanager
    def open(self, entry: _Entry) -> Iterator[IO[bytes]]:
        name = posixpath.join(self._name, entry.path)
        with reading(name):
            if entry.block and (entry.block is not self._block or entry.offset < self._at):
                self._stream = _unpacked(self._packed, entry.block, name)
                self._block, self._at, self._is_sound = entry.block, 0, True
            while self._at < entry.offset and self.read(min(entry.offset - self._at, BLOCK)):
                pass
            yield checked(self, entry.size, entry.checksum)


def _unpacked(packed: IO[bytes], block: _Block, name: str) -> Readable:
    stretch = Slice(packed, block.start, block.size)
    methods = [coder["method"] for coder in block.coders]
    return stretch if methods == [_COPY] else Unpacked(stretch, _decompressor(block.coders, name))


def _decompressor(coders: list[dict[str, Any]], name: str) -> Decompressor:
    methods = [coder["method"] for coder in coders]
    if _AES in methods:
        raise LoadError(f"{name}: {_ENCRYPTED}")
    if all(method in _FILTERS for method in methods):
        return lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[_filter(coder) for coder in reversed(coders)])
    if methods == [_BZIP2]:
        return bz2.BZ2Decompressor()
    if methods == [_DEFLATE]:
        return Deflate()
    if methods == [_DEFLATE64]:
        return Deflate64(name)
    if methods == [_ZSTANDARD]:
        return Zstandard(name)
    if methods == [_PPMD]:
        return _Ppmd(coders[0]["properties"])
    shown = " and ".join(method.hex() for method in methods)
    raise LoadError(f"{name}: the member is packed with method {shown}, which xmlrel cannot read; {_UNPACK}")


def _filter(coder: dict[str, Any]) -> Any:
    kind, properties = _FILTERS[coder["method"]], coder.get("properties")
    # zipfile, too, reads LZMA's properties with this function.
    return lzma._decode_filter_properties(kind, properties) if properties else {"id": kind}  # type: ignore[attr-defined]


class _Ppmd:
    eof = False

    def __init__(self, properties: bytes) -> None:
        self._model = importlib.import_module("pyppmd").Ppmd7Decoder(*struct.unpack_from("<BL", properties))
        self.needs_input = True

    def decompress(self, data: bytes, max_length: int, /) -> bytes:
        data = bytes(self._model.decode(data, max_length))
        self.needs_input = len(data) < max_length
        return data


class _Folder(Folder):
    def __init__(self, packed: IO[bytes], name: str, entries: list[_Entry]) -> None:
        self._entries = {entry.path: entry for entry in entries if not entry.is_link}
        self._cursor, self._spool = _Cursor(packed, name), Spool()
        self._waiting = iter(self._entries.values())
        self._dtds: dict[str, bytes] = {}

    def read(self, path: str) -> bytes | None:
        if path in self._entries and path not in self._dtds:
            with self._cursor.open(self._entries[path]) as file:
                self._dtds[path] = file.read(MAX_DTD + 1)
        return self._dtds.get(path)

    def open(self, path: str) -> Opened | None:
        if path not in self._entries:
            return None
        while (opened := self._spool.open(path)) is None:
            entry = next(self._waiting, self._entries[path])
            try:
                with self._cursor.open(entry) as file:
                    self._spool.add(entry.path, file)
            except LoadError:
                if entry.path == path:
                    raise
        return opened

    def close(self) -> None:
        self._spool.close()
