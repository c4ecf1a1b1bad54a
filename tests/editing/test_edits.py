"""Edits in place."""

import itertools
import random

import pytest
from hypothesis import Phase, note, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule, run_state_machine_as_test
from lxml import etree
from support.generators import ROUNDS, Expressions, document
from support.mirror import Mirror
from support.oracle import Oracle, canonical, exported, parse, stored, texts
from support.processes import records

import xmlrel


def xml_of(store):
    assert store.check() == []
    return store.query("/").first().xml


@pytest.mark.parametrize(
    ("position", "expected"),
    [
        ("first", '<r>1<a k="v">[<n/>]2</a>3</r>'),
        ("last", '<r>1<a k="v">2[<n/>]</a>3</r>'),
        ("before", '<r>1[<n/>]<a k="v">2</a>3</r>'),
        ("after", '<r>1<a k="v">2</a>[<n/>]3</r>'),
    ],
)
def test_each_position_and_merged_text(position, expected):
    store = stored('<r>1<a k="v">2</a>3</r>')
    assert store.insert("//a", "[<n/>]", position=position) == 1
    assert (xml_of(store), store.query("count(//text())")) == (expected, 4)


def test_nested_matches_all_count():
    store = stored("<r>1<a><a>x</a></a>2<a/>3</r>")
    assert store.insert("//a", "<a/>") == 3
    assert store.delete("//a | /r/text()[2]") == 7
    assert (xml_of(store), texts(store, "/r[. = '13']/text()")) == ("<r>13</r>", ["13"])


def test_set_and_replace():
    store = stored('<r xmlns:p="urn:p"><a k="1">x<b/></a><!--c--><c/></r>')
    assert [store.set("//a", "<&>"), store.set("//@k", "2"), store.set("//comment()", "d")] == [1, 1, 1]
    assert [
        store.set("/r/*", "3", attribute="k"),
        store.set("//a", "4", attribute="p:k"),
        store.replace("//c", "<d/>t"),
    ] == [2, 1, 1]
    assert xml_of(store) == '<r xmlns:p="urn:p"><a k="3" p:k="4">&lt;&amp;&gt;</a><!--d--><d/>t</r>'
    store.replace("/r", b'<?xml version="1.0" encoding="latin1"?>\n<new>\xe9</new>\n')
    assert xml_of(store) == "<new>é</new>"


def test_inserted_markup_sees_the_namespaces_at_its_place():
    store = stored('<r xmlns="urn:d"><a xmlns:p="urn:1"/><a xmlns:p="urn:2"/></r>')
    store.insert("//a", "<p:b><c/></p:b>")
    assert [node.query("namespace-uri()") for node in store.query("//a//*")] == ["urn:1", "urn:d", "urn:2", "urn:d"]


@pytest.mark.parametrize(
    "edit",
    [
        lambda store: store.insert("/r", "<second/>", position="after"),
        lambda store: store.insert("/", "<second/>"),
        lambda store: store.insert("//*", "text", position="before"),
        lambda store: store.insert("//a", "<b>"),
        lambda store: store.insert("//a", "<p:b/>"),
        lambda store: store.insert("//a", "&undefined;"),
        lambda store: store.insert("//a | //@k", "<b/>"),
        lambda store: store.insert("//@k", "<b/>", position="after"),
        lambda store: store.insert("//a", "<b>" * 2047 + "</b>" * 2047),
        lambda store: store.delete("//*"),
        lambda store: store.delete("/"),
        lambda store: store.delete("//namespace::*"),
        lambda store: store.replace("/r", "<x/><y/>"),
        lambda store: store.replace("/r", ""),
        lambda store: store.set("//a", "\x01"),
        lambda store: store.set("//a | //comment()", "a--b"),
        lambda store: store.set("/", "x"),
        lambda store: store.set("//a", "x", attribute="1st"),
        lambda store: store.set("//a", "x", attribute="xmlns:p"),
        lambda store: store.set("//a", "x", attribute="p:k"),
    ],
)
def test_an_edit_that_would_leave_no_well_formed_document_changes_nothing(edit):
    store = stored(xml := '<r k="1"><!--c--><a>x</a></r>')
    with pytest.raises(xmlrel.EditError):
        edit(store)
    assert xml_of(store) == xml


@pytest.mark.parametrize("path", [":memory:", "db.sqlite"])
def test_transactions_and_dry_runs(path):
    with xmlrel.open(path) as store:
        store.load(b"<r><a/></r>")
        assert store.delete("//a", dry_run=True) == 1
        with pytest.raises(KeyError), store.transaction():
            store.insert("/r", "<a><b/></a>")
            assert store.query("count(//b)") == 1
            raise KeyError
        assert texts(store, "//b") == []
        with store.transaction():
            store.set("//a", "1")
            with pytest.raises(xmlrel.EditError):
                store.delete("//*")
            store.set("//a", "2", attribute="k")
        assert xml_of(store) == '<r><a k="2">1</a></r>'


