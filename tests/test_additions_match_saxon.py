"""What XPath 1.0 gives no meaning has that of SaxonC, in both engines."""

from contextlib import contextmanager

import pytest
from additions import Saxon, documents, expressions, items, load
from hypothesis import given

import xmlrel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@contextmanager
def both(texts):
    with xmlrel.open(":memory:") as store:
        load(store, texts)
        yield store, Saxon(texts)


def alike(found, wanted):
    """Saxon keeps decimals exact, where xmlrel has doubles."""
    if isinstance(wanted, list):
        return isinstance(found, list) and len(found) == len(wanted) and all(map(alike, found, wanted))
    return type(found) is type(wanted) and found == (pytest.approx(wanted) if type(wanted) is float else wanted)


def agree(ask, wanted):
    """SQL may decline what it cannot do, and `auto` must then answer."""
    for engine in ("stream", "sql", "auto"):
        try:
            found = ask(engine)
        except xmlrel.UnsupportedError:
            if engine != "sql":
                raise
        else:
            assert alike(found, wanted), f"{engine}: {found} is not {wanted}"


@given(documents(), expressions("any", at_top=True))
def test_queries(texts, xpaths):
    ours, theirs = xpaths
    with both(texts) as (store, saxon):
        agree(lambda engine: items(store.query(ours, engine=engine)), saxon.at_top(theirs))


@given(documents(), expressions("boolean", at_top=False))
def test_predicates(texts, xpaths):
    ours, theirs = xpaths
    with both(texts) as (store, saxon):
        agree(lambda engine: items(store.query(f"//*[{ours}]", engine=engine)), saxon.at_top(f"$all//*[{theirs}]"))


@given(documents(), expressions("any", at_top=False))
def test_columns(texts, xpaths):
    ours, theirs = xpaths
    columns = {"all[]": ours, "first": ours, "place": "position()", "size": "last()"}
    with both(texts) as (store, saxon):
        rows = [[i[2] if isinstance(i, list) else i for i in row] for row in saxon.for_each("$all//*", theirs)]
        wanted = [[row, next(iter(row), None), float(n), float(len(rows))] for n, row in enumerate(rows, 1)]
        agree(lambda engine: [list(row.values()) for row in store.table("//*", columns, engine=engine)], wanted)


@given(documents(), expressions("any", at_top=False))
def test_queries_from_a_node(texts, xpaths):
    ours, theirs = xpaths
    with both(texts) as (store, saxon):
        roots = list(store.query("/*"))
        agree(lambda engine: [items(n.query(ours, engine=engine)) for n in roots], saxon.for_each("$all/*", theirs))
