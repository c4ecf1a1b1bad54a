"""Entities mean what they mean to expat, however they are expanded."""

import itertools
from pathlib import Path
from xml.etree import ElementTree

import pytest
from lxml import etree
from support.oracle import exported, stored, texts

import xmlrel
from xmlrel.reading.parser import checked_parser


def nodes(xml):
    builder = ElementTree.TreeBuilder(insert_comments=True, insert_pis=True)
    root = ElementTree.fromstring(xml, ElementTree.XMLParser(target=builder))
    return [(each.tag, each.attrib, each.text or "", each.tail or "", len(each)) for each in root.iter()]


def by_expat(xml):
    try:
        return nodes(xml)
    except ElementTree.ParseError:
        return None


def by_xmlrel(store, xml):
    try:
        store.load(xml.encode(), name="a", replace=True)
    except xmlrel.LoadError:
        return None
    return nodes(store.query("/*").first().xml)


TEXTS = [
    "", " ", "#", "b", "amp", "]", "]]", ">", "]]>", "'", " x  y ", "&#13;", "&#13;&#10;", "\n", "&#38;", "&#38;#60;",
    "<b/>", "<p:b p:k='1' k='&t;'>&t;</p:b>", "<b xmlns=''><c/></b><c/>", "<b xmlns:p='urn:e'>&m;</b>&m;", "&m;]",
    "<b>", "</b><b>", "<b", "<!--", "<!--&e;--><?p &e;?>", "<![CDATA[<&e;]\n]]>", "<b k='>&#13;&#10;'\n/>&#13;",
    "<b p:k='1' q:k='2'/>", "<b k='&m;'/>", "&e;<b/>", "&none;<b/>", "<b/>&#38;", "x\r\ny\r", "<b>\r\n</b>",
]  # fmt: skip
BODIES = [
    "<a>&e;</a>", "<a>&&e;97;</a>", "<a>&&e;;</a>", "<a>&#9&e;7;</a>", "<a><&e;/></a>", "<a&e;/>", "<a/>&e;",
    "<a k='&e;' n=' &e;&e; '/>", "<a k='&&e;97;'/>", "<a>]&e;></a>", "<a>]]&e;></a>", "<a>&e;]></a>", "<a>\r&e;\n</a>",
    "<a>&e;</b></a>", "<a><b>&e;</b></a>", "<a><!--&e;--><![CDATA[&e;]]></a>", "<a>&e;&e;amp;</a>",
    "<a xmlns='urn:d' xmlns:p='urn:p' xmlns:q='urn:p'>&e;</a>",
    "<a xmlns:p='urn:p' xmlns:q='urn:q'>&e;<c xmlns='urn:d' xmlns:p='urn:2'>&e;</c>&e;</a>",
]  # fmt: skip


@pytest.mark.parametrize("text", TEXTS)
def test_a_reference_anywhere_is_read_as_expat_reads_it(text):
    subset = f'<!ENTITY e "{text}"><!ENTITY t "t"><!ENTITY m "<p:m/><m/>"><!ATTLIST a n NMTOKENS #IMPLIED>'
    with xmlrel.open(":memory:") as store:
        for body in BODIES:
            xml = f"<!DOCTYPE a [{subset}]>{body}"
            assert by_xmlrel(store, xml) == by_expat(xml), xml


def test_a_parameter_entity_is_not_taken_for_the_general_one_of_its_name(store):
    declarations = ['<!ENTITY % e "<no/>">', '<!ENTITY e "<b/>">', "<!--<!ENTITY % ' -->"]
    for number, (first, *rest) in enumerate(itertools.permutations(declarations)):
        Path(f"{number}.dtd").write_text("".join(rest) + '<!ENTITY % only "x">', encoding="utf-16")
        doctype = f'<!DOCTYPE a SYSTEM "{number}.dtd" [{first}]>'
        Path("a.xml").write_text(doctype + '<a xmlns="urn:p">&e;</a>')
        store.load("a.xml", replace=True)
        assert store.query("concat(name(/*/*), ' ', namespace-uri(/*/*))") == "b urn:p"
        Path("a.xml").write_text(doctype + "<a>&only;</a>")
        with pytest.raises(xmlrel.LoadError, match="&only; is not defined"):
            store.load("a.xml", replace=True)


def test_markup_keeps_its_namespace_throughout_a_long_file():
    store = stored('<!DOCTYPE a [<!ENTITY e "<p:b/>">]><a xmlns:p="urn:p">' + "<c>&e;</c>" * 9000 + "</a>")
    assert store.query("count(//*[namespace-uri() = 'urn:p'])") == 9000
    assert exported(store).count(b"<c><p:b/></c>") == 9000


