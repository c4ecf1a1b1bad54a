"""lxml as an independent judge of queries and exports."""

import io
import math

from lxml import etree

import xmlrel

NAMESPACES = {"p": "urn:p"}
EVERY_NODE = "//node() | //@*"


def parse(xml):
    return etree.parse(io.BytesIO(xml), etree.XMLParser(huge_tree=True, collect_ids=False))


def canonical(xml):
    return etree.tostring(parse(xml) if isinstance(xml, bytes) else xml, method="c14n", with_comments=True)


def exported(store, document=None):
    file = io.BytesIO()
    store.export(document, file)
    return file.getvalue()


def stored(*documents):
    store = xmlrel.open(":memory:")
    store.load([xml.encode() if isinstance(xml, str) else xml for xml in documents])
    return store


def texts(store, xpath, **options):
    """The string values, which both engines must agree on."""
    answers = [list(store.query(xpath, engine=engine, **options).texts()) for engine in ("auto", "stream")]
    assert answers[0] == answers[1]
    return answers[0]


def identity(node):
    if isinstance(node, str):
        return node.getparent(), node.attrname, node.is_tail
    return node


def same(left, right):
    if isinstance(left, float) and isinstance(right, float):
        return left == right or (math.isnan(left) and math.isnan(right))
    return type(left) is type(right) and left == right


class Oracle:
    """A store and lxml trees of the same documents. Nodes are compared by their places in document order."""

    def __init__(self, store, trees):
        self.store, self.trees = store, trees
        theirs = [node for tree in trees for node in tree.xpath(EVERY_NODE)]
        ours = list(store.query(EVERY_NODE, engine="stream"))
        self.values = [
            node if isinstance(node, str) else node.xpath("string()") if isinstance(node.tag, str) else node.text or ""
            for node in theirs
        ]
        assert [node.text for node in ours] == self.values
        self.their_places = {identity(node): place for place, node in enumerate(theirs)}
        self.our_places = {node: place for place, node in enumerate(ours)}

    def expected(self, xpath):
        results = [tree.xpath(xpath, namespaces=NAMESPACES) for tree in self.trees]
        if not isinstance(results[0], list):
            return str(results[0]) if isinstance(results[0], str) else results[0]
        return sorted(self.their_places[identity(node)] for result in results for node in result)

    def actual(self, xpath, engine):
        result = self.store.query(xpath, namespaces=NAMESPACES, strict_namespaces=True, engine=engine)
        if not isinstance(result, xmlrel.NodeSet):
            return result
        nodes = list(result)
        assert result.count() == len(nodes), xpath
        assert list(result.texts()) == [node.text for node in nodes], xpath
        return [self.our_places[node] for node in nodes if node.kind != "document"]  # lxml leaves those out.

    def verify(self, xpath, engines=("auto", "stream")):
        expected = self.expected(xpath)
        for engine in engines:
            actual = self.actual(xpath, engine)
            assert same(actual, expected), f"{engine}: {xpath}\ngave {actual}\nwant {expected}"
        return expected


def oracle(*documents):
    documents = [xml.encode() if isinstance(xml, str) else xml for xml in documents]
    return Oracle(stored(*documents), [parse(xml) for xml in documents])
