"""Files as people really have them: those that just load, and those refused with the option that helps."""

import codecs
import re
from pathlib import Path

import pytest
from support.oracle import exported, stored, texts

import xmlrel


@pytest.mark.parametrize(
    "xml",
    [
        codecs.BOM_UTF8 + "<a>é</a>".encode(),
        codecs.BOM_UTF8 + '<?xml version="1.0" encoding="latin1"?><a>é</a>'.encode(),
        "<a>é</a>".encode("utf-16"),
        "<a>é</a>".encode("utf-16-be"),
        '\r\n<?xml version="1.0" encoding="UTF-8"?><a>é</a>'.encode("utf-16-le"),
        '<?xml version="1.0" encoding="UTF-16"?><a>é</a>'.encode(),
        '\n\n  <?xml version="1.0" encoding="latin1"?>\n<a>é</a>'.encode("latin-1"),
        "<?xml version='1.1' standalone='yes'?><a>é</a>\n\n".encode(),
        '<!DOCTYPE a [<!ELEMENT a ANY><!ELEMENT a ANY>]><a xmlns:p="not a URI">é</a>'.encode(),
    ],
)
def test_these_just_load(xml):
    assert texts(stored(xml), "/a") == ["é"]


ODD = '<b xmlns="urn:my schema">x</b>' * 150


def test_any_number_of_namespace_names_that_are_not_uris():
    store = stored(f"<a>{ODD * 10}</a>")
    assert store.query("count(//*[namespace-uri() = 'urn:my schema'])") == 1500
    assert [child.tag for child in next(iter(store.query("/a"))).to_lxml()] == ["{urn:my schema}b"] * 1500
    assert exported(stored(exported(store))) == exported(store)


@pytest.mark.parametrize(
    "fault",
    [
        "<p:c/>",
        '<c p:k="1"/>',
        "&e;",
        "&f;",
        "<c></d>",
        '<c xmlns:p=""/>',
        '<c xmlns:p="u" xmlns:q="u" p:k="" q:k=""/>',
    ],
)
def test_odd_namespace_names_hide_no_later_fault(store, fault):
    with pytest.raises(xmlrel.LoadError):
        store.load(f'<!DOCTYPE a SYSTEM "gone.dtd" [<!ENTITY f "&e;">]><a>{ODD}{fault}{ODD * 10}</a>'.encode())


REFUSED = {
    "utf-8": (b"<a>\n\nS\xf8ren</a>", r"3:2: .*encoding UTF-8.*--encoding", ["--encoding", "latin1"], "\n\nSøren"),
    "another label": (
        b'<?xml version="1.0" encoding="gb2312"?>\n<a>\xe9</a>',
        r"2:4: .*--encoding",
        ["--encoding", "cp1252"],
        "é",
    ),
    "unknown encoding": (
        b'<?xml version="1.0" encoding="nonsense"?><a>x</a>',
        r"1:\d+: .*--encoding",
        ["--encoding", "utf8"],
        "x",
    ),
    "raw control": (b"<a>\nx\x0ey</a>", r"2:2: a control character.*--repair", ["--repair"], "\nx\ufffdy"),
    "nul": (b"<a>x\0y</a>", r"1:5: a control character.*--repair", ["--repair"], "x\ufffdy"),
    "control in attribute": (b'<a k="\x01">x</a>', r"1:7: a control character.*--repair", ["--repair"], "x"),
    "control in cdata": (b"<a><![CDATA[\x01]]></a>", r"1:\d+: a control character.*--repair", ["--repair"], "\ufffd"),
    "reference": (b"<a>x&#x0E;&#65;</a>", r"1:\d+: a control character.*--repair", ["--repair"], "x\ufffdA"),
    "ampersand": (b"<a>R & D<![CDATA[&]]>&amp;</a>", r"1:\d+: a bare '&'.*--repair", ["--repair"], "R & D&&"),
    "ampersand in a word": (b"<a>AT&T</a>", r"1:\d+: a bare '&'.*--repair", ["--repair"], "AT&T"),
    "ampersand in a url": (b'<a k="?a=1&b=2">x</a>', r"1:\d+: a bare '&'.*--repair", ["--repair"], "x"),
    "entity": (b"<a>S&oslash;ren</a>", r"1:13: the entity &oslash;.*--dtd", ["--dtd", "my.dtd"], "Søren"),
    "entity, other dtd": (
        b'<!DOCTYPE a PUBLIC "x"\n"gone.dtd"><a>&oslash;</a>',
        r"2:\d+: .*gone\.dtd.*--dtd",
        ["--dtd", "my.dtd"],
        "ø",
    ),
    "bad subset": (b"<!DOCTYPE a [\n<!ELEMENT a (>\n]><a>x</a>", r"2:\d+: .*--ignore-dtd", ["--ignore-dtd"], "x"),
    "open quote": (
        b'<?xml version="1.0"?>\n<!DOCTYPE a [<!ENTITY e "x>]>\n<a>x</a>',
        r"\d+:\d+: .*--ignore-dtd",
        ["--ignore-dtd"],
        "x",
    ),
    "two roots": (b"<a>x</a>\n<a>y</a>", r"2:1: .*--multi", ["--multi"], "x"),
    "two declarations": (
        b'<?xml version="1.0"?><a>x</a><?xml version="1.0"?><a/>',
        r"1:\d+: .*--multi",
        ["--multi"],
        "x",
    ),
}


@pytest.mark.parametrize(("xml", "message", "option", "text"), REFUSED.values(), ids=REFUSED)
def test_a_refusal_names_the_place_the_cause_and_an_option_that_works(run, xml, message, option, text):
    Path("f.xml").write_bytes(xml)
    Path("my.dtd").write_text('<!ENTITY oslash "&#248;">')
    assert re.search(r"f\.xml:" + message, run("load", "f.xml", status=1).stderr)
    assert not list(Path().glob("db*"))
    run("load", "f.xml", *option)
    assert run("query", "db", "string(/a)").stdout == text + "\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"", "the file is empty"),
        (b" \n", "the file is empty"),
        (b'{"a": 1}', "this is JSON"),
        (b"<!doctype html>\n<html><p>a<br></html>", "this is HTML"),
        (b"<html><p>a&nbsp;<br></html>", "this is HTML"),
        (b"name,age\n", "text that does not begin with a tag"),
        (b"<a>\n  <b></a>", r"f:2:\d+: Opening and ending tag mismatch"),
        (b"<a><p:b/></a>", r"f:1:\d+: Namespace prefix p on b is not defined"),
        (b"<a><b>", r"f:1:\d+: Premature end"),
        (b"<!-- only -->", r"f:1:\d+: "),
        (b'<a k="1" k="2"/>', "redefined"),
    ],
)
def test_what_is_not_xml_is_refused_by_name(store, data, message):
    Path("f").write_bytes(data)
    with pytest.raises(xmlrel.LoadError, match=message):
        store.load("f")


def test_repair_counts_what_it_changed_and_does_not_guess_at_entities(store):
    report = store.load(b"<a>" + b"<b>& \x01&#2;&lt;</b>" * 20_000 + b"</a>", repair=True)
    assert (report.repaired_characters, report.repaired_ampersands) == (40_000, 20_000)
    with pytest.raises(xmlrel.LoadError, match="mine"):
        store.load(b"<a>S&mine;ren</a>", repair=True)
