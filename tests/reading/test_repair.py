"""`repair` recovers what the writer meant, and the hint of each refusal leads to a load."""

import io
import re
from html.entities import html5

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.oracle import exported, stored, texts

import xmlrel

XSI = 'xmlns:xsi="http://www.w3.org/2001/XMLSchema-instance"'
LT = "bare less-than sign"
STRAY = "stray text"
DECLARED = "missing namespace declaration"
MENDED = [
    (b'<a b="ok &#55357;&#56832;"/>', '<a b="ok 😀"/>', {"surrogate pair": 1}),
    (b"<a>&#xD83D;&#xde00;&#55357;&#xDE00;&#65;</a>", "<a>😀😀A</a>", {"surrogate pair": 2}),
    (b"<a>&#xDE00;&#xD83D;&#xD83D;&#xDE00;</a>", "<a>\ufffd\ufffd😀</a>", {"surrogate pair": 1, "lone surrogate": 2}),
    (b"<a>\xed\xa0\xbd\xed\xb8\x80 \xed\xa0\xbd</a>", "<a>😀 \ufffd</a>", {"surrogate pair": 1, "lone surrogate": 1}),
    (
        b'<a k="&eacute;&LT;">&nbsp;<!--&nbsp;--></a>',
        '<a k="é&lt;">\xa0<!--&nbsp;--></a>',
        {"HTML entity reference": 3},
    ),
    (b"<a>caf\xe9 \xe4\xb8\xad</a>", "<a>café 中</a>", {"stray byte": 1}),
    (b"<!--\x93--><a k='\xe9'>\x80</a>", '<!--“--><a k="é">€</a>', {"stray byte": 3}),
    (b'<a><v xsi:nil="true"/></a>', f'<a><v {XSI} xsi:nil="true"/></a>', {DECLARED: 1}),
    (b"<p:a><p:b/></p:a>", '<p:a xmlns:p="urn:undeclared:p"><p:b/></p:a>', {DECLARED: 1}),
    (b'<a><b xmlns:p="u"/><p:c/></a>', '<a><b xmlns:p="u"/><p:c xmlns:p="u"/></a>', {DECLARED: 1}),
    (b"<a>x</a>\n" + b"\0" * 40_000, "<a>x</a>", {STRAY: 1}),
    (b"<a>x</a>\x1a", "<a>x</a>", {STRAY: 1}),
    (b"<a>x</a>\xef\xbb\xbf<!--c-->done in < 1 s</a>", "<a>x</a><!--c-->", {STRAY: 1}),
    (b"\0\0\0<a>x</a>", "<a>x</a>", {STRAY: 1}),
    (b"\0<?xml version='1.0'?><a>x</a>", "<a>x</a>", {STRAY: 1}),
    (b"\n\xef\xbb\xbf<?xml version='1.0'?><a>x</a>", "<a>x</a>", {STRAY: 1}),
    (b"HTTP/1.1 200 OK\r\n\r\n<?xml version='1.0' encoding='koi8-r'?><a>\xc1</a>", "<a>а</a>", {STRAY: 1}),
    (b"[INFO] from <me@example.com>\n<a>x</a>\nbye", "<a>x</a>", {STRAY: 2}),
    (b"<br />\n<b>Warning</b>: no<br />\n<?xml version='1.0'?><a>x</a>", "<a>x</a>", {STRAY: 1}),
    (b"<!--c--><?xml version='1.0'?><a>x</a>", "<!--c--><a>x</a>", {STRAY: 1}),
    (b"<?xml version='1.0'?>junk<a>x</a>", "<a>x</a>", {STRAY: 1}),
    (b"<a><?xml version='1.0'?><b/></a>", "<a><b/></a>", {"misplaced XML declaration": 1}),
    (b"\x0c<a>x</a>\x0c", "<a>x</a>", {STRAY: 2}),
    (b"<a>1 < 2</a>", "<a>1 &lt; 2</a>", {LT: 1}),
    (b"<a>x<y and y<=z <3 <<b/></a>", "<a>x&lt;y and y&lt;=z &lt;3 &lt;<b/></a>", {LT: 4}),
    (b"<a>x<y</a>", "<a>x&lt;y</a>", {LT: 1}),
    (b"<a>it's </3 <!</a>", "<a>it's &lt;/3 &lt;!</a>", {LT: 2}),
    (b"<a>Me <me@example.com></a>", "<a>Me &lt;me@example.com></a>", {LT: 1}),
    (b"<a>a <b isn't <c/></a>", "<a>a &lt;b isn't <c/></a>", {LT: 1}),
    (b'<a k="1 < 2" l="<b/>"/>', '<a k="1 &lt; 2" l="&lt;b/>"/>', {LT: 2}),
    (b"<a k=']]>'>x[y[0]]></a>", '<a k="]]>">x[y[0]]&gt;</a>', {"stray CDATA end": 1}),
    (b"<?xml version='1.1'?><a>&#x1b;</a>", "<a>\ufffd</a>", {"XML 1.1 character reference": 1}),
    ("<a>\ud83dx</a>".encode("utf-16", "surrogatepass"), "<a>\ufffdx</a>", {"undecodable character": 1}),
]


