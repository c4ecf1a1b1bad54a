"""insert, replace, delete and set: what each does, what is refused, and what an edit does to its readers."""

import pytest
from support.editing import checked_xml
from support.oracle import stored, texts

import xmlrel


@pytest.mark.parametrize(
    ("position", "expected"),
    [
        ("first", '<r>1<a k="v">[<n/>]2</a>3</r>'),
        ("last", '<r>1<a k="v">2[<n/>]</a>3</r>'),
        ("before", '<r>1[<n/>]<a k="v">2</a>3</r>'),
        ("after", '<r>1<a k="v">2</a>[<n/>]3</r>'),
    ],
)
def test_each_position_and_merged_text(position, expected):
    store = stored('<r>1<a k="v">2</a>3</r>')
    assert store.insert("//a", "[<n/>]", position=position) == 1
    assert (checked_xml(store), store.query("count(//text())")) == (expected, 4)


def test_nested_matches_all_count():
    store = stored("<r>1<a><a>x</a></a>2<a/>3</r>")
    assert store.insert("//a", "<a/>") == 3
    assert store.delete("//a | /r/text()[2]") == 7
    assert (checked_xml(store), texts(store, "/r[. = '13']/text()")) == ("<r>13</r>", ["13"])


def test_set_and_replace():
    store = stored('<r xmlns:p="urn:p"><a k="1">x<b/></a><!--c--><c/></r>')
    assert store.set("//a", "<&>") == 1
    assert store.set("//@k", "2") == 1
    assert store.set("//comment()", "d") == 1
    assert store.set("/r/*", "3", attribute="k") == 2
    assert store.set("//a", "4", attribute="p:k") == 1
    assert store.replace("//c", "<d/>t") == 1
    assert checked_xml(store) == '<r xmlns:p="urn:p"><a k="3" p:k="4">&lt;&amp;&gt;</a><!--d--><d/>t</r>'
    store.replace("/r", b'<?xml version="1.0" encoding="latin1"?>\n<new>\xe9</new>\n')
    assert checked_xml(store) == "<new>é</new>"


def test_inserted_markup_sees_the_namespaces_at_its_place():
    store = stored('<r xmlns="urn:d"><a xmlns:p="urn:1"/><a xmlns:p="urn:2"/></r>')
    store.insert("//a", "<p:b><c/></p:b>")
    assert [node.query("namespace-uri()") for node in store.query("//a//*")] == ["urn:1", "urn:d", "urn:2", "urn:d"]


@pytest.mark.parametrize(
    "edit",
    [
        lambda store: store.insert("/r", "<second/>", position="after"),
        lambda store: store.insert("/", "<second/>"),
        lambda store: store.insert("//*", "text", position="before"),
        lambda store: store.insert("//a", "<b>"),
        lambda store: store.insert("//a", "<p:b/>"),
        lambda store: store.insert("//a", "&undefined;"),
        lambda store: store.insert("//a | //@k", "<b/>"),
        lambda store: store.insert("//@k", "<b/>", position="after"),
        lambda store: store.insert("//a", "<b>" * 2047 + "</b>" * 2047),
        lambda store: store.delete("//*"),
        lambda store: store.delete("/"),
        lambda store: store.delete("//namespace::*"),
        lambda store: store.replace("/r", "<x/><y/>"),
        lambda store: store.replace("/r", ""),
        lambda store: store.set("//a", "\x01"),
        lambda store: store.set("//a | //comment()", "a--b"),
        lambda store: store.set("/", "x"),
        lambda store: store.set("//a", "x", attribute="1st"),
        lambda store: store.set("//a", "x", attribute="xmlns:p"),
        lambda store: store.set("//a", "x", attribute="p:k"),
    ],
)
def test_an_edit_that_would_leave_no_well_formed_document_changes_nothing(edit):
    xml = '<r k="1"><!--c--><a>x</a></r>'
    store = stored(xml)
    with pytest.raises(xmlrel.EditError):
        edit(store)
    assert checked_xml(store) == xml


@pytest.mark.parametrize("path", [":memory:", "db.sqlite"])
def test_transactions_and_dry_runs(path):
    with xmlrel.open(path) as store:
        store.load(b"<r><a/></r>")
        assert store.delete("//a", dry_run=True) == 1
        with pytest.raises(KeyError), store.transaction():
            store.insert("/r", "<a><b/></a>")
            assert store.query("count(//b)") == 1
            raise KeyError
        assert texts(store, "//b") == []
        with store.transaction():
            store.set("//a", "1")
            with pytest.raises(xmlrel.EditError):
                store.delete("//*")
            store.set("//a", "2", attribute="k")
        assert checked_xml(store) == '<r><a k="2">1</a></r>'


@pytest.mark.parametrize("path", [":memory:", "db.sqlite"])
def test_a_node_held_across_an_edit_raises_and_across_a_load_does_not(path):
    with xmlrel.open(path) as store:
        store.load(b"<r><a>1</a><a>2</a></r>")
        nodes = store.query("//a")
        held = nodes.first()
        store.load(b"<other/>")
        store.delete("//none")
        assert (held.text, held.xml, held) == ("1", "<a>1</a>", nodes.first())
        store.replace("//a[1]", "<a>new</a>")
        for use in (
            lambda: held.text,
            lambda: held.xml,
            lambda: held.order,
            lambda: held.query("."),
            lambda: store.query("$n", variables={"n": held}),
        ):
            with pytest.raises(xmlrel.StaleError):
                use()
        assert (held != nodes.first(), list(nodes.texts())) == (True, ["new", "2"])


def test_an_edit_that_breaks_a_constraint_drops_the_cached_plan():
    store = stored("<r>" + "<a><b>1</b></a>" * 5 + "</r>")
    queries = ["//a[b]", "//a[count(b) = 2]/b/..", "//a[b = '1']", "//b/text()"]
    counts = [[len(texts(store, xpath)) for xpath in queries]]
    for edit in (
        lambda: store.insert("//a[1]", "<b>1</b>"),
        lambda: store.delete("//a[2]/b"),
        lambda: store.set("//a[3]/b", "x" * 200),
    ):
        edit()
        counts.append([len(texts(store, xpath)) for xpath in queries])
    assert counts == [[5, 0, 5, 5], [5, 1, 5, 6], [4, 1, 4, 5], [4, 1, 3, 5]]
    assert texts(store, "//a[3]/b/text()") == ["x" * 200]
