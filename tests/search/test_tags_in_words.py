"""A tag may or may not end a word, and the paragraphs of known vocabularies are passages."""

import sqlite3
from contextlib import closing
from pathlib import Path
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st
from lxml import etree
from support.word_index import MIXED_CONTENT, TEI, found, has_term, indexed, passages_of
from support.work import work

import xmlrel
from xmlrel.words.syntax import parse
from xmlrel.words.tokenizer import words

WORD = "http://schemas.openxmlformats.org/wordprocessingml/2006/main"
DRAWING = "http://schemas.openxmlformats.org/drawingml/2006/main"
SHEET = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
OPEN_DOCUMENT = "urn:oasis:names:tc:opendocument:xmlns:text:1.0"
RUNS = "<r><t>quar</t></r><r><t>terly</t></r>"


@pytest.fixture(params=["scan", "index"])
def search(request, store):
    """Return a function that loads a document, and gives its hits' snippets with the words found in brackets."""

    def snippets(xml, typed, within=None):
        store.load(xml.encode(), name="d", replace=True)
        if request.param == "index":
            store.index()
        hits = list(store.search(typed, within=within))
        for engine in ("sql", "stream") if within is None else ():
            xpath = "contains-text(//* | //@*, $w)"
            assert store.query(xpath, variables={"w": typed}, engine=engine) or not hits
        return [bracketed(hit) for hit in hits]

    return snippets


def bracketed(hit):
    text = hit.snippet
    for start, end in reversed(hit.marks):
        text = f"{text[:start]}[{text[start:end]}]{text[end:]}"
    return text


@pytest.mark.parametrize(
    ("xml", "typed", "snippet"),
    [
        ("<p>red<br/>green</p>", "red", "[red] green"),
        ("<p>red<br/>green</p>", "gre*", "red [green]"),
        ("<p>red<br/>green</p>", '"red green"', "[red green]"),
        ("<p>red<br/>green</p>", "redgreen", "[redgreen]"),
        ("<p>red<br/>green</p>", "red -green", None),
        ("<p>red<br/>green</p>", "edgr*", None),
        ("<p>red<!-- c -->green</p>", "green", "red [green]"),
        ("<p>a cause of asthma<xref>7</xref>.</p>", "asthma", "a cause of [asthma] 7."),
        ("<ref><surname>Quill</surname><given>AB</given>, 2001</ref>", "quill", "[Quill] AB, 2001"),
        ("<p>the harbour<note>Built in 1820</note> wall</p>", "harbour built", "the [harbour] [Built] in 1820 wall"),
        ("<p>CO<sub>2</sub> uptake</p>", '"co2 uptake"', "[CO2 uptake]"),
        ("<p>CO<sub>2</sub>uptake of H<sub>2</sub>O</p>", '"co2 uptake of h2o"', "[CO2 uptake of H2O]"),
        ("<p>a<i>a</i>a</p>", "aa", "[aa] a"),
        ("<p>Cafe<i>\u0301</i><i>Noël</i></p>", "noel", "Cafe\u0301 [Noël]"),
        ("<p>か<i/>\u3099</p>", "が", "[か\u3099]"),
        ("<p>か<i/>\u3099</p>", "か", None),
        # Away from the words found, a snippet has a space where a reader would see one.
        ("<p>one,<br/>two<lb/>three con<lb break='no'/>tinued</p>", "one", "[one], two three continued"),
        (
            "<p>x: <a>Quill</a><b>AB</b> CO<sub>2</sub> Na<i>Cl</i> quar<b>ter</b></p>",
            "x",
            "[x]: Quill AB CO2 NaCl quarter",
        ),
        ("<p>in <source>Nature</source><volume>21</volume></p>", "in", "[in] Nature 21"),
        (f"<p xmlns='{WORD}'>{RUNS}</p>", "quarterly", "[quarterly]"),
        (f"<p xmlns='{WORD}'>{RUNS}<r><tab/><t>report</t></r></p>", "report", "quarterly [report]"),
        (f"<p xmlns='{DRAWING}'>{RUNS}</p>", "quarterly", "[quarterly]"),
        (f"<si xmlns='{SHEET}'>{RUNS}</si>", "quarterly", "[quarterly]"),
        (f"<h xmlns='{OPEN_DOCUMENT}'><span>quar</span><span>terly</span></h>", "quarterly", "[quarterly]"),
        (f"<s xmlns='{TEI}'><w>took</w> <w>control</w></s>", '"took control"', "[took control]"),
        (f"<l xmlns='{TEI}'><w>he</w><w>took</w><w>it</w><w>all</w></l>", "took", "he [took] it all"),
        (f"<body xmlns='{WORD}'><p><t>quar</t></p><p><t>terly</t></p></body>", "quarterly", None),
        (f"<p>{RUNS}</p>", "quarterly", None),
        ("<r><a>x</a><b>y</b></r>", 'xy OR "x y"', None),
    ],
)
def test_both_readings_are_found_and_shown_readably(search, xml, typed, snippet):
    assert search(xml, typed) == ([snippet] if snippet else [])


