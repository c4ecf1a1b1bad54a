"""Read a 7z archive. py7zr reads its index, but can only push members out, so they are unpacked here on demand."""

import functools
import importlib
import io
import itertools
import posixpath
import struct
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import IO, Any, NamedTuple

from xmlrel.errors import LoadError
from xmlrel.reading.archives.decompressors import INSTALL, UNPACK, Readable, checked
from xmlrel.reading.archives.sevenzip_coders import ENCRYPTED, Coder, is_unreadable_program, unpacked
from xmlrel.reading.sources.boundary import MAX_DTD, Folder, Opened, Slice, Spool
from xmlrel.reading.sources.filetypes import is_named_xml
from xmlrel.reading.sources.streams import BLOCK, Member, damaged, link_target, member_path, reading

_START = struct.Struct("<12xQQ4x")  # The first header, which gives the place and size of the index.


class _Block(NamedTuple):
    """Members that are packed as one stream."""

    start: int
    size: int
    coders: list[Coder]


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
                opener = functools.partial(cursor.open, entry)
                is_program = entry.block and is_unreadable_program(entry.block.coders) and not is_named_xml(entry.path)
                is_passed = is_program or (entry.is_link and link_target(opener) is not None)
                yield Member(entry.path, None if is_passed else opener, folder)
        packed.seek(0)
        packed.seek(end := _START.size + sum(_START.unpack(packed.read(_START.size))))
        if any(data.strip(b"\0") for data in iter(lambda: packed.read(BLOCK), b"")):
            yield damaged(label, f"something follows its end at byte {end:,}")


def _index(packed: IO[bytes], label: str) -> list[_Entry]:
    try:
        py7zr = importlib.import_module("py7zr")
    except ImportError:
        raise LoadError(f"{label}: a 7z archive needs an extra; {INSTALL}, or {UNPACK}") from None
    packed.seek(0)
    try:
        with py7zr.SevenZipFile(_Unnamed(packed)) as archive:
            return list(_entries(archive))
    except py7zr.PasswordRequired:
        raise LoadError(f"{label}: {ENCRYPTED}") from None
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
            blocks[id(each)] = _Block(at, size, _coders(each))
            at += size
    offsets = dict.fromkeys(blocks, 0)
    for file in archive.files:
        path, key = member_path(file.filename), id(file.folder)
        if not file.emptystream:
            yield _Entry(path, blocks[key], offsets[key], file.uncompressed, file.crc32, file.is_symlink)
            offsets[key] += file.uncompressed
        elif not file.is_directory:
            yield _Entry(path, None, 0, 0, None, False)
    # py7zr writes its index without a checksum, so damage can make members vanish from it, or whole blocks.
    has_lost_member = any(offsets[key] < block.coders[-1].size for key, block in blocks.items())
    end = _START.size + archive.sig_header.nextheaderofs + archive.sig_header.nextheadersize
    has_lost_blocks = not blocks and archive.header.size < end
    if has_lost_member or has_lost_blocks:
        raise EOFError("its index leaves out a member")


def _coders(block: Any) -> list[Coder]:
    """The coders of one of py7zr's blocks, in the order in which they unpack."""
    coders = [
        Coder(coder["method"], coder["properties"] or b"", size)
        for coder, size in zip(block.coders, block.unpacksizes, strict=False)
    ]
    if len(block.packed_indices) != 1:
        return coders  # They form a tree, with BCJ2 at its top, and will be refused.
    following = {bond.outcoder: bond.incoder for bond in block.bindpairs}
    chain = [block.packed_indices[0]]
    while len(chain) < len(coders):
        chain.append(following[chain[-1]])
    return [coders[number] for number in chain]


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
                packed = Slice(self._packed, entry.block.start, entry.block.size)
                self._stream = unpacked(packed, entry.block.coders, name)
                self._block, self._at, self._is_sound = entry.block, 0, True
            while self._at < entry.offset and self.read(min(entry.offset - self._at, BLOCK)):
                pass
            yield checked(self, entry.size, entry.checksum)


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
