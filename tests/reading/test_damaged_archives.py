"""Every stream and member of a compressed file or an archive is loaded, counted or reported."""

import bz2
import gzip
import io
import lzma
import os
import stat
import struct
import tarfile
import zipfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.archives import (
    overwritten,
    tar_header,
    tarred,
    unpacked,
    zip_of,
    zipped,
)
from support.oracle import texts

from xmlrel import LoadError
from xmlrel.reading.archives.unpack import Skipped, Unpacker
from xmlrel.reading.sources.discover import Input

A, B, C = b"<r>a</r>", b"<r>b</r>", b"<r>c</r>"
THREE = {"a.xml": A, "b.gpx": B, "c.xml": C}
each_compression = pytest.mark.parametrize("module", [gzip, bz2, lzma])


def kept_despite(store, data, error):
    """Require the error, and return the texts that load when it is skipped."""
    with pytest.raises(LoadError, match=error):
        store.load(data, name="in")
    assert store.docs() == []
    assert store.load([data, b"<other/>"], skip_bad=True).skipped
    return texts(store, "/r")


@each_compression
@pytest.mark.parametrize("padding", [0, 4, 70_000])
def test_padded_streams_are_all_read(store, module, padding):
    store.load(b"".join(module.compress(part) + bytes(padding) for part in (A, b"", B, C)), multi=True)
    assert texts(store, "/r") == ["a", "b", "c"]


@each_compression
@pytest.mark.parametrize("content", [A, tarred(THREE)], ids=["xml", "tar"])
def test_what_follows_a_stream_must_be_a_whole_stream(store, module, content):
    whole = module.compress(content)
    for rest in (b"x", b"\0\0\0\0garbage" * 9, whole[:3], whole[:-1], overwritten(whole, 1, b"?")):
        with pytest.raises(LoadError, match=r"^in: .*damaged"):
            store.load(whole + rest, name="in", multi=True, replace=True)


def test_links_and_devices_in_a_tar_are_counted(store):
    kinds = (tarfile.LNKTYPE, tarfile.SYMTYPE, tarfile.FIFOTYPE, tarfile.CHRTYPE, tarfile.DIRTYPE)
    report = store.load(b"".join(tar_header(f"{kind[0]}.xml", kind, "a.xml") for kind in kinds) + tarred(THREE))
    assert (len(report.documents), report.ignored) == (3, 4)


def test_joined_tars_in_padded_streams_find_a_linked_dtd(store):
    first = tarred({"a.xml": b'<!DOCTYPE r SYSTEM "r.dtd"><r>&e;</r>'})
    second = tar_header("r.dtd", tarfile.SYMTYPE, "real") + tarred({"real": b'<!ENTITY e "a">', "b.xml": B})
    Path("in.txz").write_bytes(lzma.compress(first) + bytes(4) + lzma.compress(second))
    store.load("in.txz")
    assert texts(store, "/r") == ["a", "b"]


def test_default_attributes_that_a_piped_tar_gives_too_late_are_reported(store):
    data = tarred({"a.xml": b'<!DOCTYPE r SYSTEM "r.dtd">' + A, "r.dtd": b'<!ATTLIST r x CDATA "1">'})
    assert kept_despite(store, data, "r.dtd comes after") == ["a"]


def test_a_tar_without_the_magic_word(store):
    data = overwritten(overwritten(tarred(THREE), 257, bytes(8)), 148, b" " * 8)
    assert len(store.load(overwritten(data, 148, b"%06o\0 " % sum(data[:512]))).documents) == 3


@pytest.mark.parametrize("header", [bytes(512), b"?"], ids=["wiped", "garbled"])
def test_a_damaged_tar_header_in_the_middle(store, header):
    assert kept_despite(store, overwritten(tarred(THREE), 1024, header), r"nothing after a\.xml") == ["a"]


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_a_name_twice_in_a_zip(store):
    data = zip_of(("a.xml", A), ("a.xml", B), ("./a.xml", C))
    assert kept_despite(store, data, "`replace=True`") == ["a"]
    assert store.load(data, replace=True).replaced == 3
    assert texts(store, "/r") == ["c"]