@pytest.mark.parametrize("length", [15, 16, 17, 31, 32, 33])
def test_a_long_word_is_found_where_only_some_tags_end_words(search, length):
    left, right = "a" * length, "b" * length
    xml = f"<r><p>{left}<i>{right}</i>c</p><p>{left}<i>{right}x</i>c</p></r>"
    assert search(xml, left + right) == [f"[{left}{right}] c"]
    assert search(xml, f'"{left}{right} c"') == [f"[{left}{right} c]"]
    assert len(search(xml, f"{left}{right}*")) == 2


def test_a_node_within_a_passage_is_quoted_before_its_attributes(search):
    xml = '<r>x<p k="oak" n="ash">oak tree</p></r>'
    assert search(xml, "oak", within="//p") == ["[oak] tree"]
    assert search(xml, "ash oak", within="//p") == ["[oak] tree … [ash]"]
    assert search(xml, "-elm", within="//p") == ["oak tree"]


def test_a_node_that_parts_a_letter_from_its_mark_is_found_by_its_own_text(engine):
    with indexed(f"<r>{'<p>x<b>y</b></p>' * 300}<p>x<b>か</b>\u3099</p></r>") as store:
        xpath = "//b[contains-text(., 'か')]"
        assert "word index" in str(store.explain(xpath, engine=engine))
        assert list(store.query(xpath, engine=engine).texts()) == ["か"]


@given(st.lists(MIXED_CONTENT, min_size=1, max_size=3), st.randoms(use_true_random=False))
def test_hits_are_the_passages_of_which_some_reading_has_the_term(contents, random):
    xml = f"<r>{''.join(f'<d>{content}</d>' for content in contents)}</r>"
    passages = passages_of(etree.fromstring(xml), attributes=True)
    terms = ["x", "e", "xx", "xy", "xe", "exy", "x*", "xe*", "ex*"]
    terms += ['"x x"', '"x y"', '"xx y"', '"x xe"', '"ex e"*', '"y e"*', '"x 東京 x"']
    with xmlrel.open(":memory:") as store:
        store.load(xml.encode())
        for change in (lambda: None, store.index):
            change()
            for typed in random.sample(terms, 6):
                [term] = parse(typed).terms
                hits = list(store.search(typed))
                expected = ["".join(texts) for texts in passages if has_term(texts, term)]
                assert sorted(hit.node.text for hit in hits) == sorted(expected), typed
                assert all(hit.marks for hit in hits), typed
                assert [hit.score for hit in store.search(typed, limit=2)] == [hit.score for hit in hits[:2]], typed


