"""`search` gives the same hits, scores and snippets by a scan, from the index and on shards."""

import json
import shutil
from pathlib import Path
from unittest.mock import patch

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.processes import ROOT

import xmlrel
from xmlrel.cli import hit_listing
from xmlrel.storage.fulltext import rows
from xmlrel.words import snippets

WOOD = """<wood>
  <page kind="Oak tree"><title><i>Quercus</i> robur</title><p>It takes in CO<sub>2</sub>.</p></page>
  <page><title>Ash</title><p>An ash, an oak and a café in a long line of other words.</p><!-- elm --></page>
  <page><title>Oak, oak</title><p>R&amp;D in C++ 東京都</p></page>
</wood>""".encode()


@pytest.fixture(params=[False, True], ids=["scan", "index"])
def wood(request, store):
    store.load(WOOD, name="wood.xml")
    if request.param:
        assert store.index() is False
    return store


def marked_words(hits):
    return [[hit.snippet[start:end] for start, end in hit.marks] for hit in hits]


@pytest.mark.parametrize(
    ("words", "within", "expected"),
    [
        ("oak", None, [["Oak", "oak"], ["Oak"], ["oak"]]),
        ("oak -tree -ash", None, [["Oak", "oak"]]),
        ("co2", None, [["CO2"]]),
        ('"quercus robur"', None, [["Quercus robur"]]),
        ("CAFE", None, [["café"]]),
        ("R&D C++ 京都", None, [["R&D", "C", "京都"]]),
        ("robur co2", None, []),
        ("robur co2 tree", "//page", [["tree", "robur", "CO2"]]),
        ("oak -robur -ash", "//page", [["Oak", "oak"]]),
        ("2", "//sub", [["2"]]),
        ("co2", "//sub", []),
        ("elm", None, []),
        ("elm", "//comment()", [["elm"]]),
        ("quer*", "//*", [["Quercus"]] * 4),
        ("-oak", "//page | //title", [[], []]),
        ('" - *', None, []),
    ],
)
def test_hits_come_best_first_with_their_words_marked(wood, words, within, expected):
    assert marked_words(wood.search(words, within=within)) == expected


def test_a_hit_is_a_row_and_leads_to_its_node(wood):
    [hit] = wood.search("tree", limit=1)
    assert list(hit) == ["document", "path", "order", "score", "snippet"]
    assert (hit.document, hit["path"], hit.snippet) == ("wood.xml", "/wood/page/@kind", "Oak tree")
    assert hit.node == wood.query("//@kind").first()
    assert hit.node.query("string(../title)") == "Quercus robur"
    assert list(wood.search("oak", in_="//page")) == list(wood.search("oak", within="//page"))


@pytest.mark.parametrize("arguments", [{"within": "count(//p)"}, {"limit": -1}, {"within": "/", "in_": "/"}])
def test_a_bad_request_is_refused_at_once(wood, arguments):
    with pytest.raises(xmlrel.UsageError):
        wood.search("oak", **arguments)


def test_a_small_limit_makes_only_that_many_snippets(store):
    store.load(b"<r>" + b"<p>oak ash</p>" * 500 + b"<p>oak</p></r>", name="r")
    store.index()
    with patch("xmlrel.search.hits.snippet", side_effect=snippets.snippet) as make_snippet:
        assert [hit.snippet for hit in store.search("oak", limit=2)] == ["oak", "oak ash"]
    assert make_snippet.call_count == 2


@pytest.mark.parametrize("is_indexed", [False, True])
def test_the_snippet_of_a_node_within_a_passage_is_its_whole_text(store, is_indexed):
    store.load(b"<g>words <i><a>oak</a><b>en door</b></i></g>")
    store.index(drop=not is_indexed)
    assert [hit.snippet for hit in store.search("oak*", within="//i")] == ["oaken door"]


def test_a_snippet_of_a_long_text_shows_the_words_together(store):
    store.load(f"<p>oak {'filler ' * 2000} oak and ash {'filler ' * 2000}</p>".encode(), name="p")
    [hit] = store.search("oak ash")
    assert marked_words([hit]) == [["oak", "ash"]]
    assert hit.snippet.startswith("…filler ") and hit.snippet.endswith(" filler…") and len(hit.snippet) <= 162


def test_a_passage_of_several_rows_is_one_hit(store, monkeypatch):
    monkeypatch.setattr(rows, "ROW_CHARACTERS", 2000)
    store.load(f"<r><p>oak {'filler ' * 900} ash</p><p>ash</p><p>elm</p></r>".encode(), name="r")
    scanned = [list(store.search(words)) for words in ("oak ash", "ash -oak", "ash", "filler")]
    store.index()
    assert [list(store.search(words)) for words in ("oak ash", "ash -oak", "ash", "filler")] == scanned
    assert list(map(len, scanned)) == [1, 1, 2, 1]


