"""contains-text() gives the answers of a plain model, in both engines, with the word index and without."""

from functools import cache, partial

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.oracle import Oracle, parse, stored, texts
from support.word_index import TEI, has_term, passages_of
from support.work import work

import xmlrel
from xmlrel.plan import costs
from xmlrel.storage.fulltext import node_matches, rows, scan
from xmlrel.words import syntax

TEXT = st.sampled_from(["", "", "", " ", "x", "y", "x y", " y ", "z x ", "xy"])
NAME = st.sampled_from([*"abcabc", "t:s"])
ELEMENTS = st.recursive(
    st.builds("<{0}>{1}</{0}>".format, NAME, TEXT),
    lambda inner: st.builds(
        "<{0}{1}>{2}{3}</{0}>".format,
        NAME,
        st.sampled_from(["", " k='x'", " k='y z'"]),
        TEXT,
        st.lists(inner | inner | TEXT | st.just("<!--x-->"), min_size=1, max_size=4).map("".join),
    ),
    max_leaves=10,
)
DOCUMENTS = st.lists(
    st.lists(ELEMENTS, min_size=2, max_size=4).map("".join).map(f"<r xmlns:t='{TEI}'>{{}}</r>".format),
    min_size=1,
    max_size=2,
)
SEARCHES = {
    "x": lambda has: has("x"),
    "xy": lambda has: has("xy"),
    "x y": lambda has: has("x") and has("y"),
    '"x y"': lambda has: has('"x y"'),
    "yxy": lambda has: has("yxy"),
    "yx*": lambda has: has("yx*"),
    "x AND z NOT xy": lambda has: has("x") and has("z") and not has("xy"),
    "x*": lambda has: has("x*"),
    "x OR z": lambda has: has("x") or has("z"),
    "y x OR z": lambda has: has("y") and (has("x") or has("z")),
    "x -y": lambda has: has("x") and not has("y"),
    "-x": lambda has: not has("x"),
    "?": lambda has: False,
}
QUERIES = [
    *(f"//{test}[contains-text(., $w)]" for test in ("a", "*", "text()", "@k", "node()", "b/c", "r/a")),
    "//a[contains-text(b, $w)]",
    "//*[contains-text(c | @k, $w)]",
    "//b[not(contains-text(.., $w))]",
    "//a[contains-text(/, $w)]",
    "/self::node()[contains-text(., $w)]/r",
    "//a[contains-text(., $w)][1]",
    "//b[contains-text(., concat($w, ' '))]",
    "//*[contains-text(*, @k)]",
    "//a[contains-text(., $w)]/node()",
    "//b[contains-text(., $w)]/ancestor-or-self::*",
    "//a[contains-text(., $w)][last()]/following::*[contains-text(., $w)]",
    "//c[contains-text(., $w) or @k]/preceding-sibling::node()",
    "//*[count(*[contains-text(., $w)]) = 1]",
]


def node_has(node, typed):
    [term] = syntax.parse(typed).terms
    return any(has_term(texts, term) for texts in passages_of(node, attributes=False))


def model(_context, nodes, words):
    """contains-text(), as an extension function of lxml."""
    typed = "".join(words) if isinstance(words, list) else words
    typed = typed.strip() or "?"
    is_match = SEARCHES.get(typed, lambda has: all(map(has, typed.split())))
    return any(is_match(partial(node_has, node)) for node in nodes)


def expected(oracle, xpath, typed):
    # lxml passes no document node to a function. The root element has the same text.
    xpath = xpath.replace("(/,", "(/*,").replace("/self::node()[contains-text(., $w)]/r", "/r[contains-text(., $w)]")
    places = []
    for tree in oracle.trees:
        for node in tree.xpath(xpath, w=typed, extensions={(None, "contains-text"): model}):
            identity = (node.getparent(), node.attrname, node.is_tail) if isinstance(node, str) else node
            places.append(oracle.their_places[identity])
    return places


