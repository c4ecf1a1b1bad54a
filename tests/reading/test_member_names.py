"""The members of an archive keep their names, however the archive encodes them."""

import os
import shutil
import stat
import struct
import subprocess
import zipfile
import zlib
from pathlib import Path

import pytest
from support.archives import (
    write_tree,
    zip_of,
)
from support.oracle import texts

import xmlrel


def zip_naming(written, extra=b""):
    """A zip of one member whose name is these bytes, with no flag to say that they are UTF-8."""
    info = zipfile.ZipInfo("?" * len(written))
    info.extra = extra
    return zip_of((info, b"<r/>")).replace(info.filename.encode(), written)


def unicode_path(name, written):
    field = struct.pack("<BL", 1, zlib.crc32(written)) + name.encode()
    return struct.pack("<HH", 0x7075, len(field)) + field


RUSSIAN = "Омск.xml".encode("cp866")
OTHER_FIELD = b"\xfe\xca\2\0hi"


@pytest.mark.parametrize(
    ("written", "extra", "name"),
    [
        ("Köln.xml".encode(), b"", "Köln.xml"),
        ("東京/駅.xml".encode(), b"", "東京/駅.xml"),
        ("Köln.xml".encode("cp437"), b"", "Köln.xml"),
        (RUSSIAN, OTHER_FIELD + unicode_path("Омск.xml", RUSSIAN), "Омск.xml"),
        (b"K_ln.xml", unicode_path("Köln.xml", b"K_ln.xml"), "Köln.xml"),
        (b"renamed.xml", unicode_path("Омск.xml", RUSSIAN), "renamed.xml"),
    ],
)
def test_a_name_in_a_zip_without_the_flag(store, written, extra, name):
    assert store.load(zip_naming(written, extra), name="in", include=name).documents == [f"in/{name}"]


def test_a_flagged_name_is_decoded_once(store):
    assert store.load(zip_of(("K├╢ln.xml", b"<r/>")), name="in").documents == ["in/K├╢ln.xml"]


def test_a_compressed_link_leads_to_a_name_that_is_not_ascii(store):
    link = zipfile.ZipInfo("r.dtd")
    link.external_attr = stat.S_IFLNK << 16
    document = b'<!DOCTYPE r SYSTEM "r.dtd"><r>&e;</r>'
    members = [("a.xml", document), (link, "Maß.dtd".encode()), ("Maß.dtd", b'<!ENTITY e "oak">')]
    store.load(zip_of(*members, method=zipfile.ZIP_BZIP2))
    assert texts(store, "/r") == ["oak"]


@pytest.mark.parametrize(
    "command",
    ["zip -r in.zip", "7z a in.zip", "7z a in.7z", "tar --format=gnu -cf in.tar", "tar --format=pax -cf in.tar"],
)
def test_dtds_and_includes_are_found_by_names_that_are_not_ascii(store, command):
    program, *_, archive = arguments = command.split()
    if not shutil.which(program):
        pytest.skip(f"{program} is not on PATH")
    document = """<!DOCTYPE r SYSTEM "Maß.dtd">
        <r xmlns:xi="http://www.w3.org/2001/XInclude">&e;<xi:include href="東京.txt" parse="text"/></r>"""
    write_tree("Städte", {"Köln🌳.xml": document.encode(), "Maß.dtd": b'<!ENTITY e "oak">', "東京.txt": b" and ash"})
    subprocess.run([*arguments, "Städte"], check=True, capture_output=True, env=os.environ | {"LC_ALL": "C.UTF-8"})
    assert store.load(archive, xinclude=True).documents == [f"{archive}/Städte/Köln🌳.xml"]
    assert texts(store, "/r") == ["oak and ash"]


def test_a_sync_puts_a_member_in_the_place_of_its_garbled_name(store):
    """Earlier versions read the name of the second zip as that of the first."""
    Path("in.zip").write_bytes(zip_of(("K├╢ln.xml", b"<r/>")))
    store.load("in.zip")
    Path("in.zip").write_bytes(zip_naming("Köln.xml".encode()))
    report = store.load("in.zip", sync=True)
    assert (report.documents, report.removed_documents) == (["in.zip/Köln.xml"], ["in.zip/K├╢ln.xml"])


def test_half_of_a_surrogate_pair_in_a_name_is_escaped(store):
    assert store.load(b"<r/>", name="a\ud800.xml").documents == ["a\\ud800.xml"]


def test_include_matches_a_name_that_is_not_utf8(store):
    write_tree("in", {"caf\udce9.xml": b"<r/>", "other.xml": b"<r/>"})
    assert store.load("in", include="caf\udce9.*").documents == ["in/caf\\xe9.xml"]


@pytest.mark.parametrize("options", [{}, {"shards": 2}], ids=["single", "sharded"])
def test_a_document_is_found_by_a_file_name_that_is_not_utf8(monkeypatch, options):
    write_tree("d\udce9", {"caf\udce9.xml": b"<r>oak</r>", "other.xml": b"<r>ash</r>"})
    with xmlrel.open(os.path.abspath("db"), **options) as store:
        monkeypatch.chdir("d\udce9")
        store.load(".")
        for name in (
            "caf\udce9.xml",
            "caf\\xe9.xml",
            "./caf\udce9.xml",
            os.path.abspath("caf\udce9.xml"),
            "*\udce9.xml",
        ):
            assert [node.text for node in store.query("/r", documents=name)] == ["oak"]
        with pytest.raises(xmlrel.StoreError, match=r"absent\.xml"):
            store.remove("absent.xml")
        store.remove("caf\udce9.xml")
        assert texts(store, "/r") == ["ash"]
