"""The word index stays exact through every edit, merge, load and removal."""

import warnings
from pathlib import Path
from unittest.mock import call, patch

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from lxml import etree
from support.generators import ROUNDS
from support.word_index import MIXED_CONTENT, TEI, found, has_term, indexed, passages_of

import xmlrel
from xmlrel.storage.fulltext import rows
from xmlrel.words.syntax import parse

ELEMENTS = st.sampled_from(["/*//*", "//a", "//b", "(/*//*)[1]", "(/*//*)[last()]", "/*/*", "/*//*[not(*)]"])
NODES = ELEMENTS | st.sampled_from(["//text()", "(//text())[1]", "(//text())[last()]", "//@k", "(//@k)[1]"])
VALUES = st.sampled_from(["", " ", "x", "y x", "京"])
STEPS = st.one_of(
    st.tuples(st.just("insert"), ELEMENTS, MIXED_CONTENT, st.sampled_from(["first", "last", "before", "after"])),
    st.tuples(st.just("insert"), st.just("/*"), MIXED_CONTENT, st.sampled_from(["first", "last"])),
    st.tuples(st.just("crowd"), st.sampled_from(["(/*//*)[1]", "(/*//*)[last()]"])),
    st.tuples(st.just("delete"), NODES | st.just("//comment()")),
    st.tuples(st.just("set"), NODES, VALUES),
    st.tuples(st.just("attribute"), ELEMENTS, VALUES),
    st.tuples(st.just("replace"), ELEMENTS, MIXED_CONTENT),
    st.tuples(st.just("rename"), ELEMENTS, st.sampled_from("abc")),
    st.tuples(st.just("load"), st.sampled_from(["d0", "d1", "d2"]), MIXED_CONTENT),
    st.tuples(st.just("remove")),
)


def apply_step(store, step):
    match step:
        case "insert", xpath, xml, position if xml.strip():
            store.insert(xpath, xml, position=position)
        case "crowd", xpath:
            store.insert(xpath, f"<c>{'<d>x</d>' * 12}</c>", position="before")
        case "attribute", xpath, value:
            store.set(xpath, value, attribute="k")
        case "load", name, xml:
            store.load(f"<r>{xml}</r>".encode(), name=name, replace=True)
        case ("remove",):
            first, *others = store.docs()
            if others:
                store.remove(first.name)
        case "delete" | "set" | "rename" as method, *arguments:
            getattr(store, method)(*arguments)
        case "replace", xpath, xml if xml.strip():
            store.replace(xpath, xml)


def answers(store):
    xpath = "//*[contains-text(., 'x -e')] | //@*[contains-text(., 'y')]"
    queried = [[node.order for node in store.query(xpath, engine=engine)] for engine in ("sql", "stream")]
    return queried, [sorted(hit.order for hit in store.search(typed)) for typed in ('"x y" OR 東京', "x* -y")]


@settings(max_examples=30 * ROUNDS, deadline=None, derandomize=True, database=None)
@given(MIXED_CONTENT, MIXED_CONTENT, st.lists(STEPS, min_size=2, max_size=6))
def test_indexed_answers_equal_unindexed_ones_through_random_edits(first, second, edits):
    for file in Path().glob("db*"):
        file.unlink()
    with indexed(f"<r>{first}</r>", f"<r>{second}</r>") as store, warnings.catch_warnings():
        warnings.simplefilter("ignore", xmlrel.XmlrelWarning)
        for step in edits:
            apply_step(store, step)
            assert store.check() == []
        roots = [etree.fromstring(root.xml) for root in store.query("/*")]
        expected = [texts for root in roots for texts in passages_of(root, attributes=True)]
        for typed in ("x", '"x y"', "x*", "e", "東京"):
            [term] = parse(typed).terms
            assert sorted(found(typed)) == sorted("".join(texts) for texts in expected if has_term(texts, term))
        with_index = answers(store)
        store.index(drop=True)
        assert with_index == answers(store)


def test_renumbering_moves_passages_also_of_the_next_document():
    with indexed('<r><a k="v">C<b>O</b></a><a>x</a></r>', '<r k="v">C<b>O</b></r>') as store:
        next_document_order = store.query("/r[@k]").first().order
        for _ in range(4):
            store.insert("//a[1]", "<n>new</n>" * 40, position="after")
        assert (store.check(), len(found("new")), found("co")) == ([], 160, ["CO", "CO"])
        assert store.query("/r[@k]").first().order != next_document_order


def test_a_paragraph_becomes_a_passage_with_its_first_text_and_ceases_with_its_last():
    with indexed(f"<r xmlns='{TEI}'><s><w><c/></w><w><c> </c></w></s></r>") as store:
        store.set("//w[1]/c", "quar")
        store.set("//w[2]/c", "terly")
        assert (store.check(), found("quarterly")) == ([], ["quarterly"])
        store.delete("//c")
        assert (store.check(), found("-oak")) == ([], [])
        store.insert("//w", "<c>ab</c>")
        assert (store.check(), found("abab")) == ([], ["abab"])


def test_a_rename_makes_a_paragraph_of_a_record_and_back():
    with indexed(f"<r xmlns='{TEI}'><div><w>quar</w><w>terly</w></div></r>") as store:
        store.rename("//div", "s")
        assert (store.check(), found("quarterly")) == ([], ["quarterly"])
        store.rename("//s", "div")
        assert (store.check(), found("quarterly"), found("quar")) == ([], [], ["quar"])


def test_merges_and_syncs_keep_the_index_exact():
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


def test_an_edit_reads_only_the_passages_that_it_touches():
    with indexed(f"<r>{'<e><t>x</t><u>y</u></e> ' * 500}</r>") as store:
        with patch.object(rows, "indexable", side_effect=rows.indexable) as indexable:
            store.set("/r/e[9]/t", "new")
            store.insert("/r", "\n<e>last</e>\n")
            store.delete("/r/e[3]")
            store.rename("//t", "v")
        assert indexable.call_args_list == [call(text) for text in ("x", "new", "last", "x", "y")]
