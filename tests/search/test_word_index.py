"""The word index stays exact through every write, and `check` knows when it is not."""

import sqlite3
import warnings
from contextlib import closing
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree
from support.generators import ROUNDS

import xmlrel
from xmlrel import compiled
from xmlrel.storage import fulltext_layout
from xmlrel.storage.edit import renumber
from xmlrel.storage.file.database import Database
from xmlrel.storage.fulltext import build, lookup, populate, rows
from xmlrel.storage.fulltext.passages import passages
from xmlrel.storage.reads import packed_rows
from xmlrel.words import tokenizer
from xmlrel.words.syntax import parse
from xmlrel.words.tokenizer import words


def searchable(passage):
    return f" {' '.join(words(passage))} "


def index(path="db", step=build.build):
    with closing(Database(path, journal="WAL")) as database, database.transaction() as connection:
        return step(connection)


def indexed(*documents):
    store = xmlrel.open("db")
    for number, xml in enumerate(documents):
        store.load(xml.encode(), name=f"d{number}")
    index()
    return store


def found(typed, path="db"):
    """The texts of the passages with a term, by the index, which must agree with a scan."""
    [term] = parse(typed).terms
    with closing(Database(path, readonly=True)) as database, database.snapshot() as snapshot:
        assert lookup.can_answer(snapshot.catalog, [term])
        scanned = sorted(each for each in passages(snapshot.execute) if term.is_in(searchable(each.text)))
        assert list(lookup.matching(snapshot, term)) == [each.order for each in scanned]
        embedded = snapshot.execute(lookup.matching_sql("?"), (term.fts5,))
        assert {order for (order,) in embedded} == {each.order for each in scanned}
        return [each.text for each in scanned]


def tamper(*statements):
    with closing(sqlite3.connect("db")) as connection, connection:
        for statement in statements:
            connection.execute(statement)


def test_words_run_across_inline_markup_only():
    with indexed('<r k="Été"><p><i>Quercus</i> robur CO<sub>2</sub></p> <a>x</a><b>y</b></r>'):
        assert found("co2") == found('"quercus robur"') == found("rob*") == ["Quercus robur CO2"]
        assert (found("xy"), found('"x y"'), found("ete")) == ([], [], ["Été"])


texts = st.sampled_from(["", "", "", " ", "x", "y ", " x y", "É", "東京", "<!--c-->"])
markup = st.recursive(
    texts,
    lambda inner: st.builds(
        lambda name, key, parts: f"<{name}{key}>{''.join(parts)}</{name}>",
        st.sampled_from("ab"),
        st.sampled_from(["", "", ' k="x y"', ' k=""']),
        st.lists(inner, max_size=4),
    ),
    max_leaves=8,
)
content = st.lists(markup, min_size=1, max_size=3).map("".join)
elements = st.sampled_from(["/*//*", "//a", "//b", "(/*//*)[1]", "(/*//*)[last()]", "/*/*", "/*//*[not(*)]"])
nodes = elements | st.sampled_from(["//text()", "(//text())[1]", "(//text())[last()]", "//@k", "(//@k)[1]"])
values = st.sampled_from(["", " ", "x", "y x", "京"])
steps = st.one_of(
    st.tuples(st.just("insert"), elements, content, st.sampled_from(["first", "last", "before", "after"])),
    st.tuples(st.just("insert"), st.just("/*"), content, st.sampled_from(["first", "last"])),
    st.tuples(st.just("crowd"), st.sampled_from(["(/*//*)[1]", "(/*//*)[last()]"])),
    st.tuples(st.just("delete"), nodes | st.just("//comment()")),
    st.tuples(st.just("set"), nodes, values),
    st.tuples(st.just("attribute"), elements, values),
    st.tuples(st.just("replace"), elements, content),
    st.tuples(st.just("rename"), elements, st.sampled_from("abc")),
    st.tuples(st.just("load"), st.sampled_from(["d0", "d1", "d2"]), content),
    st.tuples(st.just("remove")),
)


def take(store, step):
    match step:
        case "insert", xpath, xml, position if xml.strip():
            store.insert(xpath, xml, position=position)
        case "crowd", xpath:
            store.insert(xpath, f"<c>{'<d>x</d>' * 12}</c>", position="before")
        case "attribute", xpath, value:
            store.set(xpath, value, attribute="k")
        case "load", name, xml:
            store.load(f"<r>{xml}</r>".encode(), name=name, replace=True)
        case ("remove",) if len(documents := list(store.docs())) > 1:
            store.remove(documents[0].name)
        case "delete" | "set" | "rename" as method, *arguments:
            getattr(store, method)(*arguments)
        case "replace", xpath, xml if xml.strip():
            store.replace(xpath, xml)


def passages_of(element):
    """The definition, on lxml's tree."""
    if any(text.strip(" \t\r\n") for text in element.xpath("text()")):
        return [element.xpath("string()"), *element.xpath(".//@*")]
    return [*element.attrib.values(), *(text for child in element.xpath("*") for text in passages_of(child))]


