"""A load gives the same tables whether its loops are compiled or not."""

import sqlite3
from contextlib import closing

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import xmlrel
from xmlrel import compiled
from xmlrel.reading.text import chunks
from xmlrel.shredding import compiled_shredder, job
from xmlrel.storage.file import extension
from xmlrel.storage.file.connection import MEMORY, connect
from xmlrel.storage.writes import writer

pytestmark = pytest.mark.skipif(not (compiled.load("walk") and compiled.load("unpack")), reason="not compiled")

DTD = """<!DOCTYPE r [<!ENTITY t "entity"><!ENTITY n ""><!ENTITY m "x<b k='&t;'>y</b><!--z-->">
<!ATTLIST c d CDATA "default" xmlns:z CDATA "urn:z">]>"""
LONG = [letter * count for letter in "aé𝄞" for count in (100, 101)]
WORDS = st.sampled_from(["", " ", "\n  ", "x", "値", "&lt;", "&#13;", "&t;", "a&n;b", "&n;", *LONG])
ASIDES = st.sampled_from(["<!---->", "<!-- é -->", "<?p?>", "<?p d ?>", "<?q d?>"])
LEAVES = WORDS | ASIDES | st.sampled_from(["<![CDATA[]]>", "<![CDATA[<&]]>", "&m;", "<a/>" * 64, "<b/>t" * 65])
DECLARATIONS = st.sampled_from(["", "", ' xmlns="urn:p"', ' xmlns=""', ' xmlns:p="urn:o" xmlns="urn:d"'])
ATTRIBUTES = st.dictionaries(st.sampled_from(["k", "a", "p:k", "q:j", "xml:lang", "名"]), WORDS, max_size=3)


def element(name, declarations, attributes, content):
    written = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}{declarations}{written}>{''.join(content)}</{name}>"


def elements(inner):
    names = st.sampled_from(["a", "b", "c", "p:a", "q:a", "é"])
    return st.builds(element, names, DECLARATIONS, ATTRIBUTES, st.lists(inner, max_size=4))


# What is read to recognise the file goes to the parser whole, and so the padding.
DOCUMENTS = st.builds(
    lambda before, body, after: (
        f'{before}{DTD}{before}<r xmlns:p="urn:p" xmlns:q="urn:p">{" " * 20_000}{"".join(body)}</r>{after}'
    ),
    st.just("") | ASIDES,
    st.lists(st.recursive(LEAVES | elements(LEAVES), elements, max_leaves=10), max_size=5),
    st.just("") | ASIDES,
)


def tables(documents, packs, chunk):
    with pytest.MonkeyPatch.context() as patch, xmlrel.open(":memory:") as store:
        patch.setattr(chunks, "_CHUNK", chunk)
        patch.setattr(job, "_BATCH", chunk // 7)
        patch.delattr(writer.Writer, "_listed_rows" if packs else "_packed_rows")
        if not packs:
            patch.setattr(writer, "can_unpack", lambda _: False)
        for group in (documents, documents[:1]):
            report = store.load([b"<first/>", *(each.encode() for each in group)], skip_bad=True)
        names = "Document", "Path", "Element", "Attribute", "Value"
        return report, {name: list(store.sql(f"SELECT * FROM {name} ORDER BY 1, 2")) for name in names}


@settings(max_examples=50, deadline=None, derandomize=True, database=None)
@given(st.lists(DOCUMENTS, min_size=1, max_size=2), st.sampled_from([7, 50, 16_384]))
@example(["<a>" * 300 + "t" + "</a>" * 300], 16_384)
@example(["<r>" + "".join(f"<n{n} k='{n}'/>" for n in range(300)) + "</r>"], 50)
@example(["<r>" + " " * 20_000 + "<a k='1'>t</a>" * 50 + "</wrong>", "<r><a/></r>"], 7)
def test_both_forms_write_the_same_rows(documents, chunk):
    assert tables(documents, True, chunk) == tables(documents, False, chunk)


def test_a_batch_of_long_texts_is_sent_by_its_bytes(store, monkeypatch):
    sizes, take = [], compiled_shredder.PackingShredder.take
    monkeypatch.setattr(job, "_BATCH", 500)
    monkeypatch.setattr(
        compiled_shredder.PackingShredder, "take", lambda self: sizes.append(self._walk.size) or take(self)
    )
    store.load(b"<r>" + b"<a>%s</a>" % (b"x" * 20_000) * 50 + b"</r>")
    assert len(sizes) > 5 and max(sizes) < 200_000


@pytest.mark.parametrize(("data", "width"), [(b"\x80", 1), (b"\x01\x09ab", 1), (b"\xff" * 20, 0), (b"\0" * 7, 6)])
def test_bytes_that_are_not_packed_rows_are_refused(data, width):
    with closing(connect(MEMORY, "", 1)) as connection, pytest.raises(sqlite3.DatabaseError, match="malformed"):
        assert extension.can_unpack(connection)
        connection.execute(f"SELECT * FROM {extension.UNPACK}(?, ?)", (data, width)).fetchall()


def test_the_users_own_connections_are_left_alone(store):
    store.load(b"<a/>")
    with closing(sqlite3.connect(":memory:")) as own:
        assert not extension._has_unpack(own)
