"""An edit or a merge of a split document does what it would do unsplit, or is refused."""

from unittest.mock import patch

import pytest
from support.editing import whole_and_split
from support.oracle import exported

import xmlrel
from xmlrel.query.execution import Execution

pytestmark = pytest.mark.filterwarnings("ignore::xmlrel.XmlrelWarning")

GROUPS = (
    '<r v="1"><head>H</head>'
    '<g id="1"><title>A</title><i xml:id="x">1</i><i>2</i><i><a>3</a><a>4</a></i></g>'
    '<g id="2"><title>B</title><i>2</i></g>'
    '<g id="3"><i>5</i></g></r>'
)
"""Split at every i, only the root and the first g are cut."""


def assert_same(xml, *changes):
    with whole_and_split(xml) as (whole, cut):
        for change in changes:
            before = exported(whole)
            change(whole)
            change(cut)
            assert before != exported(whole) == exported(cut)
        assert cut.check() == []


def assert_refused(xml, change):
    with whole_and_split(xml) as (whole, cut):
        with pytest.raises(xmlrel.EditError, match=r"`split=` has cut .* load the file without `split=`"):
            change(cut)
        assert exported(cut) == exported(whole)


def test_a_group_is_not_deleted_for_a_title_that_is_in_another_piece(run, tmp_path):
    (tmp_path / "a.xml").write_text("<r><g><title>A</title><i>1</i><i>2</i></g></r>")
    run("load", "a.xml", "--split", "i", "--split-size", 1, "--db", "db")
    assert "--split has cut /r/g into copies" in run("delete", "db", "//g[not(title)]", status=1).stderr
    assert run("export", "db").stdout.endswith("<r><g><title>A</title><i>1</i><i>2</i></g></r>\n")


@pytest.mark.parametrize(
    "xpath",
    [
        "//g[not(title)]", "//g[not(title)]/i", "//g[title]/i", "//i[1]", "//i[last()]", "//i[../title]", "/r/g[2]",
        "//title/following-sibling::i", "//i[preceding::title]", "//g[count(i) = 1]", "//g[. = 2]", "(//g)[2]",
        "//g[i = 1 and i = 2]", "//g[i = title]", "//i[. = /r/g/i]", "//i[id('x')]", "//title/../i", "(//@id)[2]",
        "//g except //g[title]", "//g[contains(., 'A')]", "//i[path() = '/r/g/i']", "//g[i[. = 2]][1]",
        "//i[count(collection()//g) = 3]", "//i[sum(collection()//@id) = 6]",
    ],
)  # fmt: skip
def test_an_xpath_that_the_cuts_may_mislead_is_refused(xpath):
    assert_refused(GROUPS, lambda store: store.delete(xpath))
    assert_refused(GROUPS, lambda store: store.rename(xpath, "n", dry_run=True))


@pytest.mark.parametrize(
    "xpath",
    [
        "//i[. = 2]", "/r/g/@id", "//g[@id = 1]", "//g[@id = 1]/i", "//g[title]", "//g[title = 'A' and @id = 1]",
        "//g[i = 2 or title]/@id", "//i[../@id = 1]", "//i[. = /r/@v]", "//a[1]", "//a[last()]", "/r[1]/head[1]",
        "//a/following-sibling::a", "(//i)[2]", "(//i)[last()]", "(//g)[1]", "//title[1]", "//i[. = 2]/..", "id('x')",
        "//g[@id = 3][not(title)]", "//g[@id = 2]/i[1]", "//g[@id = 2]/i[../title]", "//g[i]/title", "//*[not(*)]",
        "//*[name() = 'i' and . = 2]", "//text()[. = 2]", "//i[. + 1 = collection()//i]", "//g[not(x)]",
        "//g/(i | title)", "//i except //i[a]", "//i[ancestor::g[1]/@id = 1]", "//i[count(a) = 2]", "//g[related::a]",
    ],
)  # fmt: skip
@pytest.mark.parametrize("engine", ["auto", "stream"])
def test_an_xpath_that_no_cut_touches_edits_as_unsplit(xpath, engine):
    assert_same(GROUPS, lambda store: store.delete(xpath, engine=engine))


