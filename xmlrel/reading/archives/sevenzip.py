"""Read a 7z archive. py7zr reads its index, but can only push members out, so they are decompressed here on demand."""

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
from xmlrel.reading.archives.decompressors import INSTALL_HINT, UNPACK_HINT, Readable, open_checked
from xmlrel.reading.archives.members import FileSlice, Member, MemberSpool, member_path, read_link_target
from xmlrel.reading.archives.sevenzip_coders import ENCRYPTED_ARCHIVE, Coder, decode_block, is_unreadable_program
from xmlrel.reading.limits import MAX_DTD_BYTES
from xmlrel.reading.sources.boundary import Folder, OpenedFile
from xmlrel.reading.sources.filetypes import is_named_xml
from xmlrel.reading.sources.streams import BLOCK_BYTES, damage_error, translate_read_errors

_START_HEADER = struct.Struct("<12xQQ4x")
"""The header that an archive begins with. It gives the index's offset, counted from the header's end, and its size."""


class _SolidBlock(NamedTuple):
    """Members that are compressed together as one stream. py7zr calls this a folder."""

    start: int
    compressed_size: int
    coders: list[Coder]


class _IndexEntry(NamedTuple):
    """What the index says of one member. An empty member has only a path."""

    path: str
    block: _SolidBlock | None = None
    offset: int = 0
    """Where the member begins in the decompressed block."""
    size: int = 0
    checksum: int | None = None
    is_link: bool = False


def sevenzip_members(file: IO[bytes], label: str, archive_name: str) -> Iterator[Member | LoadError]:
    """Yield the members of a 7z. Each must be read before the next is asked for, and the file must be seekable."""
    with translate_read_errors(label):
        entries = _read_index(file, label)
        reader = _BlockReader(file, archive_name)
        with closing(_SevenZipFolder(file, archive_name, entries)) as folder:
            for entry in entries:
                opener = functools.partial(reader.open, entry)
                is_skipped = _is_program(entry) or (entry.is_link and read_link_target(opener) is not None)
                yield Member(entry.path, None if is_skipped else opener, folder)
        end = _archive_end(file)
        if not _has_only_padding_after(file, end):
            yield damage_error(label, f"something follows its end at byte {end:,}")


def _is_program(entry: _IndexEntry) -> bool:
    """Whether a member cannot be decompressed, but that is no loss, because 7-Zip took it for a program."""
    return entry.block is not None and is_unreadable_program(entry.block.coders) and not is_named_xml(entry.path)


def _archive_end(file: IO[bytes]) -> int:
    file.seek(0)
    index_offset, index_size = _START_HEADER.unpack(file.read(_START_HEADER.size))
    return int(_START_HEADER.size + index_offset + index_size)


def _has_only_padding_after(file: IO[bytes], offset: int) -> bool:
    file.seek(offset)
    while data := file.read(BLOCK_BYTES):
        if data.strip(b"\0"):
            return False
    return True


def _read_index(file: IO[bytes], label: str) -> list[_IndexEntry]:
    try:
        py7zr = importlib.import_module("py7zr")
    except ImportError:
        raise LoadError(f"{label}: a 7z archive needs an extra; {INSTALL_HINT}, or {UNPACK_HINT}") from None
    file.seek(0)
    try:
        with py7zr.SevenZipFile(_NamelessFile(file)) as archive:
            return _index_entries(archive)
    except py7zr.PasswordRequired:
        raise LoadError(f"{label}: {ENCRYPTED_ARCHIVE}") from None
    except TimeoutError:
        raise
    except Exception as error:  # Damage to the index shows as errors of any kind.
        if label.endswith(".001"):
            volumes = label.removesuffix("001") + "*"
            raise LoadError(f"{label}: this is one volume of several; use `cat {volumes} | xmlrel load -`") from None
        raise damage_error(label, error) from None


