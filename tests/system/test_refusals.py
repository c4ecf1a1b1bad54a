"""Bad input and misuse get an error that names the cause, and leave the store as it was."""

import gzip
import io
import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

import xmlrel

XI = 'xmlns:xi="http://www.w3.org/2001/XInclude"'
KEPT = b'<r><e k="1"><e k="2"/></e></r>'


def write(name, content):
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def including(content):
    """Return a call that loads a document with this content and its includes."""

    def load(store):
        write("part.xml", "<p><a/><b/></p>")
        write("latin.txt", b"caf\xe9")
        write("control.txt", b"\x01")
        store.load(write("a.xml", content.replace("XI", XI)), xinclude=True)

    return load


def packed_many_times():
    data = b"<a/>"
    for _ in range(10):
        data = gzip.compress(data)
    return data


class NonBlocking(io.RawIOBase):
    def read(self, size=-1):
        return None


MIXED_ENCODINGS = b'<?xml version="1.0"?><a/><?xml version="1.0" encoding="cp1252"?><a/>'
CALLS = {
    "for exactly one source": lambda store: store.load([b"<a/>", b"<b/>"], name="both"),
    "no such DTD file": lambda store: store.load(b"<a/>", dtd="absent.dtd"),
    "not a pipe or a folder": lambda store: store.load(b"<a/>", dtd="."),
    r"bad\.dtd:1:": lambda store: store.load(b"<a/>", dtd=write("bad.dtd", "<!ELEMENT a>")),
    "packed more than 8 times": lambda store: store.load(packed_many_times()),
    "blocking mode": lambda store: store.load(NonBlocking()),
    "no document could be loaded": lambda store: store.load(b"<a>", skip_bad=True),
    "declare different encodings": lambda store: store.load(MIXED_ENCODINGS, multi=True),
    "a stream has no folder": lambda store: store.load(f'<xi:include {XI} href="p"/>'.encode(), xinclude=True),
    "has a # in href": including('<a XI><xi:include href="part.xml#x"/></a>'),
    "and no pointer": including('<a XI><xi:include href="part.xml" parse="text" xpointer="x"/></a>'),
    "one xi:fallback": including('<a XI><xi:include href="part.xml"><xi:fallback/><xi:fallback/></xi:include></a>'),
    "'none' is unknown": including('<a XI><xi:include href="latin.txt" parse="text" encoding="none"/></a>'),
    "it is not utf-8": including('<a XI><xi:include href="latin.txt" parse="text"/></a>'),
    r"U\+0001 cannot be included": including('<a XI><xi:include href="control.txt" parse="text"/></a>'),
    "gives text": including('<xi:include XI href="part.xml" parse="text"/>'),
    "exactly one element": including('<xi:include XI href="part.xml" xpointer="xpointer(/p/*)"/>'),
    "must select elements": lambda store: store.merge(KEPT, records="count(//e)", key="@k"),
    "within another record": lambda store: store.merge(KEPT, records="//e", key="@k"),
    "either to one file": lambda store: store.export(None, "a.xml", to="folder"),
    "is empty": lambda store: store.export(to=""),
    "not int": lambda store: store.export(to=3),
    "one element's name": lambda store: store.export(None, "a.xml", cdata="a b"),
    "is not a folder": lambda store: store.export(to=write("file", "")),
    "is a folder": lambda store: store.export(None, "."),
    "needs the name of a file": lambda store: store.normalize(""),
    "differ only in case": lambda store: store.table("//e", ["k=@k", "K=@k"], into="t"),
    "leave out `into=`": lambda store: store.table("//e", [f"c{n}=@k" for n in range(2001)], into="t"),
    "too large for an XPath number": lambda store: store.query("$n", variables={"n": 10**400}),
    "only inside an XPath query": lambda store: list(store.sql("SELECT xp_probe(0, 0, 0, 0)")),
    "hold nodes": lambda store: store.match("//e").to_pandas(),
    "absent.dtd: no such file": lambda store: xmlrel.rewrite("//e", dtd="absent.dtd"),
    "declares no elements": lambda store: xmlrel.rewrite("//e", dtd=write("e.dtd", '<!ENTITY e "x">')),
    "declares no element r": lambda store: xmlrel.rewrite("//e", dtd=write("e.dtd", "<!ELEMENT e ANY>"), root="r"),
    "at least one shard": lambda store: xmlrel.open("parts", shards=0),
    "at most 1,000,000 shards": lambda store: xmlrel.open("parts", shards=10**7),
    "neither a sharded store nor an empty folder": lambda store: xmlrel.open(write("file", "x"), shards=2),
    "cannot be made": lambda store: xmlrel.open("absent/parts", shards=2),
    "it has no manifest.json": lambda store: xmlrel.open("."),
}


@pytest.mark.parametrize("cause", CALLS)
def test_a_call_is_refused_with_its_cause(store, cause):
    store.load(KEPT, name="kept")
    with pytest.raises(xmlrel.Error, match=cause):
        CALLS[cause](store)
    assert [node.xml.encode() for node in store.query("/*")] == [KEPT]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["explain", "db", "//e", "--sql", "--engine", "stream"], "no statement to show"),
        (["export", "db", "-o", "a.xml", "--to", "folder"], "-o writes one document"),
        (["query", "", "//e"], "needs the name of a file"),
        (["qeury", "db", "//e"], "No such command"),
    ],
)
def test_a_command_is_refused_with_its_cause(run, arguments, cause):
    run("load", "-", input=KEPT)
    assert cause in run(*arguments, status=2).stderr


def test_a_database_of_another_program_is_left_alone():
    with closing(sqlite3.connect("other")) as connection:
        connection.execute("CREATE TABLE t (x)")
    before = Path("other").read_bytes()
    with pytest.raises(xmlrel.StoreError, match="not an xmlrel store"):
        xmlrel.open("other")
    assert Path("other").read_bytes() == before


def test_a_sharded_store_that_is_read_only_or_too_new_is_not_written():
    xmlrel.open("parts", shards=2).close()
    with xmlrel.open("parts", readonly=True) as store, pytest.raises(xmlrel.StoreError, match="read-only"):
        store.load(KEPT)
    manifest = Path("parts/manifest.json")
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"format": 99}))
    with pytest.raises(xmlrel.StoreError, match="from a newer xmlrel"):
        xmlrel.open("parts")


def test_a_truncated_compressed_file_is_refused_by_a_split_load_on_shards():
    whole = gzip.compress(f"<r>{''.join(f'<e>{number}</e>' for number in range(400_000))}</r>".encode(), 1)
    write("cut.xml.gz", whole[: len(whole) * 3 // 4])
    with xmlrel.open("parts", shards=2) as store:
        with pytest.raises(xmlrel.LoadError, match="`recover=True` keeps what is complete"):
            store.load("cut.xml.gz", split="e", split_size=2_000_000)
        assert store.docs() == []
