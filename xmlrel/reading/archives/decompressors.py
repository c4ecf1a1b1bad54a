"""The methods that members of zip and 7z archives are packed with, each read a block at a time."""

import importlib
import io
import lzma
import struct
import sys
import zlib
from typing import Any, Protocol

from xmlrel.errors import LoadError

BLOCK = 65_536
"""Bytes read at once. More mean fewer calls, and more memory for each layer of packing."""
INSTALL = "install it with `pip install 'xmlrel[archives]'`"
UNPACK = "unpack it with `7z x`, and load the folder"


class Readable(Protocol):
    def read(self, size: int, /) -> bytes: ...


class Decompressor(Protocol):
    @property
    def needs_input(self) -> bool: ...

    @property
    def eof(self) -> bool: ...

    def decompress(self, data: bytes, max_length: int, /) -> bytes: ...


class Zstandard:
    """One frame, with a window of any size that `zstd --long` can write."""

    def __init__(self, name: str) -> None:
        try:
            self._zstd = importlib.import_module(
                "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd"
            )
        except ImportError:
            raise LoadError(f"{name}: this Python has no Zstandard; use `zstd -dc FILE | xmlrel load -`") from None
        window = self._zstd.DecompressionParameter.window_log_max
        self._frame = self._zstd.ZstdDecompressor(options={window: window.bounds()[1]})
        self.needs_input, self.eof, self.unused_data = True, False, b""

    def decompress(self, data: bytes, max_length: int, /) -> bytes:
        try:
            data = bytes(self._frame.decompress(data, max_length))
        except self._zstd.ZstdError as error:
            raise OSError(str(error)) from None
        self.needs_input, self.eof, self.unused_data = self._frame.needs_input, self._frame.eof, self._frame.unused_data
        return data


class Deflate:
    def __init__(self) -> None:
        self._stream = zlib.decompressobj(-zlib.MAX_WBITS)
        self.needs_input, self.eof = True, False

    def decompress(self, data: bytes, max_length: int, /) -> bytes:
        data = self._stream.decompress(self._stream.unconsumed_tail + data, max_length)
        self.needs_input, self.eof = not data, self._stream.eof
        return data


class Deflate64:
    """The library puts no limit on its output, which can be 30,000 times its input, so it is fed in sips."""

    _SIP = 256

    def __init__(self, name: str) -> None:
        try:
            self._stream = importlib.import_module("inflate64").Inflater()
        except ImportError:
            raise LoadError(
                f"{name}: the member is packed with Deflate64, which needs an extra; {INSTALL}, "
                "or unpack the zip with `unzip` and load the folder"
            ) from None
        self._packed, self._unpacked = io.BytesIO(), io.BytesIO()
        # The library never lets go of what it is given, so it is mostly given the same object.
        self._sip = bytearray(self._SIP)
        self.needs_input, self.eof = True, False

    def decompress(self, data: bytes, max_length: int, /) -> bytes:
        if data:
            self._packed = io.BytesIO(data)
        while not (data := self._unpacked.read(max_length)) and not self._stream.eof:
            if not (size := self._packed.readinto(self._sip)):
                break
            self._unpacked = io.BytesIO(self._stream.inflate(self._sip if size == self._SIP else self._sip[:size]))
        self.needs_input, self.eof = not data, not data and self._stream.eof
        return data


class Ppmd:
    """PPMd as 7z has it (variant H). It has no end marker, so no more may be asked of it than was packed."""

    def __init__(self, properties: bytes) -> None:
        self._pyppmd = importlib.import_module("pyppmd")
        order, memory = struct.unpack_from("<BL", properties)
        self._model = self._pyppmd.Ppmd7Decoder(order, memory)
        self.needs_input, self.eof = True, False

    def decompress(self, data: bytes, max_length: int, /) -> bytes:
        try:
            data = bytes(self._model.decode(data, max_length))
        except (self._pyppmd.PpmdError, ValueError):
            raise OSError("the PPMd data are corrupt") from None
        self.needs_input, self.eof = len(data) < max_length, self._model.eof
        return data


def raw_lzma(filter_id: int, properties: bytes, size: int, name: str) -> Decompressor:
    """LZMA or LZMA2 with no header, for data that unpack to `size` bytes and so need no larger a dictionary."""
    if filter_id == lzma.FILTER_LZMA1 and _has_wide_context(properties):
        raise LoadError(
            f"{name}: the member is packed with LZMA whose lc and lp add up to more than 4, which xmlrel cannot read; "
            f"{UNPACK}"
        )
    # zipfile, too, reads LZMA's properties with this function.
    options = lzma._decode_filter_properties(filter_id, properties)  # type: ignore[attr-defined]
    options["dict_size"] = min(options["dict_size"], max(size, BLOCK))
    return lzma.LZMADecompressor(lzma.FORMAT_RAW, filters=[options])


def _has_wide_context(properties: bytes) -> bool:
    """Whether LZMA's properties are ones that 7-Zip allows and liblzma does not."""
    settings: int = struct.unpack_from("B", properties)[0]
    rest, lc = divmod(settings, 9)
    pb, lp = divmod(rest, 5)
    return pb <= 4 and lc + lp > 4


class Unpacked:
    """What one packed stream holds."""

    def __init__(self, packed: Readable, method: Decompressor) -> None:
        self._packed, self._method = packed, method

    def read(self, size: int, /) -> bytes:
        while not self._method.eof:
            packed = b""
            if self._method.needs_input and not (packed := self._packed.read(BLOCK)):
                break
            if data := self._method.decompress(packed, size):
                return data
        return b""


def checked(stream: Readable, size: int, checksum: int | None) -> Any:
    """The next `size` bytes as a file, whose last read fails unless they are all there and have the CRC-32."""
    return _Checked(stream, size, checksum)


class _Checked(io.BufferedIOBase):
    def __init__(self, stream: Readable, size: int, checksum: int | None) -> None:
        self._stream, self._left, self._wanted, self._found = stream, size, checksum, 0

    def read(self, size: int | None = BLOCK, /) -> bytes:
        assert size is not None and size > 0
        parts, size = [], min(size, self._left)
        while size:
            if not (data := self._stream.read(min(size, BLOCK))):
                raise EOFError("the member ends early")
            parts.append(data)
            size, self._left, self._found = size - len(data), self._left - len(data), zlib.crc32(data, self._found)
        if not self._left and self._wanted not in (None, self._found):
            raise EOFError("the member fails its checksum")
        return b"".join(parts)
