"""Zstandard, 7z, Deflate64, office files, and packing that ends early."""

import gzip
import io
import lzma
import struct
import sys
import zipfile
import zlib
from pathlib import Path

import inflate64
import py7zr
import pytest
from support.oracle import texts
from test_sources import tarred, write_tree, zipped

import xmlrel

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

LONG = b"<r>" + b"".join(b"<i>%d</i>" % (n * 7919 % 10007) for n in range(12_000)) + b"</r>"
FILES = {"a.xml": b"<r><i>first</i></r>", "empty.txt": b"", "d/b.xml": LONG, "c.xml": b"<r><i>last</i></r>"}


def seven_zipped(files, **options):
    with py7zr.SevenZipFile(packed := io.BytesIO(), "w", **options) as archive:
        for name, data in files.items():
            archive.writestr(data, name)
    return packed.getvalue()


def deflate64(data):
    deflater = inflate64.Deflater()
    return deflater.deflate(data) + deflater.flush()


def zip_with(method, packed, data=LONG):
    with zipfile.ZipFile(out := io.BytesIO(), "w") as archive:
        archive.writestr("a.xml", packed)
    whole = bytearray(out.getvalue())
    for at in (8, whole.rindex(b"PK\1\2") + 10):
        struct.pack_into("<H4xLLL", whole, at, method, zlib.crc32(data), len(packed), len(data))
    return bytes(whole)


def long_window(data):
    packer = zstd.ZstdCompressor(options={zstd.CompressionParameter.window_log: 30})
    return packer.compress(data) + packer.flush()


SKIPPABLE = b"\x50\x2a\x4d\x18\2\0\0\0hi"
PACKED = {
    "frames": lambda: SKIPPABLE + zstd.compress(LONG[:999]) + SKIPPABLE + zstd.compress(LONG[999:]),
    "long window": lambda: long_window(LONG),
    "tar.zst": lambda: zstd.compress(tarred({"a.xml": LONG})),
    "zip of Deflate64": lambda: zip_with(9, deflate64(LONG)),
    "zip of Zstandard": lambda: zip_with(93, zstd.compress(LONG)),
    "zip of xz": lambda: zip_with(95, lzma.compress(LONG, preset=0)),
    "7z": lambda: seven_zipped({"a.xml": LONG}),
}


@pytest.mark.parametrize("kind", PACKED)
def test_packed_input_loads_whole_or_not_at_all(store, kind):
    data = PACKED[kind]()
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
    data = PACKED[kind]()
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(xmlrel.LoadError, match=r"pip install 'xmlrel\[archives\]'"):
        store.load(data)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_a_tar_that_ends_early_is_recovered_as_its_hint_says(store, pack):
    data = pack(tarred(FILES))
    with pytest.raises(xmlrel.LoadError, match="--recover"):
        store.load(data[: len(data) // 2])
    notes = store.load(data[: len(data) // 2], recover=True).notes
    assert any("nothing after d/b.xml could be read" in note for note in notes)
    assert texts(store, "/r/i[1]") == ["first", "0"]


OFFICE = {
    "a.docx": zipped({"word/document.xml": b"<r>word</r>", "styles.xml": b"<r>styles</r>"}),
    "b.odt": zipped({"content.xml": b"<r>odt</r>", "current.xml": b"", "mimetype": b"application/x"}),
    "~$a.docx": b"\5owner",
    "notes.txt": b"no XML",
}


@pytest.mark.parametrize(
    ("source", "include", "beside", "wanted"),
    [
        ("in", (), {}, ["word", "styles", "odt"]),
        ("in", "document.xml", {}, ["word"]),
        ("in", (), {"z.gpx": b"<r>z</r>"}, ["z"]),
        ("in/*", (), {"z.xml": b"<r>z</r>"}, ["z"]),
        ("in/*.docx", (), {"z.xml": b"<r>z</r>"}, ["word", "styles"]),
        ("in", "*.odt", {"z.xml": b"<r>z</r>"}, ["odt"]),
        ("in", "*.docx/word/*", {"z.xml": b"<r>z</r>"}, ["word"]),
    ],
)
def test_office_files_are_opened_when_named_or_alone(store, source, include, beside, wanted):
    write_tree("in", OFFICE | beside)
    store.load(source, include=include)
    assert texts(store, "/r") == wanted
