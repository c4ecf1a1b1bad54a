"""Decompress the members of zip and 7z archives a block at a time, whichever method they use.

Each class here gives a library the interface of `lzma.LZMADecompressor`, whose output can be bounded.
"""

import importlib
import io
import lzma
import struct
import sys
import zlib
from typing import Any, Protocol

from xmlrel.errors import LoadError
from xmlrel.reading.sources.streams import BLOCK_BYTES

INSTALL_HINT = "install it with `pip install 'xmlrel[archives]'`"
UNPACK_HINT = "unpack it with `7z x`, and load the folder"

# The first byte of LZMA's properties is (pb * 5 + lp) * 9 + lc.
_LC_VALUES = 9
_LP_VALUES = 5
_MAX_PB = 4
_MAX_LIBLZMA_LC_PLUS_LP = 4


class Readable(Protocol):
    """Anything that gives bytes: at most as many as are asked for, and none only at its end."""

    def read(self, size: int, /) -> bytes: ...


class Decompressor(Protocol):
    """The part of `lzma.LZMADecompressor`'s interface that every method of compression has here."""

    @property
    def needs_input(self) -> bool: ...

    @property
    def eof(self) -> bool: ...

    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


class Zstandard:
    """Decompresses one Zstandard frame, with a window of any size that `zstd --long` can write."""

    def __init__(self, name: str) -> None:
        module_name = "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
        try:
            self._zstd = importlib.import_module(module_name)
        except ImportError:
            raise LoadError(f"{name}: this Python has no Zstandard; use `zstd -dc FILE | xmlrel load -`") from None
        window_option = self._zstd.DecompressionParameter.window_log_max
        _, largest_window = window_option.bounds()
        self._frame = self._zstd.ZstdDecompressor(options={window_option: largest_window})
        self.needs_input = True
        self.eof = False
        self.unused_data = b""

    def decompress(self, data: bytes, max_length: int, /) -> bytes:
        try:
            output = bytes(self._frame.decompress(data, max_length))
        except self._zstd.ZstdError as error:
            raise OSError(str(error)) from None
        self.needs_input = self._frame.needs_input
        self.eof = self._frame.eof
        self.unused_data = self._frame.unused_data
        return output


class Deflate:
    """Decompresses Deflate data that have no header."""

    def __init__(self) -> None:
        self._inflater = zlib.decompressobj(-zlib.MAX_WBITS)
        self.needs_input = True
        self.eof = False

    def decompress(self, data: bytes, max_length: int, /) -> bytes:
        output = self._inflater.decompress(self._inflater.unconsumed_tail + data, max_length)
        self.needs_input = not output
        self.eof = self._inflater.eof
        return output


class Deflate64:
    """Decompresses Deflate64.

    The library puts no limit on its output, which can be 30,000 times its input, so it is fed a little at a time.
    """

    _FEED_BYTES = 256

    def __init__(self, name: str) -> None:
        try:
            self._inflater = importlib.import_module("inflate64").Inflater()
        except ImportError:
            raise LoadError(
                f"{name}: the member is packed with Deflate64, which needs an extra; {INSTALL_HINT}, "
                "or unpack the zip with `unzip` and load the folder"
            ) from None
        self._input = io.BytesIO()
        self._output = io.BytesIO()
        # The library never lets go of what it is given, so it is mostly given the same object.
        self._feed_buffer = bytearray(self._FEED_BYTES)
        self.needs_input = True
        self.eof = False

    def decompress(self, data: bytes, max_length: int, /) -> bytes:
        if data:
            self._input = io.BytesIO(data)
        output = self._output.read(max_length)
        while not output and not self._inflater.eof:
            size = self._input.readinto(self._feed_buffer)
            if not size:
                break
            portion = self._feed_buffer if size == self._FEED_BYTES else self._feed_buffer[:size]
            self._output = io.BytesIO(self._inflater.inflate(portion))
            output = self._output.read(max_length)
        self.needs_input = not output
        self.eof = not output and self._inflater.eof
        return output


class Ppmd:
    """Decompresses PPMd as 7z has it (variant H). It has no end marker, so no more may be asked for than it holds."""

    def __init__(self, properties: bytes) -> None:
        self._pyppmd = importlib.import_module("pyppmd")
        order, memory = struct.unpack_from("<BL", properties)
        self._decoder = self._pyppmd.Ppmd7Decoder(order, memory)
        self.needs_input = True
        self.eof = False

    def decompress(self, data: bytes, max_length: int, /) -> bytes:
        try:
            output = bytes(self._decoder.decode(data, max_length))
        except (self._pyppmd.PpmdError, ValueError):
            raise OSError("the PPMd data are corrupt") from None
        self.needs_input = len(output) < max_length
        self.eof = self._decoder.eof
        return output


def raw_lzma(filter_id: int, properties: bytes, size: int, name: str) -> Decompressor:
    """Return a decompressor of LZMA or LZMA2 with no header. Its dictionary is cut to the `size` of the output."""
    if filter_id == lzma.FILTER_LZMA1 and _exceeds_liblzma(properties):
        raise LoadError(
            f"{name}: the member is packed with LZMA whose lc and lp add up to more than 4, which xmlrel cannot read; "
            f"{UNPACK_HINT}"
        )
    # zipfile, too, reads LZMA's properties with this function.
    options = lzma._decode_filter_properties(filter_id, properties)  # type: ignore[attr-defined]
    options["dict_size"] = min(options["dict_size"], max(size, BLOCK_BYTES))
    return lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[options])


def _exceeds_liblzma(properties: bytes) -> bool:
    """Whether LZMA's properties are ones that 7-Zip allows and liblzma does not."""
    first_byte: int = struct.unpack_from("B", properties)[0]
    pb_and_lp, lc = divmod(first_byte, _LC_VALUES)
    pb, lp = divmod(pb_and_lp, _LP_VALUES)
    return pb <= _MAX_PB and lc + lp > _MAX_LIBLZMA_LC_PLUS_LP


class DecompressingReader:
    """Reads the decompressed bytes of one compressed stream."""

    def __init__(self, compressed: Readable, decompressor: Decompressor) -> None:
        self._compressed = compressed
        self._decompressor = decompressor

    def read(self, size: int, /) -> bytes:
        while not self._decompressor.eof:
            block = b""
            if self._decompressor.needs_input:
                block = self._compressed.read(BLOCK_BYTES)
                if not block:
                    break
            if data := self._decompressor.decompress(block, size):
                return data
        return b""


def open_checked(stream: Readable, size: int, *, checksum: int | None) -> Any:
    """Return the next `size` bytes as a file, whose last read fails unless they are all there and have the CRC-32."""
    return _CheckedFile(stream, size, checksum)


class _CheckedFile(io.BufferedIOBase):
    """A file of a known size and checksum. Only its last read gives less than was asked for."""

    def __init__(self, stream: Readable, size: int, checksum: int | None) -> None:
        self._stream = stream
        self._remaining = size
        self._expected_checksum = checksum
        self._checksum = 0

    def read(self, size: int | None = BLOCK_BYTES, /) -> bytes:
        assert size is not None and size > 0
        parts = []
        wanted = min(size, self._remaining)
        while wanted:
            data = self._stream.read(min(wanted, BLOCK_BYTES))
            if not data:
                raise EOFError("the member ends early")
            parts.append(data)
            wanted -= len(data)
            self._remaining -= len(data)
            self._checksum = zlib.crc32(data, self._checksum)
        if not self._remaining and self._expected_checksum not in (None, self._checksum):
            raise EOFError("the member fails its checksum")
        return b"".join(parts)
