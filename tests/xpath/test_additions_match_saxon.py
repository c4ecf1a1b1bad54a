"""The additions from XPath 3.1 mean what they mean to SaxonC, in both engines."""

from contextlib import contextmanager

import pytest
import saxonche
from hypothesis import given
from support.additions import NAMES, Saxon, documents, expressions, items, load

import xmlrel

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@contextmanager
def store_and_saxon(texts):
    with xmlrel.open(":memory:") as store:
        load(store, texts)
        yield store, Saxon(texts)


def alike(found, wanted):
    """Whether two answers match. Numbers need only be close: Saxon has exact decimals, and xmlrel doubles."""
    if isinstance(wanted, list):
        return isinstance(found, list) and len(found) == len(wanted) and all(map(alike, found, wanted))
    return type(found) is type(wanted) and found == (pytest.approx(wanted) if type(wanted) is float else wanted)


def assert_every_engine_gives(ask, wanted):
    """Assert that each engine gives the answer. SQL may decline what it cannot do, and `auto` must then answer."""
    for engine in ("stream", "sql", "auto"):
        try:
            found = ask(engine)
        except xmlrel.UnsupportedError:
            if engine != "sql":
                raise
        else:
            assert alike(found, wanted), f"{engine}: {found} is not {wanted}"


def as_cell(item):
    """Return one of Saxon's items as a table holds it, where a node is its text."""
    if isinstance(item, list):
        _document, _path, text = item
        return text
    return item


@given(documents(), expressions("any", at_top=True))
def test_queries(texts, xpaths):
    ours, theirs = xpaths
    with store_and_saxon(texts) as (store, saxon):
        assert_every_engine_gives(lambda engine: items(store.query(ours, engine=engine)), saxon.at_top(theirs))


@given(documents(), expressions("boolean", at_top=False))
def test_predicates(texts, xpaths):
    ours, theirs = xpaths
    with store_and_saxon(texts) as (store, saxon):
        assert_every_engine_gives(
            lambda engine: items(store.query(f"//*[{ours}]", engine=engine)), saxon.at_top(f"$all//*[{theirs}]")
        )


@given(documents(), expressions("any", at_top=False))
def test_columns(texts, xpaths):
    ours, theirs = xpaths
    columns = {"all[]": ours, "first": ours, "place": "position()", "size": "last()"}
    with store_and_saxon(texts) as (store, saxon):
        rows = [list(map(as_cell, row)) for row in saxon.for_each("$all//*", theirs)]
        wanted = [[row, next(iter(row), None), float(n), float(len(rows))] for n, row in enumerate(rows, 1)]
        assert_every_engine_gives(
            lambda engine: [list(row.values()) for row in store.table("//*", columns, engine=engine)], wanted
        )


@given(documents(), expressions("any", at_top=False))
def test_queries_from_a_node(texts, xpaths):
    ours, theirs = xpaths
    with store_and_saxon(texts) as (store, saxon):
        roots = list(store.query("/*"))
        assert_every_engine_gives(
            lambda engine: [items(n.query(ours, engine=engine)) for n in roots], saxon.for_each("$all/*", theirs)
        )


ODD = '<r><v t="n">1.5E3</v><v t="s">abc</v><v t="n"> 7 </v><w>INF</w><w>NaN</w><e/><d>2024-02-30</d></r>'


@pytest.fixture
def odd(store):
    texts = dict.fromkeys(NAMES, ODD)
    load(store, texts)
    return store.query("/*").first(), Saxon(texts)


def test_guards_and_odd_values(odd):
    root, saxon = odd
    for xpath in [
        "v[@t = 'n'][xs:double(.) > 10]",
        "v[@t = 'n' and xs:double(.) > 10]",
        "v/(if (@t = 'n') then xs:double(.) else string())",
        "string(max(w))",
        "count(distinct-values(w/xs:double(.)))",
        "distinct-values((1, '1', 1.0, true()))",
        "xs:dateTime('2024-02-29T24:00:00')",
        "xs:date('2024-02-29+02:00') lt xs:date('2024-02-29')",
        "(round(-2.5, 0), round(1250, -2), round(none, 2), xs:integer(-2.7))",
        "max(none) + 1",
        "tokenize(',a,', ',')",
        r"replace('abc', '(b)', '$10\$')",
    ]:
        [wanted] = saxon.for_each("$all[1]/*", xpath)
        assert_every_engine_gives(lambda engine, xpath=xpath: items(root.query(xpath, engine=engine)), wanted)


def test_what_saxon_refuses_is_an_error(odd, engine):
    root, saxon = odd
    for xpath in [
        *["xs:double(v[2])", "xs:double(v)", "xs:double(e)", "xs:integer(v[1])", "xs:decimal(v[1])", "xs:date(d)"],
        *["v[xs:double(.) > 10]", "max(v)", "abs(v[2])", "v eq 'abc'", "v[3] eq 7", "if (v/name()) then 1 else 2"],
        *["tokenize(v, ' ')", "tokenize(v[2], '')", "replace(v[2], 'b', '$')"],
    ]:
        with pytest.raises(saxonche.PySaxonApiError):
            saxon.for_each("$all[1]/*", xpath)
        with pytest.raises(xmlrel.XPathError):
            items(root.query(xpath, engine=engine))
