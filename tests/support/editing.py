"""Helpers for the tests of edits: reading back an edited store, and pairs of stores with and without a split."""

from contextlib import contextmanager

import xmlrel
from support.oracle import exported, stored


def checked_xml(store):
    """Return the markup of the first document, after asserting that the store is sound."""
    assert store.check() == []
    return store.query("/").first().xml


def names_and_uris(store):
    """Return the name and the namespace of every element and attribute, in document order."""
    return [(node.query("name()"), node.query("namespace-uri()")) for node in store.query("//* | //@*")]


def xml_with_checked_names(store):
    """Return `checked_xml`, after asserting that every name means the same when the export is loaded again."""
    xml = checked_xml(store)
    assert names_and_uris(store) == names_and_uris(stored(exported(store)))
    return xml


@contextmanager
def whole_and_split(xml, split_size=1):
    """Yield two stores that hold the document "a": one whole, and one split between its `i` elements."""
    with xmlrel.open(":memory:") as whole, xmlrel.open(":memory:") as split:
        whole.load(xml.encode(), name="a")
        split.load(xml.encode(), name="a", split="i", split_size=split_size)
        yield whole, split