@settings(max_examples=settings().max_examples // 2)
@given(DOCUMENTS, st.randoms(use_true_random=True), st.booleans())
def test_answers_are_the_models(documents, random, has_tiny_thresholds):
    with pytest.MonkeyPatch.context() as patch, stored(*documents) as store:
        patch.setattr(costs.Costs, "_words", free_index_setup)
        if has_tiny_thresholds:
            patch.setattr(node_matches, "_BLOCK_NODES", 1)
            patch.setattr(node_matches, "_PATH_LIST_LIMIT", 1)
            patch.setattr(scan, "MAX_NARROW_SPAN", 1)
        oracle = Oracle(store, [parse(xml.encode()) for xml in documents])
        cases = [(xpath, typed) for xpath in random.sample(QUERIES, 5) for typed in random.sample(list(SEARCHES), 4)]
        for change in (lambda: None, store.index):
            change()
            for xpath, typed in cases:
                for engine in ("sql", "stream"):
                    found = store.query(xpath, variables={"w": typed}, engine=engine)
                    assert [oracle.our_places[n] for n in found] == expected(oracle, xpath, typed), (xpath, typed)


def free_index_setup(self, words, paths, estimate=costs.Costs._words):
    """Estimate that the word index costs nothing to set up, so that small documents get the plans of large ones."""
    usual = estimate(self, words, paths)
    return usual._replace(setup=0) if usual.setup < float("inf") else usual


@pytest.fixture(params=["scanned", "indexed"])
def paper(request, monkeypatch):
    monkeypatch.setattr(costs.Costs, "_words", free_index_setup)
    with stored(
        "<r xmlns:n='urn:oak'><p id='1' by='Émile'>CO<sub>2</sub> in <i>Quercus</i> robur</p>"
        f"<p id='2' q='x y'><a>x</a><b>y</b></p><p id='3' by='{'long ' * 30}tail'>東京都 R&amp;D</p><?pi oak?></r>"
    ) as store:
        if request.param == "indexed":
            store.index()
        yield store


@pytest.mark.parametrize(
    ("test", "ids"),
    [
        ("contains-text(., 'co2')", "1"),
        ("contains-text(., '2')", "1"),
        ("contains-text(., 'o2')", ""),
        ("contains-text(sub, '2')", "1"),
        ("contains-text(text(), 'co')", "1"),
        ("contains-text(., '\"quercus robur\"')", "1"),
        ("contains-text(., 'xy') or contains-text(., '\"x y\"')", ""),
        ("contains-text(., 'x y')", "2"),
        ("contains-text(*, 'x y')", ""),
        ("contains-text(., @q)", "2"),
        ("contains-text(., 'emile')", ""),
        ("contains-text(@*, 'emile OR tail')", "13"),
        ("contains-text(., '京都 r&d')", "3"),
        ("contains-text(., '京東')", ""),
        ("contains-text(sub, 2)", "1"),
        ("contains-text(string(.), 'xy')", "2"),
        ("contains-text(., 'co2 OR 東京')][xs:integer(@id) > 1", "3"),
        ("contains-text(., collection()//p[@q]/@q)", "2"),
        ("contains-text(., /r/p/@q)", "2"),
        ("contains-text(none, '-x')", ""),
        ("contains-text(../processing-instruction(), 'oak')", "123"),
        ("contains-text(namespace::n, 'oak')", "123"),
        (f"contains-text(., '{' OR '.join(f'w{n}' for n in range(600))} OR co2')", "1"),
    ],
    ids=lambda value: value[:50],
)
def test_words_run_across_markup_and_not_between_fields(paper, test, ids):
    assert texts(paper, f"//p[{test}]/@id") == list(ids)


def test_it_is_a_value_at_the_top_and_in_a_column(paper, engine):
    assert paper.query("contains-text(//p, 'robur')", engine=engine) is True
    assert paper.query("contains-text(., 'robur 東京')", engine=engine) is True
    assert paper.query("contains-text(//p, 'robur 東京')", engine=engine) is False
    assert list(paper.query("//p/contains-text(., 'x')", engine=engine)) == [False, True, False]
    assert [node.query("contains-text(*, '2')", engine=engine) for node in paper.query("//p")] == [True, False, False]


def test_several_nodes_as_words_are_refused(paper):
    with pytest.raises(xmlrel.XPathError, match=r"several|more than one"):
        paper.query("contains-text(/r, //@id)")


def test_the_xquery_spelling_is_told_what_to_write(store):
    with pytest.raises(xmlrel.XPathError, match=r"write contains-text\(nodes"):
        store.query("//p[. contains text 'x']")


def test_terms_may_lie_far_apart_in_a_very_long_passage(monkeypatch):
    monkeypatch.setattr(costs.Costs, "_words", free_index_setup)
    monkeypatch.setattr(rows, "ROW_CHARACTERS", 1000)
    with stored(f"<r><s><p id='1'>first {'word ' * 2000}<b>last</b> one</p></s><p id='2'>first one</p></r>") as store:
        store.index()
        assert texts(store, "//p[contains-text(., 'first last')]/@id") == ["1"]
        assert texts(store, "//p[contains-text(., 'first -last')]/@id") == ["2"]
        assert texts(store, "//s[contains-text(., 'last')]//b[contains-text(., 'last')]") == ["last"]


def test_text_is_told_from_attributes_on_hundreds_of_paths(engine):
    inner = "".join(f" <e{n} k='key'>w{n}<!--note--></e{n}>" for n in range(300))
    with stored(f"<r><p>top{inner}</p><p>other</p></r>") as store:
        for change in (lambda: None, store.index):
            change()
            found = store.query("//p[contains-text(., '\"w7 w8\" -key -note')]", engine=engine)
            assert list(found.texts()) == ["top" + "".join(f" w{n}" for n in range(300))]
            found = store.query("//*[contains-text(., 'w299')]", engine=engine)
            assert [node.name for node in found] == ["r", "p", "e299"]


@cache
def library(size):
    articles = (
        f"<article key='k{n}'>\n<title>common t{n}</title><p>in <i>i{n} b</i> c{n}</p><f>H<sub>2</sub></f></article>"
        for n in range(size)
    )
    store = stored(f"<r>\n{''.join(articles)}</r>")
    store.index()
    return store


@pytest.mark.parametrize(
    "xpath",
    [
        "//article[contains-text(title, 't7')]",
        "//article[contains-text(., 't7 c7')]",
        "//article[contains-text(@key, 'k7')]",
        "//p[contains-text(., '\"b c7\"')]",
        "//i[contains-text(., 'i7')]",
        "/r[1]/article[contains-text(title, 't7')]",
    ],
)
def test_a_rare_word_costs_no_more_in_a_larger_store(xpath, engine):
    small, large = (work(library(n), lambda n=n: list(library(n).query(xpath, engine=engine))) for n in (300, 1500))
    assert len(list(library(1500).query(xpath, engine=engine))) == 1
    assert "word index" in str(library(1500).explain(xpath, engine=engine))
    assert large < small * 1.5


def test_one_node_is_read_and_not_sought_among_all_that_have_a_common_word():
    assert "word index" not in str(library(1500).explain("//article[@key = 'k7'][contains-text(., 'common')]"))


def test_a_plan_made_for_words_that_need_a_scan_uses_the_index_for_later_ones():
    def ask(words):
        return list(library(1500).query("//title[contains-text(., $w)]", variables={"w": words}).texts())

    assert ask("-common") == []
    assert ask("t7") == ["common t7"]
    assert work(library(1500), lambda: ask("t7")) * 10 < work(library(1500), lambda: ask("-common"))


def test_plans_notice_an_index_that_another_connection_builds_or_drops():
    xpath = "//t[contains-text(., 'w7')]"
    with xmlrel.open("db") as store, xmlrel.open("db") as other:
        store.load(f"<r>{''.join(f'<t>w{n}</t>' for n in range(200))}</r>".encode())
        for change, is_used in ((lambda: None, False), (other.index, True), (lambda: other.index(drop=True), False)):
            change()
            assert texts(store, xpath) == ["w7"]
            assert ("word index" in str(store.explain(xpath))) == is_used


def test_an_edit_selects_by_words_before_it_changes_them(paper):
    paper.delete("//p[contains-text(., 'co2')]/sub")
    assert texts(paper, "//p[contains-text(., 'co2')]") == []
    assert texts(paper, "//p[contains-text(., 'co')]/@id") == ["1"]


def test_shards_give_the_same_answers():
    with xmlrel.open("db", shards=2) as store:
        store.load([b"<r><t>red oak</t></r>", b"<r><t>elm</t><q>oak</q></r>"])
        assert list(store.query("//t[contains-text(., 'oak')]").texts()) == ["red oak"]
        assert store.query("contains-text(//t, //q)") is True
        assert store.query("contains-text(//t, 'oak elm')") is False