def test_a_zip_index_that_leaves_out_its_last_member(store):
    data = zip_of(*THREE.items())
    first = data.index(b"PK\1\2")
    last = data.rindex(b"PK\1\2")
    end = struct.pack("<4s4H2LH", b"PK\5\6", 0, 0, 2, 2, last - first, first, 0)
    assert kept_despite(store, data[:last] + end, "index leaves out") == ["a", "b"]


def test_the_old_copy_in_a_zip_updated_in_place_is_counted(store):
    old = zip_of(("a.xml", A))
    report = store.load(old[: old.index(b"PK\1\2")] + zip_of(("a.xml", B)))
    assert (texts(store, "/r"), report.ignored) == (["b"], 1)


@pytest.mark.parametrize(("cut", "kept"), [(None, "b"), (-30, "a")])
def test_joined_zips(store, cut, kept):
    assert kept_despite(store, zipped({"a.xml": A}) + zipped({"a.xml": B})[:cut], "index leaves out") == [kept]


@pytest.mark.parametrize(
    ("field", "value", "error"), [(8, b"\1", "encrypted"), (10, b"\x62", "PPMd"), (16, b"????", "CRC")]
)
def test_a_zip_member_that_cannot_be_read(store, field, value, error):
    data = zip_of(*THREE.items())
    data = overwritten(data, data.index(b"PK\1\2") + field, value)
    assert kept_despite(store, data, rf"in/a\.xml: .*{error}") == ["b", "c"]
    assert store.load(data, name="some", include="*.gpx").ignored == 2


def test_a_long_member_damaged_at_its_start_is_not_taken_for_text(store):
    data = zip_of(("a.gpx", b"<r>" + b"x" * 50_000 + b"</r>"), ("b.xml", B))
    assert kept_despite(store, data.replace(b"<r>x", b"?r>x"), "CRC") == ["b"]


def test_odd_names_and_links_in_a_zip(store):
    link = zipfile.ZipInfo("link.xml")
    link.external_attr = stat.S_IFLNK << 16
    report = store.load(zip_of(("", A), ("/b\\b.xml", B), ("c/", C), ("d/", b""), (link, b"c")), name="in")
    assert (report.documents, report.ignored) == (["in/.", "in/b/b.xml", "in/c"], 1)


def test_what_is_no_file_in_a_folder_is_never_opened():
    os.mkfifo("pipe.xml")
    os.symlink("gone", "link.xml")
    os.symlink("gone", "link.png")

    def found_at(name):
        (found,) = Unpacker(Input(name, name, size=0, asked_for=False), ())
        return found

    assert found_at("pipe.xml") == Skipped("pipe.xml")
    assert found_at("link.png") == Skipped("link.png")
    assert str(found_at("link.xml")) == "link.xml: the link leads to gone, which cannot be found"


def checksummed():
    """Yield files that hold A, B and C under checksums, each with the lengths at which a cut cannot be noticed."""
    for compress in (lambda data: gzip.compress(data, mtime=0), bz2.compress, lzma.compress):
        yield compress(tarred(THREE)), ()
        first = compress(A)
        yield first + compress(B + C), (len(first),)
    for method in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA):
        yield zip_of(*THREE.items(), method=method), ()


@pytest.mark.parametrize(("data", "boundaries"), list(checksummed()), ids=range(10))
@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(random=st.randoms(use_true_random=True))
def test_random_damage_gives_every_document_or_an_error(data, boundaries, random):
    assert unpacked(data) == A + B + C
    at = random.randrange(1, len(data))
    noise = random.randbytes(random.choice([1, 1, 2, 8]))
    flipped = overwritten(data, at, bytes([data[at] ^ 1 << random.randrange(8)]))
    damaged = [
        flipped,
        overwritten(data, at, noise),
        data[:at] + noise + data[at:],
        data[:at] + data[at + len(noise) :],
    ]
    for bad in [*damaged, data + noise, data[:at]]:
        try:
            assert unpacked(bad) == A + B + C or len(bad) in boundaries
        except LoadError as error:
            assert str(error).startswith("in")


def test_the_callers_own_timeout_is_no_bad_file(store):
    class Slow(io.RawIOBase):
        def read(self, size):
            raise TimeoutError

    with pytest.raises(TimeoutError):
        store.load([A, Slow()], skip_bad=True)