@pytest.mark.parametrize(
    ("subset", "body", "message"),
    [
        ('<!ENTITY e "<b>">', "\n &e;</b>", "input:2:2: the entity &e; is not well formed"),
        ('<!ENTITY e "<b>&e;</b>">', "&e;", "&e; refers to itself"),
        ('<!ENTITY e "<b\n>\n</b>">', "&e;&e;\n</c>", "input:4:"),
        (f'<!ENTITY e "{"<b/>" * 999}">', "&e;" * 999, "expand past the limit"),
        (
            '<!ENTITY e0 "<b/>">' + "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12)),
            "&e12;",
            "expand past the limit",
        ),
        ('<!ENTITY e0 "<b/>">' + "".join(f'<!ENTITY e{n + 1} "&e{n};">' for n in range(2000)), "&e2000;", "40 deep"),
    ],
    ids=range(6),
)
def test_bad_markup_is_refused_with_its_cause(store, subset, body, message):
    with pytest.raises(xmlrel.LoadError, match=message):
        store.load(f"<!DOCTYPE a [{subset}]><a>{body}</a>".encode())


@pytest.mark.parametrize("uses", [1, 300])
def test_a_parameter_entity_of_an_absent_module_is_passed_over(store, uses):
    doctype = f'<!DOCTYPE a [<!ENTITY % m SYSTEM "absent.ent">%m;{"%x;" * uses}<!ENTITY e "1">]>'
    store.load(f"{doctype}<a>&e;</a>".encode())
    assert texts(store, "/a") == ["1"]
    with pytest.raises(xmlrel.LoadError, match=r"&f; is not defined, and the DTD absent\.ent"):
        store.load(f"{doctype}<a>&f;</a>".encode())


def test_an_entity_made_from_an_undefined_parameter_entity_matters_only_if_it_is_used(store):
    Path("a.dtd").write_text('<!ENTITY % m SYSTEM "absent.ent">%m;<!ENTITY % v "v%x;"><!ENTITY e "a%v;b">')
    store.load(b"<a>fine</a>", dtd="a.dtd")
    for body in (b"<a>&e;</a>", b"<a k='&e;'/>"):
        with pytest.raises(xmlrel.LoadError, match=r"&e; .*not defined"):
            store.load(body, dtd="a.dtd")


def test_a_parameter_entity_may_be_declared_after_its_first_use():
    assert texts(stored("""<!DOCTYPE a [%x;<!ENTITY % x "<!ENTITY e '1'>">%x;]><a>&e;</a>"""), "/a") == ["1"]


def test_an_undefined_entity_in_a_default_is_not_passed_over(store):
    with pytest.raises(xmlrel.LoadError, match="'x' not defined"):
        store.load(b'<!DOCTYPE a SYSTEM "absent.dtd" [%x;<!ATTLIST a k CDATA "1&x;2">]><a/>')


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_line_ends_in_a_dtd_file_are_normalised(store, encoding):
    Path("a.dtd").write_bytes('<!ENTITY e "1\r\n2&#13;">'.encode(encoding))
    store.load(b"<a k='&e;'>&e;</a>", dtd="a.dtd")
    assert texts(store, "/a | //@k") == ["1\n2\r", "1 2 "]


def test_markup_in_an_encoding_that_only_libxml2_has(store):
    xml = b'<?xml version="1.0" encoding="ARMSCII-8"?><!DOCTYPE a [<!ENTITY e "<b>%s</b>">]><a%s>&e;</a>'
    try:
        etree.fromstring(xml % (b"", b""))
    except etree.XMLSyntaxError:
        pytest.skip("this libxml2 lacks it too")
    store.load([xml % (b"x", b' xmlns="urn:p"'), xml % (b"\xb2", b"")])
    assert texts(store, "/*/*[namespace-uri() = namespace-uri(..)]") == ["x", "\u0531"]
    with pytest.raises(xmlrel.LoadError, match="save the file as UTF-8"):
        store.load(xml % (b"\xb2", b' xmlns="urn:p"'))


def test_a_libxml2_that_cannot_limit_entities_is_given_no_declarations(store, monkeypatch):
    monkeypatch.setattr(etree, "LIBXML_VERSION", (2, 9, 14))
    Path("a.dtd").write_text('<!ENTITY e "x">')
    for doctype in ('<!DOCTYPE a [<!ENTITY e "x">]>', '<!DOCTYPE a SYSTEM "a.dtd">'):
        Path("a.xml").write_text(doctype + "<a>1</a>")
        with pytest.raises(xmlrel.LoadError, match=r"libxml2 2\.9\.14.*`ignore_dtd=True`"):
            store.load("a.xml")
    with pytest.raises(xmlrel.LoadError, match=r"libxml2 2\.9\.14"):
        store.load(b'<!DOCTYPE a><!DOCTYPE a [<!ENTITY e "x">]><a/>', ignore_dtd=True)
    store.load("a.xml", ignore_dtd=True)
    store.load(b'<!DOCTYPE a SYSTEM "absent.dtd"><a>2</a>')
    assert texts(store, "/a") == ["1", "2"]


def test_the_depth_limit_for_an_older_libxml2_is_the_same():
    root = deepest = etree.Element("a")
    for _ in range(2047):
        deepest = etree.SubElement(deepest, "a")
    assert not checked_parser._is_too_deep(root)
    etree.SubElement(deepest, "a")
    assert checked_parser._is_too_deep(root)
