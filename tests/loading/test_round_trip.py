"""A document comes out of a store as it went in."""

import random
from pathlib import Path

import pytest
from lxml import etree
from support.generators import document, seeds
from support.oracle import canonical, exported, oracle, parse, stored, texts

import xmlrel
from xmlrel.reading.text import chunks
from xmlrel.shredding import job

DOCUMENTS = [
    "<a/>",
    "<a> <b>x</b>\n\t<c/> tail </a>",
    "<?before x?><!--first--><a><!-- in --><?pi?>t<?pi data  ?></a><!--last--><?after?>",
    '<a z="1" b="&lt;&amp;&quot;\'" c="&#9;&#10;&#13; x">&#13;&lt;&gt;&amp;]]&gt;</a>',
    "<a>one<![CDATA[<two> & ]]>three<![CDATA[]]></a>",
    '<a xmlns="urn:d" xmlns:p="urn:p"><p:b p:k="1" k="2"><c xmlns=""><d xmlns:p="urn:q" p:k="3"/></c></p:b></a>',
    '<a xmlns:p="urn:same" xmlns:q="urn:same" p:k="1" q:j="2"><p:b q:k="3"/><q:b p:k="4"/></a>',
    '<é 名="値" xml:lang="ja">𝄞\u2028\x85</é>',
    f'<a long="{"v" * 500}">{"t" * 500}</a>',
]


@pytest.mark.parametrize("xml", DOCUMENTS)
def test_export_equals_the_input(xml):
    store = stored(xml)
    assert canonical(exported(store)) == canonical(xml.encode())
    assert store.check() == []


@pytest.mark.parametrize("seed", seeds(30))
def test_random_documents_in_tiny_chunks(seed, monkeypatch):
    monkeypatch.setattr(chunks, "_CHUNK_BYTES", 7)
    monkeypatch.setattr(job, "_NODES_PER_BATCH", 3)
    padding = b" " * 20_000  # What is read to recognise the file goes to the parser whole.
    xml = padding + document(random.Random(seed), size=80, namespaces=True)
    store = stored(xml)
    assert canonical(exported(store)) == canonical(xml)
    assert store.check() == []
    elements = parse(xml).xpath("//*")
    assert [canonical(each.encode()) for each in store.query("//*").markup()] == [
        canonical(etree.tostring(element, with_tail=False)) for element in elements
    ]
    assert [node.xml for node in store.query("//node() | //@*")] == list(store.query("//node() | //@*").markup())


def test_attribute_order_and_prefixes_survive():
    xml = '<p:a xmlns:p="urn:p" z="1" p:m="2" a="3"/>'
    assert stored(xml).query("/*").first().xml == xml


def test_the_papers_example_is_numbered_breadth_first():
    store = stored("<book><editor/><title/><author id='1'><name/></author><author id='2'><name/></author></book>")
    rows = store.sql('SELECT "order", gdorder, depth FROM Element UNION SELECT "order", gdorder, depth FROM Attribute')
    assert [(row["gdorder"], row["depth"]) for row in rows] == [
        (1, 0), (2, 1), (3, 1), (4, 1), (6, 2), (7, 2), (5, 1), (8, 2), (9, 2),
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("encoding", "text"),
    [("UTF-16", "日本é"), ("ISO-8859-1", "Søren"), ("windows-1252", "€“"), ("Shift_JIS", "日本語"), ("GB2312", "中文"),
     ("Big5", "中文"), ("KOI8-R", "Привет"), ("EUC-KR", "한글"), ("UTF-32", "𝄞"), ("cp037", "é"), ("utf8", "é")],
)  # fmt: skip
def test_declared_encodings(encoding, text):
    xml = f'<?xml version="1.0" encoding="{encoding}"?>\n<a k="{text}">{text * 9000}</a>'.encode(encoding)
    assert texts(stored(xml), "/a | //@k") == [text * 9000, text]


def test_an_encoding_that_only_libxml2_has():
    xml = b'<?xml version="1.0" encoding="VISCII"?><a>\xe1</a>'
    try:
        expected = parse(xml).getroot().text
    except etree.XMLSyntaxError:
        pytest.skip("this libxml2 lacks it too")
    assert texts(stored(xml), "/a") == [expected]


def test_a_dtd_beside_the_file_supplies_entities_defaults_and_ids(store):
    Path("modules").mkdir()
    Path("modules/chars.ent").write_bytes('<?xml version="1.0" encoding="latin1"?><!ENTITY o "ø">'.encode("latin-1"))
    Path("my d.dtd").write_text('<!ENTITY % c SYSTEM "modules/chars.ent">%c;<!ATTLIST b k ID #IMPLIED d CDATA "7">')
    doctype = '<!DOCTYPE a SYSTEM "my d.dtd" [\n<!ENTITY m "<i>]&#62;</i>"> <!-- it\'s -->\n]>'
    Path("a.xml").write_text(doctype + '<a><b k="x">S&o;ren&m;</b></a>')
    store.load("a.xml")
    assert store.query("/a").first().xml == '<a><b k="x" d="7">Søren<i>]&gt;</i></b></a>'
    assert texts(store, "id('y x')/@d") == ["7"]
    assert doctype.encode() in exported(store)


@pytest.mark.parametrize("system", ["absent.dtd", "http://127.0.0.1:9/a.dtd"])
def test_a_dtd_that_cannot_be_read_matters_only_if_an_entity_is_undefined(store, system):
    store.load(f'<!DOCTYPE a SYSTEM "{system}"><a>fine</a>'.encode())
    for body in ("<a>S&oslash;ren</a>", '<a k="S&oslash;ren"/>'):
        with pytest.raises(xmlrel.LoadError, match=r"input:2:\d+: the entity &oslash; is not defined.*`dtd="):
            store.load(f'<!DOCTYPE a SYSTEM "{system}">\n{body}'.encode())
    assert texts(store, "/a") == ["fine"]


def test_depth_2000_loads_queries_and_exports():
    xml = b"<a k='1'>" * 2000 + b"x" + b"</a>" * 2000
    judge = oracle(xml)
    for xpath in (
        "//a[not(a)]",
        "//a[a]/a/@k",
        "//a[@k = 1]//a",
        "//text()/ancestor::a[7]",
        "count(//a/..)",
        "//a[.//text()]",
    ):
        judge.verify(xpath)
    assert canonical(exported(judge.store)) == canonical(xml)
    assert judge.store.check() == []