class _NamelessFile(io.BufferedIOBase):
    """Hides a file's name, from which py7zr would make that of a member that has none. The file may be temporary."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file

    def read(self, size: int | None = -1, /) -> bytes:
        return self._file.read(-1 if size is None else size)

    def seek(self, offset: int, whence: int = io.SEEK_SET, /) -> int:
        return self._file.seek(offset, whence)


def _index_entries(archive: Any) -> list[_IndexEntry]:
    """Return the members that py7zr has listed, other than folders."""
    blocks = _solid_blocks(archive)
    listed_bytes = dict.fromkeys(blocks, 0)
    entries = []
    for file in archive.files:
        path = member_path(file.filename)
        if not file.emptystream:
            key = id(file.folder)
            entry = _IndexEntry(
                path,
                blocks[key],
                offset=listed_bytes[key],
                size=file.uncompressed,
                checksum=file.crc32,
                is_link=file.is_symlink,
            )
            entries.append(entry)
            listed_bytes[key] += entry.size
        elif not file.is_directory:
            entries.append(_IndexEntry(path))
    # py7zr writes its index without a checksum, so damage can make members vanish from it, or whole blocks.
    has_lost_member = any(listed_bytes[key] < block.coders[-1].output_size for key, block in blocks.items())
    end = _START_HEADER.size + archive.sig_header.nextheaderofs + archive.sig_header.nextheadersize
    has_lost_blocks = not blocks and archive.header.size < end
    if has_lost_member or has_lost_blocks:
        raise EOFError("its index leaves out a member")
    return entries


def _solid_blocks(archive: Any) -> dict[int, _SolidBlock]:
    """Return the archive's blocks, by the id() of py7zr's object for each."""
    header = getattr(archive, "header", None)
    streams = getattr(header, "main_streams", None)
    if not streams:
        return {}
    stream_sizes = iter(streams.packinfo.packsizes)
    start = _START_HEADER.size + streams.packinfo.packpos
    blocks = {}
    for block in streams.unpackinfo.folders:
        stream_count = max(len(block.packed_indices), 1)
        size = sum(itertools.islice(stream_sizes, stream_count))
        blocks[id(block)] = _SolidBlock(start, size, _ordered_coders(block))
        start += size
    return blocks


def _ordered_coders(block: Any) -> list[Coder]:
    """Return the coders of one of py7zr's blocks, in the order in which they decode."""
    coders = [
        Coder(coder["method"], coder["properties"] or b"", size)
        for coder, size in zip(block.coders, block.unpacksizes, strict=False)
    ]
    if len(block.packed_indices) != 1:
        return coders  # They form a tree, with BCJ2 at its top, and will be refused.
    next_coder = {pair.outcoder: pair.incoder for pair in block.bindpairs}
    order = [block.packed_indices[0]]
    while len(order) < len(coders):
        order.append(next_coder[order[-1]])
    return [coders[index] for index in order]


class _BlockReader:
    """Opens members by decompressing their blocks. Members that are opened in order cost one pass over each block."""

    def __init__(self, file: IO[bytes], archive_name: str) -> None:
        self._file = file
        self._archive_name = archive_name
        self._block: _SolidBlock | None = None
        self._decompressed: Readable = io.BytesIO()
        self._offset = 0
        self._has_failed = False

    def read(self, size: int, /) -> bytes:
        """Read on in the current block. After one failure, the rest of the block cannot be trusted."""
        if self._has_failed:
            raise EOFError("it is packed together with a damaged member")
        self._has_failed = True  # It stays so if the read raises.
        data = self._decompressed.read(size)
        self._has_failed = False
        self._offset += len(data)
        return data

    @contextmanager
    def open(self, entry: _IndexEntry) -> Iterator[IO[bytes]]:
        name = posixpath.join(self._archive_name, entry.path)
        with translate_read_errors(name):
            if entry.block and (entry.block is not self._block or entry.offset < self._offset):
                self._start_block(entry.block, name)
            while self._offset < entry.offset and self.read(min(entry.offset - self._offset, BLOCK_BYTES)):
                pass
            yield open_checked(self, entry.size, checksum=entry.checksum)

    def _start_block(self, block: _SolidBlock, member_name: str) -> None:
        compressed = FileSlice(self._file, block.start, block.compressed_size)
        self._decompressed = decode_block(compressed, block.coders, member_name)
        self._block = block
        self._offset = 0
        self._has_failed = False


class _SevenZipFolder(Folder):
    """The members of a 7z, for its documents to refer to. It has a reader of its own, so as not to disturb theirs."""

    def __init__(self, file: IO[bytes], archive_name: str, entries: list[_IndexEntry]) -> None:
        self._entries = {entry.path: entry for entry in entries if not entry.is_link}
        self._reader = _BlockReader(file, archive_name)
        self._spool = MemberSpool()
        self._unspooled = iter(self._entries.values())
        self._dtds: dict[str, bytes] = {}

    def read_dtd(self, path: str) -> bytes | None:
        if path in self._entries and path not in self._dtds:
            with self._reader.open(self._entries[path]) as file:
                self._dtds[path] = file.read(MAX_DTD_BYTES + 1)
        return self._dtds.get(path)

    def open(self, path: str) -> OpenedFile | None:
        """Open a member. All those before it are copied too, so that all the includes together cost one pass."""
        if path not in self._entries:
            return None
        while path not in self._spool:
            entry = next(self._unspooled, self._entries[path])
            try:
                with self._reader.open(entry) as file:
                    self._spool.add(entry.path, file)
            except LoadError:
                if entry.path == path:
                    raise
        return self._spool.open(path)

    def close(self) -> None:
        self._spool.close()