@pytest.mark.parametrize(
    ("xpath", "value"),
    [
        ("//g", "count(i)"), ("//g", "position()"), ("//g", "string(.)"), ("//i", "../title"), ("//i", "/r/head"),
        ("//i", "count(preceding-sibling::i)"), ("//i", "path()"), ("//i", "//g[@id = current()]/title"),
    ],
)  # fmt: skip
def test_a_value_that_the_cuts_may_mislead_is_refused(xpath, value):
    assert_refused(GROUPS, lambda store: store.set(xpath, value, attribute="n", expr=True))


@pytest.mark.parametrize(
    ("xpath", "value"),
    [
        ("//g", "@id + 1"), ("//g", "boolean(i)"), ("//i", "concat(../@id, '-', .)"), ("//i", "position()"),
        ("//i", "count(ancestor::*)"), ("//g[@id = 2]", "title"), ("//i", "count(collection()//i[. = current()])"),
    ],
)  # fmt: skip
def test_a_value_that_no_cut_touches_is_set_as_unsplit(xpath, value):
    assert_same(GROUPS, lambda store: store.set(xpath, value, attribute="n", expr=True))


def test_nodes_in_a_variable_are_edited_but_a_copy_is_not_taken_for_the_whole():
    def delete(xpath):
        return lambda store: store.delete(xpath, variables={"g": store.query("//g").first()})

    assert_same(GROUPS, delete("$g"))
    assert_refused(GROUPS, delete("$g/i"))


def test_a_document_that_is_whole_is_edited_freely_beside_a_split_one():
    with whole_and_split(GROUPS) as (_, store):
        store.load(GROUPS.encode(), name="b")
        assert store.delete("//g[not(title)] | //i[1]", documents="b") == 4
        assert store.delete("//i", documents="a#2") == 1
        with pytest.raises(xmlrel.EditError, match="`split=` has cut"):
            store.delete("//g[not(title)]", documents="a#3")


def test_an_edit_within_records_reads_its_matches_only_once():
    with whole_and_split(GROUPS) as (_, store):
        with patch.object(Execution, "rows", autospec=True, side_effect=Execution.rows) as read_rows:
            assert store.delete("//i[a = 3]/a[1]") == 1
        assert read_rows.call_count == 1


def test_texts_that_meet_at_a_cut_become_one():
    assert_same(
        "<r>a<i>1</i>b<i>2</i><i>3</i><i>4</i>c<i>5</i>d<i>6</i>e</r>",
        lambda store: store.delete("//i[. > 1 and . < 5]"),
        lambda store: store.insert("//i[. = 5]", "+", position="before"),
        lambda store: store.set("//text()[. = 'bc+']", "met"),
        lambda store: store.delete("//i"),
        lambda store: store.set("/r/text()", "one"),
    )


@pytest.mark.parametrize(("records", "key"), [("//i", "concat(../title, .)"), ("//i[1]", "."), ("//g", ["title", "i"])])
def test_a_merge_that_the_cuts_may_mislead_is_refused(records, key):
    update = b"<r><g><title>A</title><i>2</i></g></r>"
    assert_refused(GROUPS, lambda store: store.merge(update, records=records, key=key))


@pytest.mark.parametrize(("records", "key"), [("//i", ["../@id", "."]), ("//g", "title"), ("//g", "@id")])
def test_a_merge_of_records_that_are_whole_is_as_unsplit(records, key):
    update = b'<r><g id="2"><title>B</title><i n="new">2</i></g></r>'
    assert_same(GROUPS, lambda store: store.merge(update, records=records, key=key))


def test_a_new_record_is_indented_like_one_that_begins_a_piece():
    xml = "<r>\n  <i>1</i>\n  <i>2</i>\n</r>"
    assert_same(xml, lambda store: store.merge(b"<r><i>3</i></r>", records="//i", key="."))
