"""Nested dicts have one shape on every path, and neither lose nor change a value."""

from hypothesis import given
from lxml import etree
from support.awkward_documents import DOCUMENTS, SEEDED

import xmlrel


def assert_same(value, node):
    """Compare a value of `dicts()` with the element that lxml has for it."""
    text = node.xpath("string()")
    children = node.xpath("*")
    if isinstance(value, str):
        assert (value, children, node.attrib) == (text, [], {})
        return
    value = {key.replace("q:", "p:"): member for key, member in value.items()}
    assert value.pop("#text", None) == (text if node.xpath("text()") else None)
    if children and node.xpath("text()"):
        again = etree.fromstring(f'<a xmlns:p="u" xmlns:q="u" xmlns:r="v">{value.pop("#xml")}</a>')
        outline = "descendant::*|descendant::*/@*"
        assert [getattr(n, "tag", n) for n in again.xpath(outline)] == [
            getattr(n, "tag", n) for n in node.xpath(outline)
        ]
        assert again.xpath("string()") == text

    def key(name):
        return name.replace("{u}", "p:").replace("{v}", "r:")

    for name, attribute in node.attrib.items():
        assert value.pop("@" + key(name)) == attribute
    for tag in {child.tag for child in children}:
        members = value.pop(key(tag))
        for member, child in zip(members if isinstance(members, list) else [members], node.findall(tag), strict=True):
            assert_same(member, child)
    assert value == {}


@SEEDED
@given(DOCUMENTS)
def test_nested_loses_and_changes_nothing(documents):
    with xmlrel.open(":memory:") as store:
        store.load(documents)
        for record, document in zip(store.query("/*").dicts(), documents, strict=True):
            assert_same(record, etree.fromstring(document))


def test_one_child_has_the_shape_of_two_on_every_path(store):
    store.load(b'<r><x><e><t>1</t><n>a</n></e></x><y><e><t k="v">2</t><t/><n/></e></y></r>')
    assert list(store.query("//e").dicts()) == [
        {"t": [{"#text": "1"}], "n": "a"},
        {"t": [{"@k": "v", "#text": "2"}, {}], "n": ""},
    ]
    assert list(store.query("//@k | //n/text()").limit(5).dicts()) == [{"#text": "a"}, {"@k": "v"}]
    assert [record["#name"] for record in store.query("/r/*").dicts()] == ["x", "y"]
