"""Look-ups by value under one node or in some documents: they use the index, and keep to where they were asked."""

import random
from functools import partial

import pytest
from support.engine_samples import keyed_document, osm
from support.oracle import oracle
from support.work import work

from xmlrel import XPathError
from xmlrel.sql import routes

LOOKUPS_FROM_A_NODE = {
    "/osm/node[@id = $v]/name": "a7",
    "../../node[@id = $v]": "a7",
    "/osm/node[name = 'a7']/@id": "n7",
    "doc($d)//node[@id = $v]": "a7",
    "/osm/node[@id = $n/@ref]": "a8",
}


@pytest.mark.parametrize("engine", ["sql", "stream"])
def test_a_look_up_costs_the_same_in_a_larger_document(engine):
    def costs(store):
        node = store.query("//nd[@ref = 'n8']").first()
        variables = {"v": "n7", "n": node, "d": "document-1"}

        def check(query, xpath, expected, **options):
            assert list(query(xpath, variables=variables, engine=engine, **options).texts()) == [expected]

        checks = [partial(check, node.query, xpath, expected) for xpath, expected in LOOKUPS_FROM_A_NODE.items()]
        if engine == "sql":  # The stream engine scans what is as small as this.
            checks.append(partial(check, store.query, "//node[@id = $v]", "a7", documents=["document-1"]))
        return [work(store, action) for action in checks]

    growth = [large / small for small, large in zip(costs(osm(240)), costs(osm(960)), strict=True)]
    assert max(growth) < 1.3


def test_a_look_up_keeps_to_its_own_document_or_node(monkeypatch):
    monkeypatch.setattr(routes, "_MIN_NODES_FOR_INDEX", 0)
    rng = random.Random(5)
    judge = oracle(*(keyed_document(rng, subtrees=6) for _ in range(3)))
    elements = [element for tree in judge.trees for element in tree.xpath("/r/*")]
    pairs = list(zip(judge.store.query("/r/*"), elements, strict=True))
    for xpath in ("//a[@k = '7']", ".//*[@k = '7']", "../*[a/@k = '2']", "/r/*[b = '1']", ".//@k[. = 'x']"):
        for engine in ("sql", "stream"):
            for node, element in pairs:
                assert node.query(xpath, engine=engine).count() == len(element.xpath(xpath))
    chosen = judge.store.query("//*[@k = '7']", documents=["document-1", "document-3"], engine="sql")
    assert chosen.count() == sum(len(tree.xpath("//*[@k = '7']")) for tree in judge.trees[::2]) > 0


def test_a_look_up_in_a_missing_document_is_refused_even_with_no_match():
    with pytest.raises(XPathError, match="absent"):
        osm(240).query("doc('absent')//node[@id = 'none']", engine="sql").count()
