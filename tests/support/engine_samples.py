"""Documents and small aids for the tests of the two query engines."""

import sys
from functools import cache

import xmlrel
from support.oracle import stored

POSTS = b"""<ps><p by="2" t="a b" in="users"/><p by="1" t="b c"/><p by="9" t=""/><p/><p by=""/><p by="2"/></ps>"""
USERS = b"""<us><g><u id="1" name="ann" rep="5"/><u id="2" name="bob" rep="50"/><u id="2" name="bo" rep="7"/></g>
<g><u id="2" name="rob" rep="70"/><u id="" name="none" rep="0"/></g></us>"""


@cache
def osm(size):
    """Return a store of two maps: one with `size` nodes and ways, and a tiny one that has some of the same ids.

    Tests share the store, so they must not change it.
    """
    nodes = "".join(f"<node id='n{n}' k='{n // 2}'><name>a{n}</name></node>" for n in range(size))
    ways = "".join(f"<way id='w{n}' u='u{n}' by='n{n}'><nd ref='n{n * 2}'/></way>" for n in range(size))
    store = stored(f"<osm>{nodes}{ways}<relation z='1'><member ref='n1'/></relation></osm>")
    store.load(b"<osm><node id='n7' k='x'><name>b</name></node><way id='w5' u='v'><nd ref='n7'/></way></osm>")
    return store


def keyed_document(rng, subtrees):
    """Return a random document in which `a` and `b` nest, and the values of `@k` repeat."""

    def subtree(depth):
        name = rng.choice("ab")
        key = rng.choice(["", " k='1'", " k='2'", " k='0.5'", " k='x'", " k='7'"])
        child_count = rng.choice([0, 0, 3, 5]) if depth < 3 else 0
        children = "".join(subtree(depth + 1) for _ in range(child_count))
        text = rng.choice(["", "1"])
        return f"<{name}{key}>{text}{children}</{name}>"

    return f"<r>{''.join(subtree(0) for _ in range(subtrees))}</r>"


def answer(store, xpath, engine):
    """Return a query's result as plain data: a scalar, or a list of values or of the nodes' string values."""
    result = store.query(xpath, engine=engine)
    if isinstance(result, xmlrel.NodeSet):
        return list(result.texts())
    return list(result) if isinstance(result, xmlrel.Values) else result


def column(store, rows, xpath, engine):
    """Return the cells of a table that has one column."""
    return [row["c"] for row in store.table(rows, {"c": xpath}, engine=engine)]


def python_calls(action):
    """Run an action, and return how many calls and returns that took."""
    events = 0

    def count_event(*_):
        nonlocal events
        events += 1

    sys.setprofile(count_event)
    try:
        action()
    finally:
        sys.setprofile(None)
    return events


def record_calls(monkeypatch, module, name):
    """Return a list to which each later call of a module's function or class adds its result."""
    results = []
    original = getattr(module, name)

    def recording(*arguments, **keywords):
        results.append(original(*arguments, **keywords))
        return results[-1]

    monkeypatch.setattr(module, name, recording)
    return results
