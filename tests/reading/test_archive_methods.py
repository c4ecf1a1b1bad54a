"""Each method of compression gives back the bytes that went in, in bounded memory, or a LoadError."""

import bz2
import gzip
import io
import lzma
import random
import shutil
import stat
import subprocess
import tarfile
import tracemalloc
import zipfile
from pathlib import Path

import py7zr
import pytest
from support.archives import (
    ZIP_DEFLATE64,
    ZIP_XZ,
    ZIP_ZSTANDARD,
    deflate64,
    overwritten,
    seven_zipped,
    tarred,
    unpacked,
    unpacker_of,
    zip_of,
    zip_with_method,
    zstd,
)

from xmlrel import LoadError
from xmlrel.reading.archives import sevenzip_filters, tar
from xmlrel.reading.archives.unpack import Source
from xmlrel.reading.sources.streams import BLOCK_BYTES

needs_7z = pytest.mark.skipif(not shutil.which("7z"), reason="7z is not on PATH")
METHODS = ["LZMA", "LZMA2", "PPMd", "BZip2", "Deflate", "Deflate64", "Copy"]
FILTERS = ["PPC", "IA64", "ARM", "ARMT", "SPARC", "Delta:3", "Swap2", "Swap4"]


def document(size):
    """Its bytes are random, so that every filter finds something to change. It is unpacked, but never parsed."""
    return b"<r>" + b"a" * 20 + random.Random(size).randbytes(size - 27).replace(b"\0", b"\xe8") + b"</r>"


def archived_by_7z(options, *contents):
    names = [f"{number}.xml" for number in range(len(contents))]
    for name, content in zip(names, contents, strict=True):
        Path(name).write_bytes(content)
    archive = Path("packed.zip" if "-tzip" in options else "packed.7z")
    archive.unlink(missing_ok=True)
    subprocess.run(["7z", "a", *options.split(), archive, *names], check=True, capture_output=True)
    return archive.read_bytes()


@needs_7z
@pytest.mark.parametrize(
    "options",
    [
        *(f"-m0={method} -mf=BCJ" for method in METHODS),
        *(f"-m0=LZMA -mf={name}" for name in FILTERS),
        "-m0=Delta:2 -m1=BCJ -m2=PPMd",
        "-m0=LZMA -m1=BZip2",
        "-m0=BCJ",
        *(f"-tzip -mm={method}" for method in ("BZip2", "LZMA", "LZMA:eos=off", "Deflate64")),
    ],
)
def test_what_7z_packs_comes_back_to_its_last_byte(options):
    for sizes in ([41], [BLOCK_BYTES], [BLOCK_BYTES + 1], [2 * BLOCK_BYTES + 3, 30, 1002]):
        contents = [document(size) for size in sizes]
        assert unpacked(archived_by_7z(options, *contents)) == b"".join(contents)


@needs_7z
@pytest.mark.skipif(not sevenzip_filters.is_available(0x0A), reason="liblzma is older than 5.4")
def test_the_filter_for_arm64_is_undone():
    if b"ARM64" not in subprocess.run(["7z", "i"], check=True, capture_output=True).stdout:
        pytest.skip("7z is too old")
    assert unpacked(archived_by_7z("-mf=ARM64", document(5000))) == document(5000)


@needs_7z
@pytest.mark.parametrize(("options", "named"), [("-mf=BCJ2", "BCJ2"), ("-m0=LZMA:lc8", "LZMA whose lc and lp")])
def test_a_sound_archive_that_cannot_be_read_is_not_called_damaged(options, named):
    with pytest.raises(LoadError, match=rf"^in/0\.xml: the member is packed with {named}.*`7z x`"):
        unpacked(archived_by_7z(options, document(100)))


def seven_zipped_with(content, *names):
    return seven_zipped({"a.xml": content}, filters=[{"id": getattr(py7zr, f"FILTER_{name}")} for name in names])


def test_a_filter_over_lzma_gives_up_its_last_bytes():
    assert unpacked(seven_zipped_with(document(100), "X86", "LZMA")) == document(100)


def test_ppmd_that_is_damaged_at_its_start_is_an_error(store):
    data = overwritten(seven_zipped_with(document(100), "PPMD"), 32, b"\xff")
    with pytest.raises(LoadError, match=r"^in/a\.xml: .*damaged.*PPMd"):
        store.load(data, name="in")


ARCHIVERS = {
    **{
        f"7z of {name}": lambda content, name=name: seven_zipped_with(content, name)
        for name in ("LZMA", "LZMA2", "PPMD", "BZIP2", "DEFLATE", "ZSTD")
    },
    "7z of BCJ and LZMA": lambda content: seven_zipped_with(content, "X86", "LZMA"),
    "zip of Deflate": lambda content: zip_of(("a.xml", content), method=zipfile.ZIP_DEFLATED),
    "zip of bzip2": lambda content: zip_of(("a.xml", content), method=zipfile.ZIP_BZIP2),
    "zip of LZMA": lambda content: zip_of(("a.xml", content), method=zipfile.ZIP_LZMA),
    "zip of Deflate64": lambda content: zip_with_method(ZIP_DEFLATE64, deflate64(content), content),
    "zip of Zstandard": lambda content: zip_with_method(ZIP_ZSTANDARD, zstd.compress(content), content),
    "zip of xz": lambda content: zip_with_method(ZIP_XZ, lzma.compress(content, preset=0), content),
}


