"""What the nodes and the node-sets that an XPath selects say of themselves."""

import pytest
from support.oracle import stored


@pytest.fixture
def store():
    with stored('<r xmlns:p="urn:p"><!--c--><p:a k="1">x<b>y</b></p:a></r>') as store:
        yield store


@pytest.fixture
def nodes(store):
    return store.query("//p:a | //@k | //comment()")


def test_a_node_gives_its_name_text_place_and_markup(nodes):
    comment, element, attribute = nodes
    assert (element.kind, element.name, element.text) == ("element", "p:a", "xy")
    assert (element.path, element.document) == ("/r/p:a", "document-1")
    assert (element.xml, attribute.xml, comment.xml) == ('<p:a xmlns:p="urn:p" k="1">x<b>y</b></p:a>', "1", "<!--c-->")
    assert comment.order < element.order < attribute.order


def test_a_node_equals_itself_however_it_is_found_and_no_node_of_another_store(store, nodes):
    _, element, attribute = nodes
    assert {element, attribute.query("..").first(), store.query("//b/..", engine="stream").first()} == {element}
    assert element != stored('<r xmlns:p="urn:p"><!--c--><p:a/></r>').query("//p:a").first()


def test_every_kind_of_node_converts_to_lxml(store, nodes):
    comment, element, attribute = nodes
    assert (element.to_lxml().tag, attribute.to_lxml(), comment.to_lxml().text) == ("{urn:p}a", "1", "c")
    assert store.query("/").first().to_lxml().getroot().tag == "r"


def test_a_node_set_can_be_counted_limited_and_tested(store, nodes):
    comment, element, _ = nodes
    assert (nodes.count(), nodes.first()) == (3, comment)
    assert (list(nodes.limit(2)), nodes.limit(2).count()) == ([comment, element], 2)
    assert nodes
    assert not store.query("//none")
    assert store.query("//none").first() is None
