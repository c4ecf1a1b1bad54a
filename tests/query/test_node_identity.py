"""A node's attributes, its identity, and when it goes stale."""

import pytest

import xmlrel
from xmlrel.storage.reads.cursors import Navigator
from xmlrel.storage.reads.identities import Identities

TANGLED = b"""<?p a?><r xmlns:p="u" xmlns:q="u"><a id="1"/>x<!--c--><a id="2" p:k="&lt;"/>y&amp;<p:a/><q:a/><p:a/>
<a xmlns="v"><b/><?p b?><?p c?></a><p:a xmlns:p="w" p:k="1" q:k="2"/></r><!--d-->"""


def identify(store, function, nodes):
    with store._backend.reader.database.snapshot() as snapshot:
        return list(map(getattr(Identities(Navigator(snapshot)), function), (node._row for node in nodes)))


def test_a_path_finds_just_its_node_and_ids_differ(store):
    store.load(TANGLED, name="t")
    nodes = list(store.query("/ | //node() | //@* | //namespace::*"))
    for node, path in zip(nodes, identify(store, "path", nodes), strict=True):
        assert list(store.query(path)) == [node], path
    assert identify(store, "path", store.query("//@id")) == ["/r/a[1]/@id", "/r/a[2]/@id"]
    ids = identify(store, "generate_id", nodes)
    assert len(set(ids)) == len(nodes) and all(map(str.isalnum, ids))


def test_positions_are_right_in_any_order(store):
    store.load(b"<r>" + b"<a/><b/>" * 300 + b"</r>", name="t")
    nodes = list(store.query("//a"))
    places = [n * 77 % 300 for n in range(300)]
    assert identify(store, "path", [nodes[n] for n in places]) == [f"/r/a[{n + 1}]" for n in places]


def test_attributes_are_read_by_name(store):
    store.load(f'<r z="1" xml:lang="cs" a="{"x" * 200}" e=""><c n="2"/></r>'.encode(), name="t")
    root = store.query("/r").first()
    assert list(root.attrib.items()) == [("z", "1"), ("xml:lang", "cs"), ("a", "x" * 200), ("e", "")]
    assert [root.get("@z"), root.get("e", "-"), root.get("n"), root.get("n", 0)] == ["1", "", None, 0]
    assert root.get("{http://www.w3.org/XML/1998/namespace}lang") == "cs"
    assert [node.attrib for node in store.query("/ | //@z | /r/namespace::*")] == [{}] * 3
    store.delete("//c")
    with pytest.raises(xmlrel.StaleError):
        root.get("z")


@pytest.mark.parametrize("field", ["text", "order", "xml"])
def test_a_node_is_stale_after_an_edit_through_another_store(field):
    with xmlrel.open("db.sqlite") as store, xmlrel.open("db.sqlite") as other:
        store.load(b"<r><a>old</a></r>", name="one")
        node = store.query("//a").first()
        before = getattr(node, field)
        other.load(b"<r/>", name="two")
        assert getattr(node, field) == before
        other.set("//a", "new")
        with pytest.raises(xmlrel.StaleError):
            getattr(node, field)
        fresh = store.query("//a").first()
    assert fresh.text == "new"
