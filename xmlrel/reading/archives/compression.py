"""Decompress a file to its very end: each of its streams is read and checked, and only NULs may lie between."""

import bz2
import gzip
import io
import lzma
from collections.abc import Callable
from typing import Any

from xmlrel.reading.archives.decompressors import Zstandard
from xmlrel.reading.sources.streams import BLOCK, EndsEarlyError, Stream

_Decompressor = bz2.BZ2Decompressor | lzma.LZMADecompressor | Zstandard


class _Streams(io.BufferedIOBase):
    """bz2.open and lzma.open take a later stream that they cannot start, or padding, for the end of the file."""

    def __init__(self, packed: Stream, start: Callable[[], _Decompressor]) -> None:
        self._packed, self._start = packed, start
        self._current: _Decompressor | None = None
        self._number = 0

    def read(self, size: int | None = BLOCK, /) -> bytes:
        assert size is not None and size > 0
        while self._current or self._packed.skip_padding():
            if self._current is None:
                self._current = self._start()
                self._number += 1
            if data := self._decompress(self._current, size):
                return data
        return b""

    def _decompress(self, current: _Decompressor, size: int) -> bytes:
        packed = b""
        if current.needs_input and not (packed := self._packed.read(BLOCK)):
            raise EndsEarlyError(f"compressed stream {self._number} ends early")
        try:
            data = current.decompress(packed, size)
        except (OSError, lzma.LZMAError) as error:
            if isinstance(error, TimeoutError):
                raise
            raise EOFError(f"compressed stream {self._number}: {error}") from None
        if current.eof:
            self._packed.unread(current.unused_data)
            self._current = None
        return data


class _Gzip(gzip.GzipFile):
    def read(self, size: int | None = BLOCK) -> bytes:
        """GzipFile's own `read` loses what it has unpacked when it finds that the file ends early."""
        assert size is not None and size > 0
        try:
            return self.read1(size)
        except EOFError as error:
            raise EndsEarlyError(error) from None


DECOMPRESSORS: dict[str, Callable[[Any], Any]] = {
    "gzip": lambda packed: _Gzip(fileobj=packed, mode="rb"),
    "bzip2": lambda packed: _Streams(packed, bz2.BZ2Decompressor),
    "xz": lambda packed: _Streams(packed, lambda: lzma.LZMADecompressor(lzma.FORMAT_XZ)),
    "zstd": lambda packed: _Streams(packed, lambda: Zstandard(packed.name)),
}
"""For each kind that `sniff` names, what opens a Stream of it as a file."""