def answers(store):
    xpath = "//*[contains-text(., 'x -e')] | //@*[contains-text(., 'y')]"
    queried = [[node.order for node in store.query(xpath, engine=engine)] for engine in ("sql", "stream")]
    return queried, [sorted(hit.order for hit in store.search(typed)) for typed in ('"x y" OR 東京', "x* -y")]


@settings(max_examples=30 * ROUNDS, deadline=None, derandomize=True, database=None)
@given(content, content, st.lists(steps, min_size=2, max_size=6))
def test_indexed_answers_equal_unindexed_ones_through_random_edits(first, second, edits):
    for file in Path().glob("db*"):
        file.unlink()
    with indexed(f"<r>{first}</r>", f"<r>{second}</r>") as store, warnings.catch_warnings():
        warnings.simplefilter("ignore", xmlrel.XmlrelWarning)
        for step in edits:
            take(store, step)
            assert store.check() == []
        expected = [text for root in store.query("/*") for text in passages_of(etree.fromstring(root.xml))]
        for typed in ("x", '"x y"', "x*", "e", "東京"):
            [term] = parse(typed).terms
            assert sorted(found(typed)) == sorted(text for text in expected if term.is_in(searchable(text)))
        with_index = answers(store)
        store.index(drop=True)
        assert with_index == answers(store)


def test_renumbering_moves_passages_also_of_the_next_document(monkeypatch):
    stretches, choose = [], renumber._choose_stretch
    monkeypatch.setattr(renumber, "_choose_stretch", lambda *given: stretches.append(1) or choose(*given))
    with indexed('<r><a k="v">C<b>O</b></a><a>x</a></r>', '<r k="v">C<b>O</b></r>') as store:
        for _ in range(4):
            store.insert("//a[1]", "<n>new</n>" * 40, position="after")
        assert (store.check(), len(found("new")), found("co")) == ([], 160, ["CO", "CO"])
    assert stretches


def test_merges_and_syncs_keep_it():
    Path("s.xml").write_text('<r><e id="1"><t>old</t></e><e id="2">kept</e></r>')
    with indexed() as store:
        store.load("s.xml", sync=True)
        store.merge(b'<r><e id="1"><t>merged</t></e><e id="3">added</e></r>', records="/r/e", key="@id")
        assert (store.check(), found("old"), found("merged"), found("added")) == ([], [], ["merged"], ["added"])
        Path("t.xml").write_text("<r>first</r>")
        store.load("t.xml", sync=True)
        Path("t.xml").write_text("<r>second</r>")
        store.load("t.xml", sync=True)
        assert (store.check(), found("first"), found("second")) == ([], [], ["second"])


def test_what_is_rolled_back_or_skipped_leaves_no_words():
    with indexed("<r><a>x</a></r>") as store:
        store.set("//a", "y", dry_run=True)
        with store.transaction():
            store.insert("/r", "<b>z</b>")
            with pytest.raises(xmlrel.LoadError):
                store.load([b"<a>y</a>", b"<a>y"])
        store.load([b"<a>y<b>", b"<a>z</a>"], skip_bad=True)
        assert (store.check(), found("x"), found("y"), found("z")) == ([], ["x"], [], ["z", "z"])


def test_an_edit_reads_only_the_passages_that_it_touches(monkeypatch):
    with indexed(f"<r>{'<e><t>x</t><u>y</u></e> ' * 500}</r>") as store:
        read = []
        monkeypatch.setattr(rows, "indexable", lambda text: read.append(text) or text)
        store.set("/r/e[9]/t", "new")
        store.insert("/r", "\n<e>last</e>\n")
        store.delete("/r/e[3]")
        store.rename("//t", "v")
        assert read == ["x", "new", "last", "x", "y"]


@pytest.mark.parametrize("word", ["w{} ", "é{}<b>z</b> ", "東{}京<b/>"])
def test_a_long_passage_is_indexed_in_pieces(monkeypatch, word):
    monkeypatch.setattr(rows, "PIECE", 60)
    with indexed(f"<r><p>{''.join(map(word.format, range(70)))}</p><q>end</q></r>") as store:
        assert next(store.sql("SELECT count(*) AS n FROM xmlrel_word_docsize WHERE id < 0"))["n"] > 2
        words = tokenizer.words(store.query("string(//p)"))
        for start in range(0, len(words) - 3, 2):
            assert len(found(f'"{" ".join(words[start : start + 4])}"')) == 1
        assert {row["term"] for row in store.sql("SELECT term FROM xmlrel_word_instance")} == {*words, "end"}
        store.insert("//p", "more ", position="first")
        assert (store.check(), len(found("more"))) == ([], 1)
        store.remove("d0")
        assert (store.check(), list(store.sql("SELECT * FROM xmlrel_word_instance"))) == ([], [])


