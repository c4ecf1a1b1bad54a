"""A query from a node is warned of the same traps as one from the store."""

import warnings

import pytest

import xmlrel


@pytest.fixture
def posts():
    with xmlrel.open(":memory:") as store:
        store.load(b'<ps><p by="1" on="2024-03-01" n="1.5E3">x</p><q n="2"/><!--c--></ps>')
        store.load(b'<us><u id="1"/></us>')
        yield store


def warned(node, xpath):
    """Return what each warning of a query from a node says to write."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        node.query(xpath)
    assert {(each.category, each.filename) for each in caught} <= {(xmlrel.TrapWarning, __file__)}
    return [str(each.message).rpartition("write ")[2] for each in caught]


@pytest.mark.parametrize(
    ("xpath", "advice"),
    [
        ("@on >= '2024-01-01'", "@on ge '2024-01-01'"),
        ("@n > 5", "xs:double(@n) > 5"),
        ("//u[@id = current()/@by]", "collection()//u[@id = current()/@by]"),
    ],
)
def test_the_warning_says_what_to_write(posts, xpath, advice):
    node = posts.query("//p").first()
    assert warned(node, xpath) == warned(node, xpath) == [advice]
    assert warned(node, advice) == []
    assert node.query(advice)


def test_a_warning_holds_only_for_its_path(posts):
    assert [bool(warned(node, "@n > 5")) for node in posts.query("//p | //q")] == [True, False]


def test_every_kind_of_node_can_be_asked(posts):
    for node in posts.query("/ | //node() | //@* | //namespace::*"):
        assert warned(node, ". > 'a'") == [". gt 'a'"]
        is_apart = node.path.startswith("/ps")
        assert warned(node, "//u") == (["collection()//u"] if is_apart else []), node
        assert bool(warned(node, ". > 1")) == (node.text in ("1.5E3", "2024-03-01"))