@pytest.mark.parametrize("typed", ["oak", "oak*", '"oak tree"', "oak OR oak", "oak tree", "oak -elm", "oak -oak"])
@pytest.mark.parametrize("limit", [1, 7, 500])
def test_the_best_hits_are_the_same_with_the_index(store, typed, limit):
    random = Random(limit)
    pieces = ["oak ", "tree ", "elm ", "ash ", "oak<i/>", "o<b>ak</b> ", "oak<i>s</i> "]
    texts = ["".join(random.choices(pieces, [4, 9, 9, 40, 1, 1, 1], k=random.randint(1, 9))) for _ in range(300)]
    store.load(f"<r>{''.join(f'<p>{text}</p>' for text in texts)}</r>".encode())
    scanned = list(store.search(typed, limit=limit))
    store.index()
    assert list(store.search(typed, limit=limit)) == scanned
    assert scanned or typed == "oak -oak"


def test_every_word_of_every_text_node_is_found_on_shards_too():
    pytest.importorskip("distributed")
    xml = "<ref><name><surname>Quill</surname><given>AB</given></name><title>Été<sup>2</sup>x</title>, 2001</ref>"
    with xmlrel.open("parts", shards=2) as store:
        store.load([xml.encode(), b"<p>other<b>wise</b></p>"])
        for change in (lambda: None, store.index):
            change()
            for word in words(" ".join(etree.fromstring(xml).itertext())):
                assert [hit.path for hit in store.search(word)] == ["/ref"]
                assert len(list(store.query(f"/*[contains-text(., '{word}')]"))) == 1


def test_a_tag_around_each_letter_costs_in_proportion_to_the_text():
    def cost(letters):
        text = "".join(f"<c>{'abcdefg'[number * number % 7]}</c>" for number in range(letters))
        with xmlrel.open(":memory:") as store:
            store.load(f"<p>x{text}<c>z</c></p>".encode())
            store.index()
            [tokens] = store.sql("SELECT sum(length(term)) AS n FROM xmlrel_word_part_instance")
            assert [len(list(store.search(typed))) for typed in ("abeccebab", '"be cc eb"', "abeca")] == [1, 1, 0]
            return tokens["n"], work(store, lambda: list(store.search("abeccebab")))

    (small_index, small_work), (large_index, large_work) = cost(1000), cost(4000)
    assert large_index <= 4 * small_index
    assert large_work < 5 * small_work


def test_a_search_reads_only_the_passages_whose_parts_may_make_its_words():
    def cost(size):
        references = "".join(f"<ref><n>name{number}</n><g>AB</g>, 2001</ref>" for number in range(size))
        with xmlrel.open(":memory:") as store:
            store.load(f"<r>{references}</r>".encode())
            store.index()
            assert len(list(store.search("name7"))) == 1
            return work(store, lambda: [*store.search("name7"), *store.query("//n[contains-text(., 'name7')]")])

    assert cost(2000) < cost(400) * 1.5


def test_an_index_of_the_first_format_is_passed_over_and_then_replaced(run):
    indexed("<p>red<br/>green</p>").close()
    with closing(sqlite3.connect("db")) as connection:
        connection.executescript(
            """DROP TABLE xmlrel_word_part_instance; DROP TABLE xmlrel_word_part; CREATE TABLE xmlrel_split (pathid);
               ALTER TABLE xmlrel_word_version DROP COLUMN format"""
        )
    before = Path("db").read_bytes()
    searched = run("search", "db", "green")
    assert "red green" in searched.stdout and "to rebuild it: xmlrel index db" in searched.stderr
    assert run("query", "db", "contains-text(/p, 'green')").stdout == "true\n"
    assert "neither checked nor used" in run("check", "db").stderr
    assert Path("db").read_bytes() == before
    run("index", "db")
    assert found("green") == ["redgreen"]
    assert "xmlrel_split" not in run("sql", "db", "SELECT name FROM sqlite_schema").stdout


def test_foreign_syntax_gets_a_note_in_a_search_and_in_a_query(run):
    run("load", "-", input=b"<p>green tea</p>")
    note = """'gr?en' is read as '"gr en"'"""
    assert note in run("search", "db", "gr?en").stderr
    assert note in run("query", "db", "//p[contains-text(., 'gr?en')]").stderr
    assert note in run("query", "db", "contains-text(string(/p), 'gr?en')").stderr
