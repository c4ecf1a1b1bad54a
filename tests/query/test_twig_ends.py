"""The last step of a twig matches the nodes that the same XPath gives as a query."""

import itertools

import pytest
from support.oracle import stored

import xmlrel


def test_a_twig_ends_on_the_nodes_that_its_path_gives(engine):
    starts = ["/r", "//a", "//@k", "//node()", "//text()", ""]
    steps = ["/..", "/ancestor::node()", "/parent::*", "/related::node()", "/samepath::node()", "//node()", "//@*"]
    with stored("<!--c--><r k='1'><a k='2'>t<a/></a><?p?></r>", "<a>u</a>") as store:
        assert [[node.kind for node in row] for row in store.match("/r/..", engine=engine)] == [["element", "document"]]
        assert len(list(store.match("/r[..]", engine=engine))) == 1
        for parts in itertools.product(starts, steps, ["", "/*", "/..", "//a"]):
            pattern = "".join(parts)
            ends = {row[-1] for row in store.match(pattern, engine=engine)}
            assert ends == set(store.query(pattern, engine="stream")), pattern
        with pytest.raises(xmlrel.UsageError):
            list(store.match("/"))