@pytest.mark.parametrize(
    ("statement", "problem"),
    [
        ("UPDATE Value SET value = 'z' WHERE value = 'x'", "the word 'xy'"),
        ("UPDATE Value SET value = 'b a ' WHERE value = 'a b '", "the word 'a'"),
        ("INSERT INTO xmlrel_word (rowid, text) VALUES (7, 'z')", "the passage 7"),
        ("DELETE FROM xmlrel_split", "the markup within words"),
        ("DROP TABLE xmlrel_word_version", "lacks the table"),
        ("DELETE FROM xmlrel_word_data WHERE id > 10", "word"),  # A newer SQLite finds this itself.
    ],
)
def test_check_finds_a_wrong_index_and_building_mends_it(statement, problem):
    indexed("<r>a b <i/>x<i/>y</r>").close()
    tamper(statement)
    with xmlrel.open("db", readonly=True) as store:
        assert problem in store.check()[0]
    index()
    with xmlrel.open("db") as store:
        assert store.check() == []


def test_an_index_of_other_words_is_not_used_and_is_built_again_by_a_write():
    indexed("<r>x</r>").close()
    tamper("UPDATE xmlrel_word_version SET version = 'other'")
    with closing(Database("db")) as database, database.snapshot() as snapshot:
        assert not snapshot.catalog.has_word_index
    with xmlrel.open("db") as store:
        with pytest.warns(xmlrel.XmlrelWarning, match="neither checked nor used"):
            assert store.check() == []
        with pytest.warns(xmlrel.XmlrelWarning, match="built again"):
            store.set("/r", "y")
        assert (store.check(), found("y")) == ([], ["y"])


def test_without_fts5_an_indexed_store_is_read_but_not_written(monkeypatch):
    indexed("<r>x</r>").close()
    monkeypatch.setattr(fulltext_layout, "has_fts5", lambda: False)
    with xmlrel.open("db") as store:
        for method, *arguments in [("set", "/r", "y"), ("load", b"<a/>"), ("remove", "d0"), ("rename", "/r", "s")]:
            with pytest.raises(xmlrel.StoreError, match="without FTS5"):
                getattr(store, method)(*arguments)
        assert store.query("string(/r)") == "x"


def test_the_users_sql_and_tables_are_not_upset(run):
    with xmlrel.open("db") as store:
        store.load(b"<r><e><t>x</t></e></r>")
    run("table", "db", "//e", "--into", "mine")
    tamper("CREATE TABLE xmlrel_word AS SELECT 1 AS n")
    with pytest.warns(xmlrel.XmlrelWarning, match="renamed xmlrel_word_1"):
        assert index() == 1
    with xmlrel.open("db", readonly=True) as store:
        assert list(store.sql("SELECT count(*) AS n FROM xmlrel_word('x')")) == [{"n": 1}]
        with pytest.raises(xmlrel.UsageError, match="only statements that read"):
            list(store.sql("INSERT INTO xmlrel_word (xmlrel_word) VALUES ('delete-all')"))
    run("table", "db", "//e", "--into", "xmlrel_word_data", "--replace", status=2)
    assert [index(step=build.drop) for _ in range(2)] == [True, False]
    with xmlrel.open("db") as store:
        assert (store.stale_tables(), store.check()) == ([], [])
        assert not fulltext_layout.NAMES & {row["name"] for row in store.sql("SELECT name FROM sqlite_schema")}


def test_a_build_sees_the_writes_of_its_own_transaction():
    with xmlrel.open("db") as store:
        store.load(b"<r>old</r>")
        with store.transaction():
            store.set("/r", "new")
            store.index()
        assert (store.check(), found("new")) == ([], ["new"])


@pytest.mark.skipif(not compiled.load("passages"), reason="the compiled form is not built")
@settings(max_examples=40 * ROUNDS, deadline=None, derandomize=True, database=None)
@given(st.lists(content, min_size=1, max_size=12), st.sampled_from([6, 20, 1000]))
def test_the_compiled_form_builds_the_same_index(parts, piece):
    def built(store):
        store.index()
        tables = ("xmlrel_word_instance", "xmlrel_word_docsize", "xmlrel_split")
        return [list(store.sql(f"SELECT * FROM {table}")) for table in tables]

    with xmlrel.open(":memory:") as store, pytest.MonkeyPatch.context() as patch:
        store.load(f"<r>{''.join(f'<s>{part}</s>' for part in parts)}</r>".encode())
        if piece > 100:
            store.load("<r k='e\u0301\u00adß—ﬁ'><s>か<i/>\u3099<?p x?> <i>한국</i>어</s></r>".encode())
        for module, name, value in ((rows, "PIECE", piece), (packed_rows, "WIDTH", 100), (packed_rows, "LONG", 2)):
            patch.setattr(module, name, value)
        patch.setattr(populate, "_BATCH", 10)
        fast = built(store)
        patch.setattr(populate, "loops", lambda name: None)
        assert fast == built(store)