@pytest.mark.parametrize("kind", ARCHIVERS)
def test_any_changed_byte_gives_the_document_or_an_error(monkeypatch, kind):
    monkeypatch.setattr(py7zr.helpers.ArchiveTimestamp, "from_now", lambda: py7zr.helpers.ArchiveTimestamp(1 << 56))
    content = document(150)
    data = ARCHIVERS[kind](content)
    assert unpacked(data) == content
    noise = random.Random(1)
    for at in range(len(data)):
        try:
            assert unpacked(overwritten(data, at, bytes([data[at] ^ noise.randrange(1, 256)]))) == content
        except LoadError as error:
            assert str(error).startswith("in")


def size_and_peak_memory(data):
    """Unpack, and return how many bytes of documents came out, and the most memory in use meanwhile."""
    size = 0
    tracemalloc.start()
    try:
        for found in unpacker_of(data):
            while isinstance(found, Source) and (more := found.stream.read(BLOCK_BYTES)):
                size += len(more)
        return size, tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


COMPRESSORS = {"gzip": gzip.compress, "bzip2": bz2.compress, "xz": lzma.compress, "Zstandard": zstd.compress}


@pytest.mark.parametrize("kind", [*ARCHIVERS, *COMPRESSORS])
def test_a_tiny_file_of_a_large_document_is_unpacked_in_little_memory(kind):
    """The limit leaves room for a dictionary of 16 MB, or for the buffers of Deflate64."""
    limit = 32_000_000 if "Deflate64" in kind else 18_000_000
    content = b"<r>" + b" " * limit + b"</r>"
    size, peak = size_and_peak_memory((ARCHIVERS | COMPRESSORS)[kind](content))
    assert size == len(content)
    assert peak < limit


def test_a_dictionary_is_no_larger_than_the_member():
    data = ARCHIVERS["zip of LZMA"](document(100))
    dictionary_size = data.index(b"a.xml") + len("a.xml") + 5
    size, peak = size_and_peak_memory(overwritten(data, dictionary_size, b"\xff\xff\xff\x7f"))
    assert size == 100
    assert peak < 1_000_000


def test_the_dtds_of_a_tar_are_not_held_in_memory():
    dtds = {f"{number}.dtd": b" " * 200_000 for number in range(50)}
    size, peak = size_and_peak_memory(gzip.compress(tarred(dtds | {"a.xml": b"<r/>"})))
    assert size == 4
    assert peak < 2_000_000


@pytest.mark.parametrize("form", [tarfile.PAX_FORMAT, tarfile.GNU_FORMAT])
def test_a_huge_header_in_a_tar_is_not_read(monkeypatch, form):
    data = tarfile.TarInfo("a" * 2000 + ".txt").tobuf(form) + tarred({"a.xml": b"<r/>"})
    assert unpacked(data) == b"<r/>"
    monkeypatch.setattr(tar, "_MAX_EXTENDED_HEADER_BYTES", 1000)
    with pytest.raises(LoadError, match="impossible size"):
        unpacked(data)


def test_a_7z_member_that_holds_xml_is_no_link_whatever_its_mode(store):
    with py7zr.SevenZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr(b"<r/>", "a.xml")
        archive.writestr(b"a.xml", "link.xml")
        for member in archive.header.files_info.files:
            member["attributes"] = stat.S_IFLNK << 16 | 0x8000
    report = store.load(packed.getvalue(), name="in")
    assert (report.documents, report.ignored) == (["in/a.xml"], 1)


def test_a_7z_index_that_leaves_out_a_member(monkeypatch):
    write = py7zr.archiveinfo.FilesInfo.write

    def write_all_but_the_last(members, file):
        members.files.pop()
        write(members, file)

    monkeypatch.setattr(py7zr.archiveinfo.FilesInfo, "write", write_all_but_the_last)
    with pytest.raises(LoadError, match="index leaves out a member"):
        unpacked(seven_zipped({"a.xml": b"<r/>", "b.xml": b"<r/>"}))


def test_a_7z_index_that_lists_nothing_is_sound_only_if_nothing_was_packed(monkeypatch):
    assert unpacked(seven_zipped({})) == b""
    for part in (py7zr.archiveinfo.StreamsInfo, py7zr.archiveinfo.FilesInfo):
        monkeypatch.setattr(part, "write", lambda self, file: None)
    with pytest.raises(LoadError, match="index leaves out a member"):
        unpacked(seven_zipped({"a.xml": b"<r/>"}))