def follow_hints(store, xml):
    """Add the first option that each refusal names, until the file loads."""
    options = {}
    while True:
        try:
            return store.load(xml, name="f", **options), options
        except xmlrel.LoadError as error:
            hint = re.search(r"`(repair|recover|multi|ignore_dtd|dtd|encoding)=(?:'(utf-8)')?", str(error))
            assert hint, error
            option, value = hint.groups()
            assert option not in ("dtd", *options), error
            options[option] = value or True


@pytest.mark.parametrize(("xml", "meant", "counts"), MENDED, ids=[repr(xml[:40]) for xml, *_ in MENDED])
def test_the_hint_is_repair_which_mends_and_counts(store, xml, meant, counts):
    report, options = follow_hints(store, xml)
    assert (options, report.repairs) == ({"repair": True}, counts)
    assert exported(store) == exported(stored(meant))


@pytest.mark.parametrize(
    ("xml", "values"),
    [
        (b"log\n<a>1 < 2</a>\0\0<a>&eacute;</a>\nlog\n<a><b>3</b><b>4", ["1 < 2", "é", "3"]),
        (b"<a>& & &</a><a>2</a>", ["& & &", "2"]),
        (b"<a>1</a>\n<a>2</a>\n\0\0", ["1", "2"]),
        (b"<a>1</a>\n<a>2</a>\n<?xml version='1.0'?><a k='", ["1", "2"]),
        (b"<a><b>1</b><b>2" + b"\0" * 500, ["1"]),
        ("<?xml version='1.0' encoding='gb2312'?><a>中文文件</a>".encode(), ["中文文件"]),
    ],
)
def test_hints_lead_through_several_faults(store, xml, values):
    follow_hints(store, xml)
    assert texts(store, "/a") == values


@pytest.mark.parametrize(
    "xml", [b"<a><b k=1/></a>", b"<a><b></a>", b"<a b></a>", b"<a><input on k='1'/></a>", b"<a>&mine;</a>"]
)
def test_what_repair_cannot_mend_is_refused_without_naming_it(store, xml):
    for repair in (False, True):
        with pytest.raises(xmlrel.LoadError) as caught:
            store.load(xml, repair=repair)
        assert "`repair=True`" not in str(caught.value)


def test_xml_1_1_is_named(store):
    xml = b"<?xml version='1.1'?><a>&#x1b;</a>"
    with pytest.raises(xmlrel.LoadError, match=r"XML 1\.1"):
        store.load(xml)
    assert "XML 1.1" in store.load(xml, repair=True).notes[0]


def test_every_html_entity_unless_the_dtd_has_its_own(store):
    names = [name for name in html5 if name.endswith(";") and name != "copy;"]
    references = "".join(f"&{name}" for name in names) + "&copy;"
    store.load(f'<!DOCTYPE a [<!ENTITY copy "mine">]><a k="{references}">{references}</a>'.encode(), repair=True)
    assert texts(store, "/a | //@k") == ["".join(map(html5.get, names)) + "mine"] * 2


def test_an_undeclared_prefix_is_matched_as_written(store):
    store.load(b'<a><v xsi:nil="true"/><p:w p:k="1"/></a>', repair=True)
    assert store.query("count(//v[@xsi:nil = 'true'] | //p:w[@p:k])") == 2


class Trickle(io.BytesIO):
    def read(self, size=-1):
        return super().read(min(size, 7))


def test_faults_at_the_edges_of_chunks(store):
    record = b'<p:b k="1 < <c/>">\xe9\xe4\xb8\xad&#55357;&#56832;]]></p:b>'
    store.load(Trickle(b"<a>" + record * 700 + b"</a>"), repair=True)
    assert texts(store, "//p:b") == ["é中😀]]>"] * 700
    assert set(texts(store, "//@k")) == {"1 < <c/>"}


VERBATIM = st.lists(st.sampled_from(["<", "&", "&nbsp;", "&#1;", "<q:b>", "</a>", '"', "'", "]]", " k='"])).map("".join)
TEXT = st.sampled_from(["é", " q:b ", "&amp;", "&#0000000000000000000000065;", "&#x1F600;", "]] >", "'", "&eacute;"])
LEAF = TEXT | st.builds(str.format, st.sampled_from(["<!--{}-->", "<![CDATA[{} ]]>", "<?pi {}?>"]), VERBATIM)
TAGS = [
    "<a>{}</a\n>",
    "<b k=']]>\" q:k=\"' xml:lang = 'en'>{}</b>",
    '<p:b xmlns:p="u" p:k="/>">{}<p:c/></p:b>',
    "<d:e/>{}",
]
CONTENT = st.recursive(LEAF, lambda inner: st.builds(str.format, st.sampled_from(TAGS), st.lists(inner).map("".join)))


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(CONTENT, max_size=5).map("".join), VERBATIM)
def test_a_well_formed_file_is_never_changed(content, comment):
    dtd = '<!DOCTYPE a [<!ENTITY eacute "e"><!ATTLIST a xmlns:d CDATA "d">]>'
    xml = f"<!--{comment}-->{dtd}<a>{content}</a><!--{comment}-->".encode()
    with xmlrel.open(":memory:") as store:
        report = store.load(xml, repair=True, recover=True)
        assert (report.repairs, report.notes) == ({}, [])
        assert exported(store) == exported(stored(xml))
