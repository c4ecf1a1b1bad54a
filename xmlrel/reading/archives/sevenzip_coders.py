"""Unpack a block of a 7z archive, through its chain of coders: each is a method of compression or a filter."""

import bz2
import lzma
from collections.abc import Callable
from typing import NamedTuple

from xmlrel.errors import LoadError
from xmlrel.reading.archives import sevenzip_filters
from xmlrel.reading.archives.decompressors import (
    UNPACK,
    Decompressor,
    Deflate,
    Deflate64,
    Ppmd,
    Readable,
    Unpacked,
    Zstandard,
    checked,
    raw_lzma,
)

ENCRYPTED = "the archive is encrypted; unpack it with `7z x` and its password, and load the folder"


class Coder(NamedTuple):
    """One step of unpacking, which gives `size` bytes."""

    method: bytes
    properties: bytes
    size: int


# The methods' numbers are those of Methods.txt in 7-Zip's source.
_COPY, _AES = b"\0", b"\x06\xf1\x07\x01"
_BCJ2, _ARM64, _RISCV = b"\3\3\1\x1b", b"\x0a", b"\x0b"
_DECOMPRESSORS: dict[bytes, Callable[[Coder, str], Decompressor]] = {
    b"\3\1\1": lambda coder, name: raw_lzma(lzma.FILTER_LZMA1, coder.properties, coder.size, name),
    b"\x21": lambda coder, name: raw_lzma(lzma.FILTER_LZMA2, coder.properties, coder.size, name),
    b"\3\4\1": lambda coder, name: Ppmd(coder.properties),
    b"\4\1\x08": lambda coder, name: Deflate(),
    b"\4\1\x09": lambda coder, name: Deflate64(name),
    b"\4\2\2": lambda coder, name: bz2.BZ2Decompressor(),
    b"\4\xf7\x11\1": lambda coder, name: Zstandard(name),
}
_XZ_FILTERS = {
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
_NAMES = {_BCJ2: "BCJ2", _ARM64: "ARM64", _RISCV: "RISCV", b"\4\xf7\x11\2": "Brotli", b"\4\xf7\x11\4": "LZ4"}


def is_unreadable_program(coders: list[Coder]) -> bool:
    """Whether a block has a filter that 7-Zip chooses for programs, and that cannot be undone here."""
    return any(_is_missing_filter(coder.method) for coder in coders)


def _is_missing_filter(method: bytes) -> bool:
    return method == _BCJ2 or (method in (_ARM64, _RISCV) and not sevenzip_filters.is_available(_XZ_FILTERS[method]))


def unpacked(packed: Readable, coders: list[Coder], name: str) -> Readable:
    """What a block holds. `coders` are in the order in which they unpack, and `name` is that of a member."""
    if any(coder.method == _AES for coder in coders):
        raise LoadError(f"{name}: {ENCRYPTED}")
    stream = packed
    for coder in coders[:-1]:
        # LZMA and PPMd have no end marker, so only the size tells the next coder where its input ends.
        stream = checked(_decoded(stream, coder, name), coder.size, None)
    return _decoded(stream, coders[-1], name)


def _decoded(stream: Readable, coder: Coder, name: str) -> Readable:
    method = coder.method
    if method == _COPY:
        return stream
    if method in _DECOMPRESSORS:
        return Unpacked(stream, _DECOMPRESSORS[method](coder, name))
    if method in _SWAPPED_WORD_SIZES:
        return sevenzip_filters.Unswapped(stream, _SWAPPED_WORD_SIZES[method])
    if method in _XZ_FILTERS and not _is_missing_filter(method):
        return sevenzip_filters.unfiltered(stream, _XZ_FILTERS[method], coder.properties)
    shown = _NAMES.get(method, f"method {method.hex()}")
    raise LoadError(f"{name}: the member is packed with {shown}, which xmlrel cannot read; {UNPACK}")
