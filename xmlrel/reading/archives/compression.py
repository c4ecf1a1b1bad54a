"""Decompress a gzip, bzip2, xz or Zstandard file to its very end.

Such a file may be several streams, one after another. Each is read and checked, and only NULs may lie between them.
"""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable
from typing import Any

from xmlrel.reading.archives.decompressors import Zstandard
from xmlrel.reading.sources.streams import BLOCK_BYTES, PrematureEndError, Stream

_StreamDecompressor = bz2.BZ2Decompressor | lzma.LZMADecompressor | Zstandard


def open_decompressed(kind: str, compressed: Stream) -> Any:
    """Return a file that reads the decompressed bytes. `kind` is one of COMPRESSION_KINDS."""
    if kind == "gzip":
        file: Any = compressed
        return _GzipFile(fileobj=file, mode="rb")
    if kind == "bzip2":
        return _MultiStreamFile(compressed, bz2.BZ2Decompressor)
    if kind == "xz":
        return _MultiStreamFile(compressed, lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ))
    assert kind == "zstd"
    return _MultiStreamFile(compressed, lambda: Zstandard(compressed.name))


class _MultiStreamFile(io.BufferedIOBase):
    """Decompresses each stream of a file in turn.

    bz2.open and lzma.open will not do: they take padding, or a later stream that they cannot start, for the end.
    """

    def __init__(self, compressed: Stream, new_decompressor: Callable[[], _StreamDecompressor]) -> None:
        self._compressed = compressed
        self._new_decompressor = new_decompressor
        self._decompressor: _StreamDecompressor | None = None
        self._stream_number = 0

    def read(self, size: int | None = BLOCK_BYTES, /) -> bytes:
        assert size is not None and size > 0
        while self._decompressor or self._compressed.skip_padding():
            if self._decompressor is None:
                self._decompressor = self._new_decompressor()
                self._stream_number += 1
            if data := self._decompress(self._decompressor, size):
                return data
        return b""

    def _decompress(self, decompressor: _StreamDecompressor, size: int) -> bytes:
        block = b""
        if decompressor.needs_input:
            block = self._compressed.read(BLOCK_BYTES)
            if not block:
                raise PrematureEndError(f"compressed stream {self._stream_number} ends early")
        try:
            data = decompressor.decompress(block, size)
        except TimeoutError:
            raise
        except (OSError, lzma.LZMAError) as error:
            raise EOFError(f"compressed stream {self._stream_number}: {error}") from None
        if decompressor.eof:
            self._compressed.unread(decompressor.unused_data)
            self._decompressor = None
        return data


class _GzipFile(gzip.GzipFile):
    """Unlike its base class, this gives all that it has decompressed before it says that the file ends early."""

    def read(self, size: int | None = BLOCK_BYTES) -> bytes:
        assert size is not None and size > 0
        try:
            return self.read1(size)
        except EOFError as error:
            raise PrematureEndError(error) from None