texts = st.lists(st.sampled_from(["x", "y", "xy", " ", " ", " x ", "É", "東", "京"]), max_size=5).map("".join)
elements = st.recursive(
    texts,
    lambda inner: st.builds(
        lambda name, value, parts: f"<{name}{value and f' k={value!r}'}>{''.join(parts)}</{name}>",
        st.sampled_from("ab"),
        texts,
        st.lists(inner | st.just("<!--x-->"), max_size=4),
    ),
    max_leaves=12,
)
typed = st.lists(st.sampled_from(["x", "y", "x*", "-y", "-xy", "OR", '"x x"', "e", "東京"]), min_size=1, max_size=4)


@given(st.lists(elements, min_size=1, max_size=3), typed.map(" ".join))
def test_the_index_changes_no_hit_score_or_snippet(documents, words):
    with xmlrel.open(":memory:") as store:
        for number, content in enumerate(documents):
            store.load(f"<r>{content}</r>".encode(), name=str(number))

        def answers():
            asked = [{}, {"documents": "0"}, *({"within": each} for each in ("/", "//a", "//node() | //@*"))]
            return [[(hit, hit.marks) for hit in store.search(words, **options)] for options in asked]

        scanned = answers()
        store.index()
        assert answers() == scanned
        found = {hit.node for hit in store.search(words, within="//text() | //@*")}
        assert found == set(store.query("(//text() | //@*)[contains-text(., $w)]", variables={"w": words}))


def test_shards_rank_as_one_store_does_and_stay_indexed(store):
    pytest.importorskip("distributed")
    for number in range(4):
        Path(f"{number}.xml").write_bytes(WOOD.replace(b"Ash", b"oak " * number))

    def answers(searched):
        return [list(searched.search("oak OR ash")), list(searched.search("oak", within="//page"))]

    with xmlrel.open("parts", shards=2) as parts:
        for each in (store, parts):
            each.load(["0.xml", "1.xml"])
        assert answers(parts) == answers(store)
        assert parts.index() is False
        assert answers(parts) == answers(store)
    with xmlrel.open("parts", shards=3) as parts:
        for each in (store, parts):
            each.load(["2.xml", "3.xml"])
            each.remove("0.xml")
        assert answers(parts) == answers(store)
        assert parts.check() == []
        assert [has_index(file) for file in Path("parts").glob("shard-*")] in ([True] * 2, [True] * 3)
        assert parts.index(drop=True) is True
        assert not any(map(has_index, Path("parts").glob("shard-*")))
        assert answers(parts) == answers(store)


def test_released_shards_are_searched_unchanged_and_can_be_indexed():
    pytest.importorskip("distributed")
    folder = Path(shutil.copytree(ROOT / "tests/released/0001/sharded", "parts"))
    before = {file: file.read_bytes() for file in folder.iterdir()}
    with xmlrel.open(folder) as parts:
        scanned = list(parts.search("capek"))
        assert {file: file.read_bytes() for file in folder.iterdir()} == before
        parts.index()
        assert (list(parts.search("capek")), parts.check()) == (scanned, [])
    assert [hit.snippet for hit in scanned] == ["Karel Čapek"]


def has_index(path):
    with xmlrel.open(path, readonly=True) as store:
        return not store.search("x").notes


def test_the_command_mentions_the_index_until_there_is_one(run):
    run("load", "-", input=WOOD)
    scanned = run("search", "db", "oak", "--format", "jsonl")
    assert "xmlrel index" in scanned.stderr
    assert list(json.loads(scanned.stdout.splitlines()[0])) == ["document", "path", "order", "score", "snippet"]
    run("index", "db")
    indexed = run("search", "db", "oak", "--format", "jsonl")
    assert (indexed.stdout, indexed.stderr) == (scanned.stdout, "")
    assert "Dropped" in run("index", "db", "--drop").stderr
    assert "no word index" in run("index", "db", "--drop").stderr


@pytest.mark.parametrize(
    "words", [["-ash oak -tree"], ["-ash", "oak", "-ham", "-other", "-tree"], ["--", "oak -ash -tree"]]
)
def test_words_may_begin_with_a_dash(run, words):
    run("load", "-", input=WOOD)
    assert [line[-10:] for line in run("search", "--limit", 5, "db", *words).stdout.splitlines()[1:]] == ['"Oak, oak"']
    assert "--limt" in run("search", "db", "--limt", *words, status=2).stderr
    assert "requires an argument" in run("search", "db", "oak", "--in", status=2).stderr


def test_a_terminal_gets_highlighted_words_and_no_stored_controls(run, monkeypatch):
    run("load", "-", input="<p>\x9b31m oak \u202e</p>".encode())
    monkeypatch.setattr(hit_listing, "on_terminal", lambda: True)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.delenv("NO_COLOR", raising=False)
    assert run("search", "db", "oak").stdout.splitlines()[1] == "  \\u009b31m \x1b[31m\x1b[1moak\x1b[0m \\u202e"