@pytest.mark.parametrize("path", [":memory:", "db.sqlite"])
def test_a_node_held_across_an_edit_raises_and_across_a_load_does_not(path):
    with xmlrel.open(path) as store:
        store.load(b"<r><a>1</a><a>2</a></r>")
        nodes = store.query("//a")
        held = nodes.first()
        store.load(b"<other/>")
        store.delete("//none")
        assert (held.text, held.xml, held) == ("1", "<a>1</a>", nodes.first())
        store.replace("//a[1]", "<a>new</a>")
        for use in (
            lambda: held.text,
            lambda: held.xml,
            lambda: held.order,
            lambda: held.query("."),
            lambda: store.query("$n", variables={"n": held}),
        ):
            with pytest.raises(xmlrel.StaleError):
                use()
        assert (held != nodes.first(), list(nodes.texts())) == (True, ["new", "2"])


def test_an_edit_that_breaks_a_constraint_drops_the_cached_plan():
    store = stored("<r>" + "<a><b>1</b></a>" * 5 + "</r>")
    queries = ["//a[b]", "//a[count(b) = 2]/b/..", "//a[b = '1']", "//b/text()"]
    counts = [[len(texts(store, xpath)) for xpath in queries]]
    for edit in (
        lambda: store.insert("//a[1]", "<b>1</b>"),
        lambda: store.delete("//a[2]/b"),
        lambda: store.set("//a[3]/b", "x" * 200),
    ):
        edit()
        counts.append([len(texts(store, xpath)) for xpath in queries])
    assert counts == [[5, 0, 5, 5], [5, 1, 5, 6], [4, 1, 4, 5], [4, 1, 3, 5]]
    assert texts(store, "//a[3]/b/text()") == ["x" * 200]


def rows_written(store, edit):
    before = next(store.sql("SELECT total_changes() AS n"))["n"]
    edit()
    return next(store.sql("SELECT total_changes() AS n"))["n"] - before


def test_making_room_renumbers_only_a_small_region():
    store = stored(records(5000))
    assert (
        rows_written(store, lambda: store.insert("//r[2500]", "<r>" + "<a>x</a>" * 20 + "</r>", position="after"))
        < 3000
    )
    assert store.check() == []


@pytest.mark.parametrize(
    ("xpath", "position"), [("/r/a", "last"), ("/r/a", "first"), ("/r/b", "before"), ("/r", "last")]
)
def test_repeated_inserts_at_one_place_take_near_linear_work(xpath, position):
    store = stored("<r><a/><b/></r>", "<next/>")

    def insert_250():
        for _ in range(250):
            store.insert(xpath, "<i k='1'>x</i>", position=position)

    work = [rows_written(store, insert_250) for _ in range(4)]
    assert sum(work) < work[0] * 8
    assert (store.query("count(//i)"), store.check()) == (1000, [])


SEEDS = st.integers(0, 2**32)


def documents(sizes, regular):
    """A document shrinks by its size, which comes first, and is printed as its markup."""
    drawn = st.tuples(st.sampled_from(sizes), regular, SEEDS)
    return drawn.map(lambda each: document(random.Random(each[2]), size=each[0], regular=each[1]).decode())


INNER = ["/*/*", "/*//a", "/*//b", "/*//*", "/*//text()"]
INNER += ["/*//node()[not(self::comment() or self::processing-instruction())]"]
FEW = st.sampled_from([f"({inner})[position() mod {n} = 1]" for inner in INNER for n in (2, 5, 9, 15)])
RUNS = st.sampled_from([f"({inner})[position() mod 7 < 4]" for inner in INNER])
"""Matches that are neighbours, or lie in each other."""
LARGE = documents([3, 25], st.just(True)).map(lambda xml: xml.removeprefix("<!--top-->"))
CROWDED = "1<a k='1'><b>2</b><b k='2'/>3<c><c>4</c></c></a><!--c-->5"
"""It has more tokens than a load leaves room for."""
VALUES = st.sampled_from(["", "1", "x", "long " * 25])
MARKUP = st.sampled_from(["", "x", "<a/>", "<!--c-->", "1<b k='2'>3</b>4", CROWDED, None, None]).flatmap(
    lambda small: LARGE if small is None else st.just(small)
)
EXPRESSIONS = st.sampled_from(["concat(@k, name(..))", "count(.//*)", "substring(preceding-sibling::*[1], 1, 120)"])
FIRST_DOCUMENT = documents([1, 15, 15, 15, 15, 15], st.booleans())
WHICH = st.sampled_from(range(3))


