"""Decode a block of a 7z archive through its chain of coders. Each coder is a method of compression or a filter."""

import bz2
import lzma
from collections.abc import Callable
from typing import NamedTuple

from xmlrel.errors import LoadError
from xmlrel.reading.archives import sevenzip_filters
from xmlrel.reading.archives.decompressors import (
    UNPACK_HINT,
    DecompressingReader,
    Decompressor,
    Deflate,
    Deflate64,
    Ppmd,
    Readable,
    Zstandard,
    open_checked,
    raw_lzma,
)

ENCRYPTED_ARCHIVE = "the archive is encrypted; unpack it with `7z x` and its password, and load the folder"


class Coder(NamedTuple):
    """One step in decoding a block."""

    method: bytes
    properties: bytes
    output_size: int


# The methods' numbers are those of Methods.txt in 7-Zip's source.
_COPY = b"\0"
_AES = b"\x06\xf1\x07\x01"
_BCJ2 = b"\3\3\1\x1b"
_ARM64 = b"\x0a"
_RISCV = b"\x0b"
_DECOMPRESSORS: dict[bytes, Callable[[Coder, str], Decompressor]] = {
    b"\3\1\1": lambda coder, name: raw_lzma(lzma.FILTER_LZMA1, coder.properties, coder.output_size, name),
    b"\x21": lambda coder, name: raw_lzma(lzma.FILTER_LZMA2, coder.properties, coder.output_size, name),
    b"\3\4\1": lambda coder, name: Ppmd(coder.properties),
    b"\4\1\x08": lambda coder, name: Deflate(),
    b"\4\1\x09": lambda coder, name: Deflate64(name),
    b"\4\2\2": lambda coder, name: bz2.BZ2Decompressor(),
    b"\4\xf7\x11\1": lambda coder, name: Zstandard(name),
}
_XZ_FILTER_IDS = {
    b"\3": lzma.FILTER_DELTA,
    b"\3\3\1\3": lzma.FILTER_X86,
    b"\3\3\2\5": lzma.FILTER_POWERPC,
    b"\3\3\4\1": lzma.FILTER_IA64,
    b"\3\3\5\1": lzma.FILTER_ARM,
    b"\3\3\7\1": lzma.FILTER_ARMTHUMB,
    b"\3\3\x08\5": lzma.FILTER_SPARC,
    _ARM64: 0x0A,
    _RISCV: 0x0B,
}
_SWAPPED_WORD_SIZES = {b"\2\3\2": 2, b"\2\3\4": 4}
_UNSUPPORTED_METHOD_NAMES = {
    _BCJ2: "BCJ2",
    _ARM64: "ARM64",
    _RISCV: "RISCV",
    b"\4\xf7\x11\2": "Brotli",
    b"\4\xf7\x11\4": "LZ4",
}


def is_unreadable_program(coders: list[Coder]) -> bool:
    """Whether a block has a filter that 7-Zip chooses for programs, and that cannot be undone here."""
    return any(_is_missing_filter(coder.method) for coder in coders)


def _is_missing_filter(method: bytes) -> bool:
    if method in (_ARM64, _RISCV):
        return not sevenzip_filters.is_available(_XZ_FILTER_IDS[method])
    return method == _BCJ2


def decode_block(compressed: Readable, coders: list[Coder], member_name: str) -> Readable:
    """Return a reader of what a block holds. `coders` are in the order in which they decode."""
    if any(coder.method == _AES for coder in coders):
        raise LoadError(f"{member_name}: {ENCRYPTED_ARCHIVE}")
    stream = compressed
    for coder in coders[:-1]:
        # LZMA and PPMd have no end marker, so only the size tells the next coder where its input ends.
        stream = open_checked(_apply_coder(stream, coder, member_name), coder.output_size, checksum=None)
    return _apply_coder(stream, coders[-1], member_name)


def _apply_coder(stream: Readable, coder: Coder, member_name: str) -> Readable:
    method = coder.method
    if method == _COPY:
        return stream
    if method in _DECOMPRESSORS:
        return DecompressingReader(stream, _DECOMPRESSORS[method](coder, member_name))
    if method in _SWAPPED_WORD_SIZES:
        return sevenzip_filters.ByteSwappingReader(stream, _SWAPPED_WORD_SIZES[method])
    if method in _XZ_FILTER_IDS and not _is_missing_filter(method):
        return sevenzip_filters.undo_xz_filter(stream, _XZ_FILTER_IDS[method], coder.properties)
    method_name = _UNSUPPORTED_METHOD_NAMES.get(method, f"method {method.hex()}")
    raise LoadError(f"{member_name}: the member is packed with {method_name}, which xmlrel cannot read; {UNPACK_HINT}")
