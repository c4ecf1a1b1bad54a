"""Office files are zips of XML, which are opened only when they are named or there is nothing else."""

import pytest
from support.archives import (
    write_tree,
    zipped,
)
from support.oracle import texts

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