class EditsMirroredInLxml(RuleBasedStateMachine):
    """After every edit, the store is sound, and has the documents and the answers that lxml has."""

    @initialize(xmls=st.tuples(FIRST_DOCUMENT, FIRST_DOCUMENT, FIRST_DOCUMENT), seed=SEEDS)
    def load(self, xmls, seed):
        self.store = stored(*(xml.encode() for xml in xmls))
        self.trees = [parse(xml.encode()) for xml in xmls]
        rng = random.Random(seed)
        queries = [Expressions(rng).path(1, absolute=True) for _ in range(4)]
        # The same queries come round again, so that a plan kept across an edit is put to the test.
        self.queries = itertools.cycle([*queries, "//a[b]", "//*[. = '1']", "//b[@k]/..", "//c/text()"])

    @rule(
        which=WHICH,
        xpath=st.just("/*") | FEW.map("{}[self::*]".format),
        markup=MARKUP,
        position=st.sampled_from(["first", "last"]),
    )
    def insert_into(self, which, xpath, markup, position):
        self.edit(which, "insert", xpath, markup, position=position)

    @rule(which=WHICH, xpath=FEW, markup=MARKUP, position=st.sampled_from(["before", "after"]))
    def insert_beside(self, which, xpath, markup, position):
        self.edit(which, "insert", xpath, markup, position=position)

    @rule(which=WHICH, markup=MARKUP)
    def use_up_one_gap(self, which, markup):
        self.edit(which, "insert", "/*/*[1]", markup, position="after")

    @rule(which=WHICH, xpath=FEW, position=st.sampled_from(["before", "after"]))
    def overfill_gaps(self, which, xpath, position):
        self.edit(which, "insert", f"({xpath})[position() < 4] | /*/*[last()]", CROWDED, position=position)

    @rule(which=WHICH, xpath=FEW | RUNS, markup=MARKUP)
    def replace(self, which, xpath, markup):
        self.edit(which, "replace", xpath, markup)

    @rule(which=WHICH, xpath=FEW | RUNS)
    def delete(self, which, xpath):
        self.edit(which, "delete", f"{xpath} | //@k[. = 1]")

    @rule(which=WHICH, xpath=FEW | RUNS, value=VALUES)
    def set(self, which, xpath, value):
        self.edit(which, "set", f"{xpath} | (//@*)[2]", value)

    @rule(which=WHICH, xpath=FEW | RUNS, name=st.sampled_from(["k", "new"]), value=VALUES)
    def set_attribute(self, which, xpath, name, value):
        self.edit(which, "set", f"{xpath}[self::*]", value, attribute=name)

    @rule(which=WHICH, xpath=FEW | RUNS, expression=EXPRESSIONS, attribute=st.sampled_from([None, "k"]))
    def set_computed(self, which, xpath, expression, attribute):
        self.edit(which, "set", f"{xpath}[self::*]", expression, attribute=attribute, expr=True)

    @rule(which=WHICH, xpath=FEW | RUNS | st.just("//*"), name=st.sampled_from(["a", "b", "new"]))
    def rename(self, which, xpath, name):
        self.edit(which, "rename", f"{xpath}[self::*] | //*[not(@{name})]/@k[. = 1]", name)

    @rule(which=WHICH, xpath=FEW | RUNS, prefix=st.sampled_from("yz"), uri=st.sampled_from(["urn:1", "urn:2"]))
    def declare(self, which, xpath, prefix, uri):
        """lxml cannot add a declaration, so it is given the export, in which nothing else may have changed."""
        xpath, documents = f"{xpath}[self::*]", [f"document-{which + 1}"]
        count = self.store.set(xpath, uri, attribute=f"xmlns:{prefix}", documents=documents)
        trees = self.trees[which], parse(exported(self.store, documents[0]))
        before, after = (etree.tostring(tree, method="c14n", exclusive=True) for tree in trees)
        assert (after, [node.nsmap[prefix] for node in trees[1].xpath(xpath)]) == (before, [uri] * count)
        self.trees[which] = trees[1]

    def edit(self, which, name, xpath, *arguments, **options):
        if len(self.trees[which].xpath("//*")) > 150:
            name, xpath, arguments, options = "delete", "/*/*/*/*", (), {}
            note(f"# The document has grown large, so that was done as delete({xpath!r}).")
        mirror = Mirror(self.trees[which])
        expression = arguments[0] if options.get("expr") else None
        expected = mirror.edit(xpath, lambda node: getattr(mirror, name)(node, *arguments, **options), expression)
        assert getattr(self.store, name)(xpath, *arguments, documents=[f"document-{which + 1}"], **options) == expected
        self.trees[which] = parse(etree.tostring(self.trees[which]))

    @invariant()
    def agrees_with_lxml(self):
        store = self.store
        assert store.check() == []
        assert [canonical(exported(store, each)) for each in store.docs()] == list(map(canonical, self.trees))
        judge = Oracle(store, self.trees)
        for query in itertools.islice(self.queries, 3):
            judge.verify(query)

    def teardown(self):
        if hasattr(self, "store"):
            self.store.close()


def test_random_edits_mirrored_in_lxml():
    phases = [Phase.generate, Phase.shrink]  # Explaining a failure would run it hundreds of times more.
    limits = settings(max_examples=12 * ROUNDS, stateful_step_count=26, phases=phases, report_multiple_bugs=False)
    run_state_machine_as_test(EditsMirroredInLxml, settings=limits)
