"""What both back ends promise alike."""

import pytest

import xmlrel
from xmlrel.query.execution import Execution
from xmlrel.query.request import Request


@pytest.fixture(params=[None, 2], ids=["file", "shards"])
def either(request):
    with xmlrel.open("either", shards=request.param) as store:
        store.load(b"<r><a>old</a></r>", name="d")
        yield store


def test_a_node_is_stale_once_its_document_is_replaced_or_removed(either):
    node = either.query("//a").first()
    either.load(b"<r><a>new</a></r>", name="d", replace=True)
    for read in (lambda: node.text, lambda: node.xml, lambda: node.query("string()")):
        with pytest.raises(xmlrel.StaleError):
            read()
    node = either.query("//a").first()
    assert node.text == "new"
    with xmlrel.open("either") as other:
        other.remove("d")
    with pytest.raises(xmlrel.StaleError):
        assert node.text


def test_a_load_leaves_a_nodes_text_and_tasks_reach_every_file(either):
    node = either.query("//a").first()
    for name in "efg":
        either.load(b"<r><a><b/><c/></a></r>", name=name)
    assert node.text == "old"
    with either._backend.run(Request("//a")) as run:
        assert sum(run.each(Execution.count)) == 4
    assert [a.document for a, _, _ in either.match("//a[b][c]")] == ["e", "f", "g"]


def test_a_sharded_folder_that_hides_a_file_warns():
    with xmlrel.open("twin.sqlite") as store:
        store.load(b"<r/>")
    with pytest.warns(xmlrel.XmlrelWarning, match="different stores"):
        xmlrel.open("twin", shards=2).close()
