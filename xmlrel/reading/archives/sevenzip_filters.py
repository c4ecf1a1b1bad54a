"""Undo the filters that 7-Zip may apply to data before it compresses them: BCJ and its kin, Delta and Swap."""

import array
import io
import lzma
import struct
import zlib

from xmlrel.reading.archives.decompressors import BLOCK, Readable, Unpacked

# From the .xz file format, sections 2.1.1, 3.1 and 5.3.1.
_XZ_MAGIC, _NO_CHECKSUM = b"\xfd7zXZ\0", b"\0\0"
_TWO_FILTERS = b"\1"
_LZMA2_OF_64_KB = b"\x21\1\x08"
_STORED_CHUNK, _NO_MORE_CHUNKS = b"\1", b"\0"
_LARGEST_CHUNK = 65_536


def unfiltered(filtered: Readable, filter_id: int, properties: bytes) -> Readable:
    """Undo one of the filters that xz has too. `filter_id` is its number there.

    liblzma offers its filters only on top of its own compression, and they hold back their last bytes until that has
    an end marker. So the data are presented to it as an xz stream of chunks that are not compressed.
    """
    stream = _XzStream(filtered, _xz_headers(filter_id, properties))
    return Unpacked(stream, lzma.LZMADecompressor(lzma.FORMAT_XZ))


def is_available(filter_id: int) -> bool:
    """Whether this Python's liblzma has a filter for programs. ARM64 came with version 5.4, and RISC-V with 5.6."""
    try:
        lzma.LZMADecompressor(lzma.FORMAT_XZ).decompress(_xz_headers(filter_id, b""))
    except lzma.LZMAError:
        return False
    return True


def _xz_headers(filter_id: int, properties: bytes) -> bytes:
    """The header of a stream, and that of its one block."""
    fields = _TWO_FILTERS + bytes([filter_id, len(properties)]) + properties + _LZMA2_OF_64_KB
    words = len(fields) // 4 + 1
    block_header = (bytes([words]) + fields).ljust(4 * words, b"\0")
    return _XZ_MAGIC + _with_checksum(_NO_CHECKSUM) + _with_checksum(block_header)


def _with_checksum(data: bytes) -> bytes:
    return data + struct.pack("<L", zlib.crc32(data))


class _XzStream:
    """Some data as an xz stream, which stops after the end marker of its one block."""

    def __init__(self, data: Readable, headers: bytes) -> None:
        self._data, self._ready = data, io.BytesIO(headers)
        self._has_ended = False

    def read(self, size: int, /) -> bytes:
        if (ready := self._ready.read(size)) or self._has_ended:
            return ready
        if chunk := self._data.read(_LARGEST_CHUNK):
            self._ready = io.BytesIO(_STORED_CHUNK + struct.pack(">H", len(chunk) - 1) + chunk)
        else:
            self._ready, self._has_ended = io.BytesIO(_NO_MORE_CHUNKS), True
        return self._ready.read(size)


class Unswapped:
    """Data with the bytes of each word reversed. Only the last read of `swapped` may give less than was asked for."""

    def __init__(self, swapped: Readable, word_size: int) -> None:
        self._swapped, self._word_size = swapped, word_size
        self._ready = io.BytesIO()

    def read(self, size: int, /) -> bytes:
        if ready := self._ready.read(size):
            return ready
        data = self._swapped.read(BLOCK)
        whole = len(data) - len(data) % self._word_size
        words = array.array("H" if self._word_size == 2 else "I", data[:whole])
        words.byteswap()
        self._ready = io.BytesIO(words.tobytes() + data[whole:])
        return self._ready.read(size)
