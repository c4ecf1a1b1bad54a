"""Undo the filters that 7-Zip may apply to data before it compresses them: BCJ and its kin, Delta and Swap."""

import array
import io
import lzma
import struct
import zlib

from xmlrel.reading.archives.decompressors import DecompressingReader, Readable
from xmlrel.reading.sources.streams import BLOCK_BYTES

# From the .xz file format, sections 2.1.1, 3.1 and 5.3.1.
_XZ_MAGIC = b"\xfd7zXZ\0"
_NO_CHECKSUM = b"\0\0"
_TWO_FILTERS = b"\1"
_LZMA2_OF_64_KB = b"\x21\1\x08"
_STORED_CHUNK = b"\1"
_NO_MORE_CHUNKS = b"\0"
_MAX_CHUNK_BYTES = 65_536
_HEADER_WORD_BYTES = 4

_ARRAY_TYPES_BY_WORD_SIZE = {2: "H", 4: "I"}


def undo_xz_filter(filtered: Readable, filter_id: int, properties: bytes) -> Readable:
    """Undo one of the filters that xz has too. `filter_id` is its number there.

    liblzma offers its filters only on top of its own compression, and they hold back their last bytes until that has
    an end marker. So the data are presented to it as an xz stream of chunks that are not compressed.
    """
    stream = _XzStream(filtered, _xz_headers(filter_id, properties))
    return DecompressingReader(stream, lzma.LZMADecompressor(lzma.FORMAT_XZ))


def is_available(filter_id: int) -> bool:
    """Whether this Python's liblzma has a filter for programs. ARM64 came with version 5.4, and RISC-V with 5.6."""
    try:
        lzma.LZMADecompressor(lzma.FORMAT_XZ).decompress(_xz_headers(filter_id, b""))
    except lzma.LZMAError:
        return False
    return True


def _xz_headers(filter_id: int, properties: bytes) -> bytes:
    """Return the header of an xz stream, and that of its one block."""
    fields = _TWO_FILTERS + bytes([filter_id, len(properties)]) + properties + _LZMA2_OF_64_KB
    words = len(fields) // _HEADER_WORD_BYTES + 1
    block_header = (bytes([words]) + fields).ljust(_HEADER_WORD_BYTES * words, b"\0")
    return _XZ_MAGIC + _with_checksum(_NO_CHECKSUM) + _with_checksum(block_header)


def _with_checksum(data: bytes) -> bytes:
    return data + struct.pack("<L", zlib.crc32(data))


class _XzStream:
    """Presents some data as an xz stream, which stops after the end marker of its one block."""

    def __init__(self, data: Readable, headers: bytes) -> None:
        self._data = data
        self._output = io.BytesIO(headers)
        self._has_ended = False

    def read(self, size: int, /) -> bytes:
        output = self._output.read(size)
        if output or self._has_ended:
            return output
        if chunk := self._data.read(_MAX_CHUNK_BYTES):
            self._output = io.BytesIO(_STORED_CHUNK + struct.pack(">H", len(chunk) - 1) + chunk)
        else:
            self._output = io.BytesIO(_NO_MORE_CHUNKS)
            self._has_ended = True
        return self._output.read(size)


class ByteSwappingReader:
    """Reverses the bytes of each word. Only the last read of `swapped` may give less than was asked for."""

    def __init__(self, swapped: Readable, word_size: int) -> None:
        self._swapped = swapped
        self._word_size = word_size
        self._output = io.BytesIO()

    def read(self, size: int, /) -> bytes:
        if output := self._output.read(size):
            return output
        data = self._swapped.read(BLOCK_BYTES)
        words_end = len(data) - len(data) % self._word_size
        words = array.array(_ARRAY_TYPES_BY_WORD_SIZE[self._word_size], data[:words_end])
        words.byteswap()
        self._output = io.BytesIO(words.tobytes() + data[words_end:])
        return self._output.read(size)
