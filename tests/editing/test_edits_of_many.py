"""Edits with many matches, which are done a set at a time."""

import itertools

import pytest
from support.oracle import stored


def test_a_long_run_of_texts_becomes_one():
    store = stored("<r>" + "".join(f"{n}&#13;\n<a/>" for n in range(2500)) + "</r>")
    assert store.delete("//a") == 2500
    assert list(store.query("/r/text()").texts()) == ["".join(f"{n}\r\n" for n in range(2500))]
    assert store.check() == []


@pytest.mark.parametrize(("markup", "count"), list(itertools.product(["t", "t<n/>u", "<n/>" * 40], [1, 3])))
def test_replaced_neighbours_share_their_gap(markup, count):
    store = stored(f"<r>[<b/>{'<a/>x' * count}]<b/></r>")
    assert store.replace("//a | //a/following-sibling::text()", markup) == 2 * count
    assert (store.query("/").first().xml, store.check()) == (f"<r>[<b/>{markup * 2 * count}<b/></r>", [])


def test_an_emptied_element_keeps_its_attributes_and_loses_those_within():
    store = stored('<r><a k="1"><b k="2">x</b></a><a k="3">y</a></r>')
    assert store.set("//a | //b | //@k | //text()", "v") == 8
    assert (store.query("/").first().xml, store.check()) == ('<r><a k="v">v</a><a k="v">v</a></r>', [])


def test_new_levels_are_numbered_in_each_document():
    store = stored("<r><a/><a/></r>", "<r><a/><a><b><c k='1'/></b></a><a/></r>", "<r><a/></r>")
    assert store.insert("//a", "<x k='1'><y><z k='2'/></y></x>") == 6
    assert store.check() == []
