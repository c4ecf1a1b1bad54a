"""A LoadError knows its line and column, and one in a piece is moved to its place in the whole file."""

import pickle
from pathlib import Path

import pytest

from xmlrel import LoadError
from xmlrel.reading.archives.unpack import Unpacker
from xmlrel.reading.options import ReadOptions
from xmlrel.reading.parser.document import SourceReader
from xmlrel.reading.sources.discover import Input
from xmlrel.reading.sources.pieces import Piece
from xmlrel.reading.split.error_positions import locate_in_original


def parse_error(piece=None):
    """Return the error that the file f.xml, or a piece of it, is refused with."""
    with pytest.raises(LoadError) as caught:
        for source in Unpacker(Input("f.xml", "f.xml", piece=piece), ()):
            for document in SourceReader(ReadOptions()).documents(source):
                list(document)
    return caught.value


def test_an_error_keeps_its_message_and_its_place_when_pickled():
    error = pickle.loads(pickle.dumps(LoadError.at("f.xml", 3, 7, "a fault")))
    assert error.args == (str(error),) == ("f.xml:3:7: a fault",)
    assert (error.source, error.line, error.column, error.reason) == ("f.xml", 3, 7, "a fault")


def test_an_error_made_from_a_plain_message_has_no_place():
    error = pickle.loads(pickle.dumps(LoadError("f.xml: no such file")))
    assert (str(error), error.line, error.column) == ("f.xml: no such file", None, None)
    assert locate_in_original(error, Piece(2, 0, 0, head=b"<a>"), "f.xml", "utf-8") is error


@pytest.mark.parametrize(
    "xml",
    [
        "<a>\n<r>é</r>\n <r/><r id='2'>\x01</r></a>",
        "\ufeff<a><r>é</r><r id='2'>\x01</r></a>",
        "<a>\n<r/>\n<r id='2'>\n<b>\n</c></r></a>",
    ],
    ids=["on the piece's first line", "after a byte-order mark", "naming another line"],
)
def test_an_error_in_a_piece_reads_as_that_of_the_whole_file(xml):
    data = xml.encode()
    Path("f.xml").write_bytes(data)
    piece = Piece(2, start=data.index(b"<r id"), end=len(data), head=b"<a>")
    in_piece = parse_error(piece)
    assert str(in_piece) != str(parse_error())
    assert str(locate_in_original(in_piece, piece, "f.xml", "utf-8")) == str(parse_error())


def test_an_error_in_the_head_of_a_piece_stays_where_it_is():
    data = b"<a k='1' k='2'>\n<r/>\n<r id='2'/></a>"
    Path("f.xml").write_bytes(data)
    piece = Piece(2, start=data.index(b"<r id"), end=len(data), head=b"<a k='1' k='2'>")
    assert str(locate_in_original(parse_error(piece), piece, "f.xml", "utf-8")) == str(parse_error())
