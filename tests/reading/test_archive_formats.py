"""Zstandard, 7z and Deflate64 load whole or not at all, and what cannot be read is refused with advice."""

import gzip
import lzma
import sys
from pathlib import Path

import py7zr
import pytest
from support.archives import (
    ZIP_DEFLATE64,
    ZIP_XZ,
    ZIP_ZSTANDARD,
    deflate64,
    seven_zipped,
    tarred,
    write_tree,
    zip_with_method,
    zstd,
)
from support.oracle import texts

import xmlrel

LONG = b"<r>" + b"".join(b"<i>%d</i>" % (n * 7919 % 10007) for n in range(12_000)) + b"</r>"
FILES = {"a.xml": b"<r><i>first</i></r>", "empty.txt": b"", "d/b.xml": LONG, "c.xml": b"<r><i>last</i></r>"}


def long_window(data):
    compressor = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 30})
    return compressor.compress(data) + compressor.flush()


SKIPPABLE = b"\x50\x2a\x4d\x18\2\0\0\0hi"
COMPRESSED = {
    "frames": lambda: SKIPPABLE + zstd.compress(LONG[:999]) + SKIPPABLE + zstd.compress(LONG[999:]),
    "long window": lambda: long_window(LONG),
    "tar.zst": lambda: zstd.compress(tarred({"a.xml": LONG})),
    "zip of Deflate64": lambda: zip_with_method(ZIP_DEFLATE64, deflate64(LONG), LONG),
    "zip of Zstandard": lambda: zip_with_method(ZIP_ZSTANDARD, zstd.compress(LONG), LONG),
    "zip of xz": lambda: zip_with_method(ZIP_XZ, lzma.compress(LONG, preset=0), LONG),
    "7z": lambda: seven_zipped({"a.xml": LONG}),
}


@pytest.mark.parametrize("kind", COMPRESSED)
def test_compressed_input_loads_whole_or_not_at_all(store, kind):
    data = COMPRESSED[kind]()
    store.load(data)
    assert len(texts(store, "//i")) == 12_000
    middle = len(data) // 2
    for bad in (data[:-1], data[:middle], data[:middle] + bytes(300) + data[middle + 300 :]):
        with pytest.raises(xmlrel.LoadError):
            store.load(bad)


@pytest.mark.parametrize("method", ["LZMA", "LZMA2", "BZIP2", "DEFLATE", "COPY", "ZSTD", "PPMD"])
def test_each_method_of_7z_is_read(store, method):
    write_tree("in", {"dump.7z": seven_zipped(FILES, filters=[{"id": getattr(py7zr, f"FILTER_{method}")}])})
    store.load("in")
    assert texts(store, "/r[count(i) = 1 or count(i) = 12000]/i[1]") == ["first", "0", "last"]


def test_a_changed_letter_in_a_7z_fails_its_checksum(store):
    data = seven_zipped(FILES, filters=[{"id": py7zr.FILTER_COPY}]).replace(b"first", b"worst")
    with pytest.raises(xmlrel.LoadError, match=r"a\.xml.*fails its checksum"):
        store.load(data)
    store.load(data, skip_bad=True)
    assert texts(store, "/r/i[1]") == ["0", "last"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: seven_zipped(FILES) * 2, "something follows its end"),
        (lambda: seven_zipped(FILES, password="x"), "encrypted"),
        (lambda: b"\x04\x22\x4d\x18" + bytes(20), r"`lz4 -dc \S+/input \| xmlrel load -`"),
    ],
)
def test_what_is_refused_says_why(store, make, message):
    Path("input").write_bytes(make())
    with pytest.raises(xmlrel.LoadError, match=message):
        store.load("input")


@pytest.mark.parametrize(("kind", "module"), [("7z", "py7zr"), ("zip of Deflate64", "inflate64")])
def test_a_missing_extra_is_named(store, monkeypatch, kind, module):
    data = COMPRESSED[kind]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(xmlrel.LoadError, match=r"pip install 'xmlrel\[archives\]'"):
        store.load(data)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_tar_that_ends_early_is_recovered_as_its_hint_says(store, pack):
    data = pack(tarred(FILES))
    with pytest.raises(xmlrel.LoadError, match="`recover=True`"):
        store.load(data[: len(data) // 2])
    notes = store.load(data[: len(data) // 2], recover=True).notes
    assert any("nothing after d/b.xml could be read" in note for note in notes)
    assert texts(store, "/r/i[1]") == ["first", "0"]
